"""The parametric p-Laplacian (section 4.3), with linear triangles.

    -div(|grad u|^(p - 2) grad u) = exp(|s|) / (pi iota) exp(-|x - x0|^2 / 2 iota^2),

with u = 1 where the boundary meets {0} x [0.25, 0.75] or [0.6, 1] x [0.25, 1], and 0 elsewhere.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from cvae_gprr.core.errors import ConvergenceError
from cvae_gprr.problems import fem, grids

PARAMETERS = ("p", "s", "iota", "x0_1", "x0_2")
PICTURED = np.array([[3.06, 5.50, 8.44, 0.59, -0.07]])


def draw(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.uniform([2, 5, 5, -1, -1], [5, 10, 10, 1, 1], (count, 5))


def solve(
    parameters: np.ndarray, *, nodes: int, backend: str = "skfem", divide_by_p: bool = False
) -> np.ndarray:
    """The nodal values, of shape (nodes^2,), for one parameter vector."""
    p, s, iota, x01, x02 = parameters
    strength = np.exp(abs(s)) / (np.pi * iota) / (p if divide_by_p else 1)

    def forcing(x: np.ndarray) -> np.ndarray:
        return strength * np.exp(-((x[0] - x01) ** 2 + (x[1] - x02) ** 2) / (2 * iota**2))

    space = fem.space(backend, nodes, triangles=True)
    x, y = grids.square(nodes).round(12).T
    boundary = (x == 0) | (x == 1) | (y == 0) | (y == 1)
    raised = (y >= 0.25) & (((x == 0) & (y <= 0.75)) | (x >= 0.6))
    try:
        return damped_newton(space, p, space.load(forcing), boundary, 1.0 * raised)
    except ConvergenceError as error:
        raise ConvergenceError(f"p-Laplacian at {parameters.round(4).tolist()}: {error}") from None


def damped_newton(
    space: fem.Space,
    p: float,
    load: np.ndarray,
    fixed: np.ndarray,
    values: np.ndarray,
    *,
    tolerance: float = 1e-11,
    max_iterations: int = 100,
) -> np.ndarray:
    """Minimise the convex energy |grad u|^p / p - f u, with Armijo backtracking.

    Converged means that the residual at the free nodes is at most `tolerance` times the norm of
    the flux at all nodes.
    """

    def energy(u: np.ndarray) -> float:
        return space.p_energy(u, p) - float(load @ u)

    # The p = 2 solution can be a hundred times too high, so its forced part is rescaled.
    zero = np.zeros_like(load)
    laplacian = space.stiffness(lambda points: np.ones_like(points[0]))
    harmonic = fem.solve_dirichlet(laplacian, zero, fixed, values)
    forced = fem.solve_dirichlet(laplacian, load, fixed, zero)
    start = minimize_scalar(
        lambda c: energy(harmonic + np.exp(c) * forced), bounds=(-8, 3), options={"xatol": 0.05}
    )
    u = harmonic + np.exp(start.x) * forced

    for _ in range(max_iterations):
        flux, hessian = space.p_derivatives(u, p)
        residual = flux - load
        if np.linalg.norm(residual[~fixed]) <= tolerance * np.linalg.norm(flux):
            return u
        step = fem.solve_dirichlet(hessian, -residual, fixed, zero)
        level = energy(u)
        level += 1e-13 * abs(level)  # Near the minimum the decrease is lost in round-off.
        for length in 0.5 ** np.arange(60):
            if energy(u + length * step) <= level + 0.1 * length * (residual @ step):
                u = u + length * step
                break
        else:
            raise ConvergenceError("Newton's method found no step that lowers the energy.")
    raise ConvergenceError(f"Newton's method did not converge in {max_iterations} iterations.")
