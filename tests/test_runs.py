import numpy as np
import pytest

from cvae_gprr.core.runs import run_groups


def repeated(runs, repeats, columns, jitter=1e-4):
    """Rows of the unit cube, and the run that each repeats."""
    rng = np.random.default_rng(0)
    run = rng.permutation(np.repeat(np.arange(runs), repeats))
    centres = rng.random((runs, columns))
    centres[:2] = [[0], [1]]
    return centres[run] + jitter * rng.uniform(-1, 1, (len(run), columns)), run


@pytest.mark.parametrize(
    ("runs", "repeats", "columns"), [(12, 3, 1), (40, 2, 2), (4, 500, 3), (5000, 4, 100)]
)
def test_near_repeats_share_a_label_and_other_runs_do_not(runs, repeats, columns):
    parameters, run = repeated(runs, repeats, columns)
    labels = run_groups(parameters)
    assert len(set(zip(labels, run, strict=True))) == len(set(labels)) == labels.max() + 1 == runs


def test_repeats_stay_together_where_other_runs_come_close():
    parameters, run = repeated(200, 2, 1, jitter=5e-5)
    labels = run_groups(parameters)
    assert len(set(zip(labels, run, strict=True))) == 200
    assert labels.max() > 140


def test_exact_repeats_are_numbered_in_sorted_order():
    parameters = np.array([[2.0, 7], [1, 7], [2, 7], [3, 7], [1, 7]])
    assert run_groups(parameters).tolist() == [1, 0, 1, 2, 0]
    assert run_groups(parameters[:, 1:]).tolist() == [0] * 5


SWEEPS = {
    "even": np.linspace(0, 1, 6000),
    "even, in round steps": np.linspace(0, 1, 1001),
    "random": np.random.default_rng(0).random(6000),
    "six decades": np.geomspace(1e-3, 1e3, 60),
    "six decades, at random": 10 ** np.random.default_rng(0).uniform(-3, 3, 200),
}


@pytest.mark.parametrize("sweep", SWEEPS.values(), ids=list(SWEEPS))
def test_a_dense_sweep_is_not_chained(sweep):
    sizes = np.bincount(run_groups(sweep[:, None]))
    assert sizes.max() <= 8
    assert len(sizes) > len(sweep) / 4


@pytest.mark.parametrize(
    "parameters", [repeated(300, 3, 2)[0], *(sweep[:, None] for sweep in SWEEPS.values())]
)
def test_units_offsets_and_row_order_change_nothing(parameters):
    order = np.random.default_rng(1).permutation(len(parameters))
    converted = (parameters * [1.8, 1e-6][: parameters.shape[1]] + 32)[order]
    np.testing.assert_array_equal(run_groups(converted), run_groups(parameters)[order])
