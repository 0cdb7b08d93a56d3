"""Assembly with DOLFINx."""

import contextlib
import importlib

import numpy as np
from scipy.sparse import csr_matrix

from cvae_gprr.problems import grids
from cvae_gprr.problems.fem import HESSIAN_FLOOR, Function

# The dolfinx-solver-real wheel finds its shared libraries only if this is imported first.
with contextlib.suppress(ModuleNotFoundError):
    importlib.import_module("dolfinx_solver")

import basix.ufl
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI


class DolfinxSpace:
    def __init__(self, nodes: int, *, triangles: bool) -> None:
        cell = mesh.CellType.triangle if triangles else mesh.CellType.quadrilateral
        domain = mesh.create_unit_square(
            MPI.COMM_SELF, nodes - 1, nodes - 1, cell, diagonal=mesh.DiagonalType.right
        )
        space = fem.functionspace(domain, ("Lagrange", 1))
        self._order = grids.square_order(space.tabulate_dof_coordinates()[:, :2], nodes)

        rule = basix.ufl.quadrature_element(domain.basix_cell(), degree=2)
        self._coefficient = fem.Function(fem.functionspace(domain, rule))
        self._points = self._coefficient.function_space.tabulate_dof_coordinates()[:, :2].T
        dx = ufl.dx(metadata={"quadrature_degree": 2})
        du, dv = ufl.grad(ufl.TrialFunction(space)), ufl.grad(ufl.TestFunction(space))
        self._load = fem.form(self._coefficient * ufl.TestFunction(space) * dx)
        self._stiffness = fem.form(self._coefficient * ufl.dot(du, dv) * dx)
        if triangles:
            self._u, self._p = fem.Function(space), fem.Constant(domain, 2.0)
            g, p = ufl.grad(self._u), self._p
            square = ufl.dot(g, g)
            floored = square + HESSIAN_FLOOR
            tangent = ufl.dot(du, dv) + (p - 2) / floored * ufl.dot(g, du) * ufl.dot(g, dv)
            self._energy = fem.form(square ** (p / 2) / p * dx)
            self._flux = fem.form(square ** (p / 2 - 1) * ufl.dot(g, dv) * dx)
            self._tangent = fem.form(floored ** (p / 2 - 1) * tangent * dx)

    def load(self, forcing: Function) -> np.ndarray:
        self._coefficient.x.array[:] = forcing(self._points)
        return self._vector(self._load)

    def stiffness(self, conductivity: Function) -> csr_matrix:
        self._coefficient.x.array[:] = conductivity(self._points)
        return self._matrix(self._stiffness)

    def p_energy(self, u: np.ndarray, p: float) -> float:
        self._u.x.array[self._order], self._p.value = u, p
        return float(fem.assemble_scalar(self._energy))

    def p_derivatives(self, u: np.ndarray, p: float) -> tuple[np.ndarray, csr_matrix]:
        self._u.x.array[self._order], self._p.value = u, p
        return self._vector(self._flux), self._matrix(self._tangent)

    def _vector(self, form: fem.Form) -> np.ndarray:
        return fem.assemble_vector(form).array[self._order]

    def _matrix(self, form: fem.Form) -> csr_matrix:
        return fem.assemble_matrix(form).to_scipy()[self._order][:, self._order]
