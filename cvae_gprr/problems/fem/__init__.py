"""Finite elements on the unit square. A back end assembles; the solvers here are shared."""

from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu

from cvae_gprr.core.errors import InputError

BACKENDS = ("skfem", "dolfinx")

Function = Callable[[np.ndarray], np.ndarray]
"""A scalar function of points of shape (2, ...)."""


class Space(Protocol):
    """Lowest-order Lagrange elements, with unknowns in the order of `grids.square`.

    Coefficients are integrated by the 2 x 2 Gauss rule on quadrilaterals and by the three-point
    rule of degree 2 on triangles.
    """

    def load(self, forcing: Function) -> np.ndarray:
        """The vector of (f, v)."""

    def stiffness(self, conductivity: Function) -> csr_matrix:
        """The matrix of (kappa grad u, grad v)."""

    def p_energy(self, u: np.ndarray, p: float) -> float:
        """The integral of |grad u|^p / p. Triangles only."""

    def p_derivatives(self, u: np.ndarray, p: float) -> tuple[np.ndarray, csr_matrix]:
        """The gradient and the Hessian of `p_energy`."""


# Added to |grad u|^2 in the Hessian alone, which is singular where the gradient vanishes.
# It steers Newton's method and leaves the solution as it is.
HESSIAN_FLOOR = 1e-10


@cache
def space(backend: str, nodes: int, *, triangles: bool) -> Space:
    """The space on `nodes` x `nodes` points, built once per process."""
    if backend == "skfem":
        from cvae_gprr.problems.fem.skfem_space import SkfemSpace

        return SkfemSpace(nodes, triangles=triangles)
    try:
        from cvae_gprr.problems.fem.dolfinx_space import DolfinxSpace
    except ImportError as error:
        raise InputError(
            f"data.backend=dolfinx needs DOLFINx ({error}). Install fenics-dolfinx with conda, "
            "or use data.backend=skfem."
        ) from error
    return DolfinxSpace(nodes, triangles=triangles)


def solve_dirichlet(
    matrix: csr_matrix, load: np.ndarray, fixed: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Solve a symmetric positive definite system with u = `values` where `fixed` is true."""
    u = np.where(fixed, values, 0.0)
    free = ~fixed
    factors = splu(
        matrix[free][:, free].tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    u[free] = factors.solve((load - matrix @ u)[free])
    return u
