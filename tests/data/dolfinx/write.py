"""Wrote the files beside it, with DOLFINx 0.11. u = c = t (1 + x + 2y), and v = t (x, -y)."""

import dolfinx_solver  # noqa: F401
import numpy as np
from dolfinx import fem, io, mesh
from mpi4py import MPI

square = mesh.create_unit_square(MPI.COMM_WORLD, 3, 2)
u, v, c, quadratic, broken = (
    fem.Function(fem.functionspace(square, element), name=name)
    for name, element in [
        ("u", ("Lagrange", 1)),
        ("v", ("Lagrange", 1, (2,))),
        ("c", ("DG", 0)),
        ("u", ("Lagrange", 2)),
        ("u", ("DG", 1)),
    ]
)
with (
    io.XDMFFile(square.comm, "series.xdmf", "w") as xdmf,
    io.VTKFile(square.comm, "p2.pvd", "w") as p2,
    io.VTKFile(square.comm, "dg.pvd", "w") as dg,
):
    xdmf.write_mesh(square)
    for t in (1.0, 1.5, 2.5):
        for function in (u, c, quadratic, broken):
            function.interpolate(lambda x, t=t: t * (1 + x[0] + 2 * x[1]))
        v.interpolate(lambda x, t=t: t * np.stack([x[0], -x[1]]))
        for function in (u, v, c):
            xdmf.write_function(function, t)
        p2.write_function(quadratic, t)
        if t == 1:
            dg.write_function(broken, t)
