"""Assembly with scikit-fem."""

import numpy as np
import skfem
from scipy.sparse import csr_matrix
from skfem.helpers import dot, grad

from cvae_gprr.problems import grids
from cvae_gprr.problems.fem import HESSIAN_FLOOR, Function

_load = skfem.LinearForm(lambda v, w: w.f * v)
_stiffness = skfem.BilinearForm(lambda u, v, w: w.kappa * dot(grad(u), grad(v)))
_flux = skfem.LinearForm(lambda v, w: dot(w.flux, grad(v)))
_tangent = skfem.BilinearForm(
    lambda u, v, w: w.a * dot(grad(u), grad(v)) + w.b * dot(w.g, grad(u)) * dot(w.g, grad(v))
)


class SkfemSpace:
    def __init__(self, nodes: int, *, triangles: bool) -> None:
        points = np.ascontiguousarray(grids.square(nodes).T)
        cells = np.ascontiguousarray(grids.cells(nodes, triangles=triangles).T)
        mesh = (skfem.MeshTri if triangles else skfem.MeshQuad)(points, cells)
        self._basis = skfem.Basis(mesh, mesh.elem(), intorder=2)
        self._points = np.asarray(self._basis.global_coordinates())
        if triangles:
            # Gradients are constant on a triangle, so one point integrates them exactly.
            centre = (np.full((2, 1), 1 / 3), np.array([0.5]))
            self._centres = skfem.Basis(mesh, mesh.elem(), quadrature=centre)

    def load(self, forcing: Function) -> np.ndarray:
        return _load.assemble(self._basis, f=forcing(self._points))

    def stiffness(self, conductivity: Function) -> csr_matrix:
        return _stiffness.assemble(self._basis, kappa=conductivity(self._points))

    def p_energy(self, u: np.ndarray, p: float) -> float:
        g = self._gradient(u)
        return float(np.sum(dot(g, g) ** (p / 2) * self._centres.dx) / p)

    def p_derivatives(self, u: np.ndarray, p: float) -> tuple[np.ndarray, csr_matrix]:
        g = self._gradient(u)
        square = dot(g, g)
        floored = square + HESSIAN_FLOOR
        a = floored ** (p / 2 - 1)
        return (
            _flux.assemble(self._centres, flux=square ** (p / 2 - 1) * g),
            _tangent.assemble(self._centres, a=a, b=(p - 2) * a / floored, g=g),
        )

    def _gradient(self, u: np.ndarray) -> np.ndarray:
        shapes = zip(self._centres.element_dofs, self._centres.basis, strict=True)
        return np.sum([u[dofs, None] * shape[0].grad for dofs, shape in shapes], axis=0)
