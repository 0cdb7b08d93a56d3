"""Needs NumPy, SciPy and scikit-fem alone, so that it runs in the DOLFINx environment."""

import os

import numpy as np
import pytest

from cvae_gprr import ConvergenceError, InputError
from cvae_gprr.problems import diffusion, fem, grids, p_laplacian


@pytest.fixture
def dolfinx():
    try:
        fem.space("dolfinx", 5, triangles=False)
    except InputError:
        if os.environ.get("CVAE_GPRR_REQUIRE_DOLFINX"):
            raise
        pytest.skip("needs DOLFINx: make test-dolfinx")
    return "dolfinx"


@pytest.fixture(params=fem.BACKENDS)
def backend(request):
    return request.getfixturevalue("dolfinx") if request.param == "dolfinx" else request.param


def rates(error_at):
    return -np.diff(np.log2([error_at(nodes) for nodes in (9, 17, 33)]))


def boundary(nodes):
    return np.isin(grids.square(nodes), [0, 1]).any(1)


def test_diffusion_converges_at_second_order(backend):
    # u = sin(pi x) cos(pi y) has no flux through the top, and kappa = 1 + x.
    def forcing(x):
        along = 2 * np.pi**2 * (1 + x[0]) * np.sin(np.pi * x[0]) - np.pi * np.cos(np.pi * x[0])
        return along * np.cos(np.pi * x[1])

    def error(nodes):
        space, (x, y) = fem.space(backend, nodes, triangles=False), grids.square(nodes).T
        exact, fixed = np.sin(np.pi * x) * np.cos(np.pi * y), (x == 0) | (x == 1) | (y == 0)
        u = fem.solve_dirichlet(
            space.stiffness(lambda p: 1 + p[0]), space.load(forcing), fixed, exact
        )
        return abs(u - exact).max()

    np.testing.assert_allclose(rates(error), 2, atol=0.1)


@pytest.mark.parametrize("p", [2.0, 3.0, 4.7])
def test_p_laplacian_converges_at_second_order(backend, p):
    # u = exp(x + y / 2), so |grad u| = c u with c^2 = 5 / 4.
    def forcing(x):
        return -(p - 1) * 1.25 ** (p / 2) * np.exp((p - 1) * (x[0] + x[1] / 2))

    def error(nodes):
        space, exact = (
            fem.space(backend, nodes, triangles=True),
            np.exp(grids.square(nodes) @ [1, 0.5]),
        )
        u = p_laplacian.damped_newton(space, p, space.load(forcing), boundary(nodes), exact)
        return abs(u - exact).max()

    np.testing.assert_allclose(rates(error), 2, atol=0.15)


@pytest.mark.parametrize(("problem", "nodes"), [(diffusion, 101), (p_laplacian, 50)])
def test_back_ends_agree(dolfinx, problem, nodes):
    for parameters in problem.draw(np.random.default_rng(0), 4):
        ours, theirs = (problem.solve(parameters, nodes=nodes, backend=b) for b in fem.BACKENDS)
        np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-8)


def test_an_unconverged_solve_is_an_error():
    space = fem.space("skfem", 9, triangles=True)
    load = space.load(lambda x: 100 + x[0])
    with pytest.raises(ConvergenceError, match="did not converge in 2 iterations"):
        p_laplacian.damped_newton(space, 5, load, boundary(9), 0 * load, max_iterations=2)


def test_boundary_values():
    u = diffusion.solve(diffusion.PICTURED[0], nodes=11).reshape(11, 11)
    assert (u[0] == 1).all()
    assert (u[1:, [0, -1]] == 0).all()
    u = p_laplacian.solve(p_laplacian.PICTURED[0], nodes=5).reshape(5, 5)
    assert u[:, 0].tolist() == [0, 1, 1, 1, 0]
    assert u[:, -1].tolist() == [0, 1, 1, 1, 1]
    assert u[-1].tolist() == [0, 0, 0, 1, 1]


def test_dividing_the_forcing_by_p_is_a_weaker_source():
    divided = p_laplacian.solve(np.array([3, 8, 6, 0, 0]), nodes=9, divide_by_p=True)
    weaker = p_laplacian.solve(np.array([3, 8 - np.log(3), 6, 0, 0]), nodes=9)
    np.testing.assert_allclose(divided, weaker, atol=1e-9)
