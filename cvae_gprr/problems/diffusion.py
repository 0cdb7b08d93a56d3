"""Parametric diffusion (section 4.2), with bilinear elements.

    -div(kappa grad u) = 1,    kappa = xi3 + exp(-|x - (xi1, xi2)|^2 / xi3) / xi3,

with u = 1 on the bottom (corners included), u = 0 on the sides and no flux through the top.
"""

import numpy as np

from cvae_gprr.problems import fem, grids

PARAMETERS = ("xi1", "xi2", "xi3")
PICTURED = np.array([[0.50, 0.45, 0.06]])


def draw(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.uniform([0.4, 0.4, 0.05], [0.6, 0.6, 0.1], (count, 3))


def solve(parameters: np.ndarray, *, nodes: int, backend: str = "skfem") -> np.ndarray:
    """The nodal values, of shape (nodes^2,), for one parameter vector."""
    xi1, xi2, xi3 = parameters

    def conductivity(x: np.ndarray) -> np.ndarray:
        return xi3 + np.exp(-((x[0] - xi1) ** 2 + (x[1] - xi2) ** 2) / xi3) / xi3

    space = fem.space(backend, nodes, triangles=False)
    x, y = grids.square(nodes).T
    load = space.load(lambda points: np.ones_like(points[0]))
    fixed = (y == 0) | (x == 0) | (x == 1)
    return fem.solve_dirichlet(space.stiffness(conductivity), load, fixed, 1.0 * (y == 0))
