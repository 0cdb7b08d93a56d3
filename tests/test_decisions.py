"""Quantities, `optimize`, `propagate` and `suggest` with a goal, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cvae_gprr import ExtrapolationWarning, InputError, Surrogate
from scripts.bench.decision_cases import PROBLEMS
from scripts.bench.decisions import fitted, spread

X = np.linspace(0, 1, 41) ** 2
SCATTER = {"a": stats.norm(2, 0.2), "b": stats.norm(2, 0.15)}


@pytest.fixture(scope="module")
def ramp(tmp_path_factory):
    """u = a + b x, on a graded line."""
    p = 1 + 2 * stats.qmc.Sobol(2, rng=0).random(32)
    p[:4] = [[1, 1], [1, 3], [3, 1], [3, 3]]
    surrogate = Surrogate("gp").fit({"a": p[:, 0], "b": p[:, 1]}, X, p[:, :1] + p[:, 1:] * X)
    surrogate.save(path := tmp_path_factory.mktemp("ramp") / "m.h5")
    surrogate.path = path
    return surrogate


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        ("max(u) - min(u)", 2.5),
        ("mean(u)", 2.75),
        ("integral(u * x)", 1.5 / 2 + 2.5 / 3),
        ("rms(u - a)", 2.5 / 3**0.5),
        ("u(x=0.5) * -2 ** 2 + abs(a - b) / 4", -10.75),
        (lambda u, a: u[-1] / a, 4 / 1.5),
    ],
)
def test_a_quantity_has_its_value(ramp, quantity, expected):
    found = ramp.propagate({"a": 1.5, "b": 2.5}, quantity)["mean"].item()
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max(v)", r"at character 5 \('v'\): the model has no such name"),
        ("max(u", r"at the end: expected '\)'"),
        ("u + 1", "varies from point to point"),
        ("__import__('os').getcwd()", "the functions are max, min"),
        ("a.real", r"character 2 \('.'\)"),
        ("(" * 30 + "a" + ")" * 30, "nested 20 deep"),
        ("a+" * 600 + "a", "1,000 characters"),
    ],
)
def test_bad_text_is_pointed_at(ramp, text, message):
    with pytest.raises(InputError, match=message):
        ramp.propagate({"a": 2, "b": 2}, text)


def test_scatter_and_rare_chances_are_those_of_the_normal_law(ramp):
    limit = stats.norm(4, 0.25).isf(1e-4)
    found = ramp.propagate(SCATTER, ["max(u)", f"max(u) > {limit}", f"max(u) <= {limit}"])
    peak, rare, usual = (row for _, row in found.iterrows())
    np.testing.assert_allclose(peak[["mean", "std", "95%"]], [4, 0.25, 4.411], rtol=5e-3)
    assert peak.model_error < 0.01
    assert 0.6e-4 < rare.low < 1e-4 < rare.high < 1.6e-4
    assert usual["mean"] == pytest.approx(1 - 1e-4, abs=3e-5)


def test_a_table_keeps_its_correlation_and_what_is_outside_is_counted(ramp):
    z = 0.2 * np.random.default_rng(0).standard_normal(500)
    found = ramp.propagate(pd.DataFrame({"a": 2 + z, "b": 2 - z}), "max(u)")
    assert found["std"].item() < 0.01
    with pytest.warns(ExtrapolationWarning, match="of the input"):
        found = ramp.propagate({"a": stats.uniform(2, 2), "b": 2}, "max(u)")
    assert 0.4 < found.outside.item() < 0.52


def test_the_optimum_is_on_the_safe_side_of_its_constraints():
    beam, excess = PROBLEMS["beam"], []
    for seed in range(3):
        best = fitted(beam, spread(beam, seed)).optimize(**beam.goal, bounds=beam.bounds).iloc[0]
        mass, margin = beam.outcome(best[list(beam.bounds)].to_numpy(float))
        assert best.chance >= 0.95
        assert mass == pytest.approx(best.mass, rel=0.01)
        excess.append(margin)
    assert min(excess) > -0.15 and max(excess) < 0


def test_bounds_fixed_values_and_a_front(ramp):
    best = ramp.optimize(maximize="mean(u)", subject_to="max(u) <= 4", bounds={"a": (1, 2.5)})
    np.testing.assert_allclose(best[["a", "b"]], [[2.5, 1.5]], atol=0.02)
    best = ramp.optimize(maximize="b", subject_to="max(u) <= 4", fixed={"a": 1.8})
    assert best.b.item() == pytest.approx(2.2, abs=0.02)
    front = ramp.optimize("max(u)", maximize="b")
    assert len(front) > 8 and np.ptp(front.b) > 1.8
    np.testing.assert_allclose(front["max(u)"], 1 + front.b, atol=0.05)


def test_with_nothing_feasible_it_gives_the_nearest_design_and_runs_to_try(ramp):
    with pytest.warns(UserWarning, match="No design meets the constraints"):
        found = ramp.optimize("b", subject_to="max(u) <= 1.5")
    assert found.chance.item() == 0
    assert found["a"].item() + found["b"].item() < 2.1
    assert len(found.attrs["runs"]) == 3


def test_a_word_is_chosen():
    k, words = np.tile(np.linspace(1, 2, 8), 2), np.repeat(["tin", "zinc"], 8)
    u = (k * np.where(words == "tin", 1, 0.7))[:, None] * (1 + X)
    surrogate = Surrogate("gp").fit({"k": k, "metal": words}, X, u)
    best = surrogate.optimize(maximize="k", subject_to="max(u) <= 2.4").iloc[0]
    assert (best.metal, best.k) == ("zinc", pytest.approx(2.4 / 1.4, abs=0.05))


def test_suggestions_towards_a_goal_are_near_its_optimum(ramp):
    runs = ramp.suggest(2, maximize="mean(u)", subject_to="max(u) <= 3.5")
    np.testing.assert_allclose(runs.iloc[0], [2.5, 1], atol=0.1)
    assert not runs.duplicated().any()


def test_sensitivity_of_a_quantity(ramp):
    found = ramp.sensitivity(of="mean(u)")
    np.testing.assert_allclose(found.total, [0.8, 0.2], atol=0.02)


def test_the_commands_write_a_table_and_a_picture(ramp, cli, refused, tmp_path):
    cli("optimize", ramp.path, "--maximize b --subject-to max(u)<=3.5 -o best.csv")
    assert pd.read_csv("best.csv").b.item() == pytest.approx(2.5, abs=0.02)
    cli("optimize", ramp.path, "--maximize b --minimize max(u) -o front.csv")
    cli("propagate", ramp.path, "--vary a=normal(2,0.2) --fixed b=2 --of max(u)>4.2")
    assert pd.read_csv("propagated.csv")["mean"].item() == pytest.approx(0.1587, abs=0.01)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"best", "front", "propagated"}
    assert "--vary needs" in refused("propagate", ramp.path, "--vary a=exit(1) --of a")
