import tracemalloc
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest
import waves
from exact import exact

from cvae_gprr import ExtrapolationWarning, InputError, Surrogate
from cvae_gprr.analysis.sensitivity import rough_totals
from cvae_gprr.analysis.space import space_of

STORED = Path(__file__).parent / "data"
UNIT = {"a": (0, 1), "b": (0, 1)}


def blend(p, x):
    """With a and b uniform on (0, 1), the parts of the variance are x^2, (1 - x)^2 and 1 / 3."""
    a, b = 12**0.5 * (p.T[..., None] - 0.5)
    return a * x[0] + b * (1 - x[0]) + a * b / 3**0.5


@pytest.mark.parametrize("seed", range(3))
def test_ishigami(seed):
    def ishigami(p, x):
        a, b, c = p.T[..., None]
        return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2

    found = exact(ishigami, dict.fromkeys("cab", (-np.pi, np.pi)), [0]).sensitivity(seed=seed)
    assert list(found.parameter) == ["c", "a", "b"]
    misses = abs(
        found[["first", "total"]].to_numpy() - [[0.3139, 0.5576], [0.4424] * 2, [0, 0.2437]]
    )
    assert misses.max() < 0.02
    assert (misses < 4 * found[["first_error", "total_error"]].to_numpy()).all()


def test_a_field_as_a_whole_and_by_point():
    x = np.linspace(0, 1, 300) ** 2
    found = exact(blend, UNIT, x).sensitivity(maps="maps.csv")
    parts, maps = np.array([x**2, (1 - x) ** 2]), pd.read_csv("maps.csv")
    variance = parts.sum(0) + 1 / 3
    np.testing.assert_allclose(found["first"], parts.sum(1) / variance.sum(), atol=0.005)
    np.testing.assert_allclose(found.total, (parts + 1 / 3).sum(1) / variance.sum(), atol=0.005)
    np.testing.assert_allclose(maps.u_variance, variance, rtol=0.01)
    np.testing.assert_allclose(maps[["u_first_a", "u_first_b"]].T, parts / variance, atol=0.005)
    np.testing.assert_allclose(maps.u_total_b, (parts[1] + 1 / 3) / variance, atol=0.005)


def test_a_moving_front_which_no_few_points_stand_for():
    x = (np.arange(400) + 0.5) / 400
    front = exact(lambda p, x: 1.0 * (x[0] < p[:, :1]) + p[:, 1:], UNIT, x)
    front.sensitivity(maps="maps.csv")
    share = x * (1 - x) / (x * (1 - x) + 1 / 12)
    np.testing.assert_allclose(pd.read_csv("maps.csv").u_total_a, share, atol=0.02)


def test_memory_is_bounded_at_100000_points():
    surrogate = exact(lambda p, x: p[:, :1] * x[0] + p[:, 1:], UNIT, np.linspace(0, 1, 100_000))
    tracemalloc.start()
    found = surrogate.sensitivity()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # All the values at once would take 13 GB.
    np.testing.assert_allclose(found.total, [0.25, 0.75], atol=0.005)


def test_bounds_narrow_or_hold_a_parameter():
    surrogate = exact(lambda p, x: p[:, :1] + p[:, 1:] + 0 * x[0], UNIT, [0, 1])
    np.testing.assert_allclose(surrogate.sensitivity({"A": (0.5, None)}).total, [0.2, 0.8], 0.01)
    np.testing.assert_allclose(surrogate.sensitivity({"a": 0.3}).total, [0, 1], atol=0.005)
    with pytest.warns(ExtrapolationWarning, match="a .trained on 0 to 1"):
        surrogate.sensitivity({"a": (0, 2)})
    for bounds, message in [
        ({"c": (0, 1)}, "no parameter 'c'"),
        ({"a": (1, 0)}, "lower first"),
        ({"a": (0, np.inf)}, "finite"),
        ({"a": "wide"}, "finite"),
        ({"a": 0, "b": 0}, "at least one free"),
        ([(0, 1), (0, 1)], "dictionary"),
    ]:
        with pytest.raises(InputError, match=message):
            surrogate.sensitivity(bounds)


def test_a_constant_field_has_no_sensitivity():
    found = exact(lambda p, x: 0.1 + 0 * p[:, :1] * x[0], UNIT, np.arange(200)).sensitivity()
    assert not found.iloc[:, 2:].to_numpy().any()


def test_only_runs_spread_over_decades_give_a_logarithmic_prior():
    parameters, points, values = waves.snapshots()
    parameters[0, 0], parameters[:, 1] = 1e-4, -(10 ** (4 * parameters[:, 1]))
    model = Surrogate("gpr_rom", "smoke").fit(parameters, points, values)._model
    assert [axis.log for axis in space_of(model).axes] == [False, True]


def test_correlated_runs_get_a_warning():
    parameters, points, _ = waves.snapshots()
    parameters[:, 1] = parameters[:, 0] + 0.2 * parameters[:, 1]
    surrogate = Surrogate("gpr_rom", "smoke").fit(
        parameters, points, waves.wave(parameters, points)
    )
    with pytest.warns(ExtrapolationWarning, match="p1, p2 are correlated"):
        surrogate.sensitivity()
    assert surrogate.sensitivity({"p2": 0.5}).total[0] == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("error::cvae_gprr.ExtrapolationWarning")
def test_maps_go_back_on_the_mesh_of_a_version_1_model():
    surrogate = Surrogate.load(STORED / "v1-mesh.h5")
    pd.testing.assert_frame_equal(
        surrogate.sensitivity(maps="m.vtu"), surrogate.sensitivity(maps="m.csv")
    )
    mesh, table = meshio.read("m.vtu"), pd.read_csv("m.csv")
    assert mesh.cells[0].type != "vertex"
    np.testing.assert_allclose(mesh.point_data[table.columns[-1]], table.iloc[:, -1])
    with pytest.raises(InputError, match="must end in"):
        surrogate.sensitivity(maps="m.png")


def test_the_command_prints_and_writes_the_same_indices(cli):
    printed = cli("sensitivity", STORED / "v1-mesh.h5", "--maps m.csv")
    table = pd.read_csv("sensitivity.csv")
    pd.testing.assert_frame_equal(table, Surrogate.load(STORED / "v1-mesh.h5").sensitivity())
    assert f"{table.total[0]:.3f}" in printed
    assert Path("sensitivity.png").read_bytes().startswith(b"\x89PNG")


def test_a_mixture_gets_a_warning_and_no_ranking_on_the_page():
    runs = np.random.default_rng(1).dirichlet([2, 2, 2], 24)
    surrogate = Surrogate("gp").fit(runs, None, 3 * runs[:, 0] + runs[:, 1] * runs[:, 2])
    with pytest.warns(ExtrapolationWarning, match="leave the region.* was 1 in every run"):
        surrogate.sensitivity()
    assert rough_totals(surrogate._model, space_of(surrogate._model)) == {}


def test_a_logarithmic_field_has_the_indices_of_the_field_itself():
    """For exp(3 a + b). Those of its logarithm would be 0.9 and 0.1, with no interaction."""
    runs = np.vstack([[[0, 0], [1, 1]], np.random.default_rng(0).random((20, 2))])
    found = Surrogate("gp", scale="log").fit(runs, None, np.exp(runs @ [3, 1])).sensitivity()
    rates = np.array([3, 1])
    relative = rates / 2 / np.tanh(rates / 2) - 1
    first = relative / (np.prod(1 + relative) - 1)
    np.testing.assert_allclose(found["first"], first, atol=0.01)
    np.testing.assert_allclose(found.total, 1 - first[::-1], atol=0.01)
