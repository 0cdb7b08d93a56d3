import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import qmc

from cvae_gprr.core.tree import read_tree, write_tree
from cvae_gprr.fitting.region import fit_region
from cvae_gprr.model.region import Region


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def region(runs, failed=(), left_out=(), **levels):
    names = [*"abcdefgh", *(f"p{i}" for i in range(30))][: runs.shape[1]]
    return fit_region(runs, np.array(failed), np.array(left_out), names, levels)


def said(found, *case):
    return " ".join(found.warnings(np.array([case], dtype=float)))


def warned(found, cases):
    return np.any([np.zeros(len(cases)), *(rows for _, rows, _ in found.faults(cases))], 0).mean()


@pytest.mark.parametrize(("total", "places"), [(1, 16), (1, 2), (100, 0)])
def test_some_columns_are_a_mixture(rng, total, places):
    runs = np.c_[total * rng.dirichlet([2, 2, 2], 524), rng.random((524, 2))]
    runs[:, :3] = runs[:, :3].round(places)
    found = region(runs[:24])
    assert said(found, 0.4 * total, 0.4 * total, 0.35 * total, 0.5, 0.5) == (
        f"a + b + c was {total} in every run, and is {1.15 * total:g} here."
    )
    assert warned(found, runs[24:]) < 0.02


def test_a_simplex_lattice_of_six_runs_is_a_mixture():
    runs = np.array([x for x in itertools.product([0, 0.5, 1], repeat=3) if sum(x) == 1])
    assert "was 1 in every run" in said(region(runs), 0.5, 0.5, 0.5)
    assert not said(region(runs), 0.2, 0.3, 0.5)


def test_a_parameter_is_derived_from_others(rng):
    a, b, c = rng.uniform(1, 4, (3, 30))
    found = region(np.c_[a, b, c, np.round(1000 * a * b / c)])
    assert not said(found, 2, 3, 1.5, 4000)
    assert "a * b / c / d was 0.001 in every run, and is 0.002 here" in said(found, 2, 3, 1.5, 2000)
    found = region(np.c_[a, b, 10**-a])
    assert not said(found, 2, 2, 0.01)
    assert said(found, 2, 2, 0.02)
    metal = np.arange(30) % 3
    found = region(np.c_[metal, np.take([2.7, 7.8, 4.5], metal), a], a=["Al", "Fe", "Ti"])
    assert not said(found, 1, 7.8, 2)
    assert said(found, 1, 4.5, 2)


@pytest.mark.parametrize(
    ("size", "rule", "outside"),
    [
        (3, lambda p: p[0] < p[1], (0.6, 0.5, 0.5)),
        (3, lambda p: p[0] < 0.6 * p[1], (0.45, 0.55, 0.5)),
        (2, lambda p: p[0] * p[1] < 0.25, (0.6, 0.6)),
        (4, lambda p: p.sum(0) < 1.5, (0.42, 0.42, 0.42, 0.42)),
        (2, lambda p: p.min(0) < 0.5, (0.65, 0.65)),
        (2, lambda p: abs(np.hypot(*p - 0.55) - 0.37) < 0.08, (0.55, 0.55)),
    ],
    ids=["order", "ratio", "product", "sum", "L", "ring"],
)
def test_runs_obey_a_rule(rng, size, rule, outside):
    cases = rng.uniform(0.1, 1, (20_000, size))
    cases = cases[rule(cases.T)]
    found = region(cases[:150])
    assert said(found, *outside)
    assert warned(found, cases[150:]) < 0.05


def test_a_word_occurs_with_part_of_a_range(rng):
    metal = np.arange(60) % 3
    found = region(
        np.c_[metal, rng.random(60) * np.where(metal == 1, 0.4, 1)], a=["Al", "Sn", "Ti"]
    )
    assert said(found, 1, 0.8).startswith("No run has a=Sn with b above 0.")
    assert not said(found, 1, 0.2) + said(found, 0, 0.8) + said(found, 2, 0.8)


def test_past_a_switch_even_where_a_kept_run_is_nearer(rng):
    runs = np.vstack([[[0.97, 0.05], [0.93, 0.95], [0.89, 0.5]], rng.random((57, 2)) * [0.9, 1]])
    found = region(runs, left_out=runs[:2])
    assert "left out" in said(found, 0.95, 0.5)
    assert not said(found, 0.85, 0.5)


def test_failures_beyond_a_slanted_plane_or_in_a_pocket(rng):
    cases = rng.random((3000, 5))
    for depth in (cases[:, :3].sum(1) - 2, 0.35 - np.hypot(*(cases[:, :2] - 0.5).T)):
        bad = depth[:150] > 0
        found = region(cases[:150][~bad], failed=cases[:150][bad])
        assert warned(found, cases[150:][depth[150:] > 0.15]) > 0.9
        assert warned(found, cases[150:][depth[150:] < -0.2]) < 0.1
        assert "failed" in said(found, *cases[depth.argmax()])


def test_a_stray_run_warns_beside_itself_unless_a_replicate_was_good(rng):
    runs = np.vstack([[[0.5, 0.5]], rng.random((40, 2))])
    assert "The nearest run (a=0.5, b=0.5) was left" in said(region(runs, (), runs[:1]), 0.51, 0.5)
    assert not said(region(np.vstack([runs, runs[:1]]), (), runs[:1]), 0.51, 0.5)


DESIGNS = {
    "latin": lambda rng, n, d: qmc.LatinHypercube(d, rng=rng).random(n),
    "normal": lambda rng, n, d: rng.normal(5, 1, (n, d)),
    "decades": lambda rng, n, d: 10 ** rng.uniform(-6, 0, (n, d)),
    "two levels": lambda rng, n, d: rng.integers(1, 3, (n, d)).astype(float),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_ordinary_designs_raise_few_alarms(rng, design):
    for count, size in [(10, 1), (10, 12), (30, 3), (100, 6), (500, 2)]:
        runs, new = (DESIGNS[design](rng, n, size) for n in (count, 1000))
        assert warned(region(runs), new) < 0.02
        strays = [region(runs, (), rng.permutation(runs)[: 1 + count // 30]) for _ in range(3)]
        assert np.mean([warned(found, new) for found in strays]) < 0.05


def test_a_stored_region_says_the_same(rng):
    runs = np.c_[rng.dirichlet([2, 2, 2], 30), np.arange(30) % 2]
    found = region(runs[1:], runs[:1], runs[1:2], d=["a/b", "c"])
    write_tree(Path("region.h5"), found.to_tree())
    again, cases = Region.from_tree(read_tree(Path("region.h5"))), np.vstack([runs, runs[:1] * 2])
    np.testing.assert_array_equal(again.runs, runs[1:])
    assert again.warnings(cases) == found.warnings(cases)
    assert "and is 2 here (1 of 31 cases)." in again.warnings(cases)[0]
    assert len(again.warnings(cases)) >= 3
