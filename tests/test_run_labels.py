"""What comes in with the runs: their groups, the runs that failed, and the scale of a field."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cvae_gprr import InputError, Surrogate, read
from cvae_gprr.cli import main
from cvae_gprr.io.reading.arguments import as_data
from cvae_gprr.study.config import check
from cvae_gprr.study.identity import run_name
from cvae_gprr.study.main import compose
from cvae_gprr.study.run import load_dataset

K, X = np.arange(1.0, 13), np.linspace(0, 1, 5)
LOT = np.array(["7a", "b", "c", "d"]).repeat(3)
U = np.outer(K, 1 + X)
LONG = pd.DataFrame({"k": K.repeat(5), "lot": LOT.repeat(5), "x": np.tile(X, 12), "u": U.ravel()})
ROLES = {"parameters": "k", "coordinates": "x", "values": "u"}


def from_arrays(*roles, groups=None):
    return as_data(read, None, roles, {}, {}, groups)


def write_runs():
    for i, u in enumerate(U):
        pd.DataFrame({"x": X, "u": u}).to_csv(f"{i}.csv", index=False)
    table = pd.DataFrame({"k": K, "lot": LOT, "file": [f"{i}.csv" for i in range(12)]})
    table.to_csv("runs.csv", index=False)
    return "runs.csv"


def separate_files():
    for name, array in {"k": K, "x": X, "u": U, "lot": LOT}.items():
        np.save(name, array)
    return read(parameters="k.npy", coordinates="x.npy", values="u.npy", groups="lot.npy")


SHUFFLED = LONG.sample(frac=1, random_state=0)
WIDE = pd.DataFrame(U, columns=[f"u({x})" for x in X]).assign(k=K, lot=LOT)
DATASET = xr.Dataset({"k": ("run", K), "lot": ("run", LOT), "u": (("x", "run"), U.T)}, {"x": X})
GROUPED = {
    "a column": lambda: read(SHUFFLED, **ROLES, groups="lot"),
    "a label per row": lambda: read(SHUFFLED, **ROLES, groups=SHUFFLED["lot"]),
    "a wide table": lambda: read(WIDE, **ROLES, groups="lot"),
    "a file per run": lambda: read(write_runs(), **ROLES, groups="lot"),
    "labels for the files": lambda: read(write_runs(), **ROLES, groups=list(LOT)),
    "a dictionary": lambda: read({"k": K, "x": X, "u": U, "lot": LOT}, **ROLES, groups="lot"),
    "a Dataset": lambda: read(DATASET, **ROLES, groups="lot"),
    "a file per array": separate_files,
    "arrays": lambda: from_arrays({"k": K}, X, U, groups=LOT),
    "tuples": lambda: from_arrays({"k": K}, X, U, groups=[(lot, 1) for lot in LOT]),
    "dates": lambda: from_arrays({"k": K}, X, U, groups=(np.arange(12) // 3).astype("M8[D]")),
    "data": lambda: as_data(read, read(LONG, **ROLES), [None] * 3, {}, {}, LOT),
}


@pytest.mark.parametrize("case", GROUPED)
def test_groups_follow_their_runs(case):
    runs = GROUPED[case]().snapshots
    assert runs.parameter_names == ["k"]
    assert runs.groups.dtype.kind == "i"
    np.testing.assert_array_equal(runs.groups, (runs.parameters[:, 0] - 1) // 3)
    np.testing.assert_allclose(runs.values[..., 0], runs.parameters * (1 + runs.coordinates.T))


def test_the_groups_may_be_a_parameter():
    runs = read(LONG, **ROLES | {"parameters": "lot,k"}, words="lot", groups="lot").snapshots
    assert runs.parameter_names == ["lot", "k"]
    np.testing.assert_array_equal(runs.groups, runs.parameters[:, 0])


def test_equal_parameters_in_two_groups_are_two_runs():
    table = pd.concat([LONG, LONG.assign(lot="z", u=-LONG["u"])])
    runs = read(table, **ROLES, groups="lot").snapshots
    np.testing.assert_array_equal((runs.values < 0).all((1, 2)), runs.groups == 4)


@pytest.mark.parametrize(
    ("groups", "cause"),
    [("batch", "no column 'batch'"), (LOT, "12 labels, but"), ([None, *LONG.lot[1:]], "run 1")],
)
def test_bad_groups_are_refused(groups, cause):
    with pytest.raises(InputError, match=cause):
        read(LONG, **ROLES, groups=groups)


def test_failed_runs_are_kept_in_the_codes_of_the_good_ones():
    cases = {"k": K[:6], "metal": ["iron", "tin", "zinc", "tin", "zinc", "zinc"]}
    values = np.array([np.nan, 1, 2, 3, np.nan, 4])
    table = pd.DataFrame(cases | {"u": values})
    for data in (read(table, parameters="k,metal", values="u"), from_arrays(cases, None, values)):
        assert data.snapshots.levels == {"metal": ["tin", "zinc"]}
        assert data.snapshots.parameters.tolist() == [[2, 0], [3, 1], [4, 0], [6, 1]]
        assert data.snapshots.failed.tolist() == [[5, 1]]


def test_runs_whose_files_are_empty_absent_or_diverged_have_failed():
    table = write_runs()
    Path("2.csv").write_text("")
    Path("4.csv").unlink()
    pd.DataFrame({"x": X, "u": 1e200 * (1 + X)}).to_csv("6.csv", index=False)
    runs = read(table, **ROLES, groups="lot").snapshots
    assert sorted(runs.failed.tolist()) == [[3], [5], [7]]
    np.testing.assert_array_equal(runs.groups, (runs.parameters[:, 0] - 1) // 3)


def test_the_flags_reach_the_model_and_evaluate_needs_no_groups(capsys):
    LONG.to_csv("runs.csv", index=False)
    flags = "--parameters k --coordinates x --values u --groups lot --scale u=log --model gp"
    main(["fit", "runs.csv", *flags.split()])
    assert "4, each held out" in capsys.readouterr().out
    model = Surrogate.load("model.h5")
    assert model.predict({"k": 3}).logarithmic
    assert model.evaluate(LONG.drop(columns="lot"))["readings"].item() == 60


def test_an_experiment_keeps_groups_on_one_side_and_old_names():
    LONG.to_csv("runs.csv", index=False)
    keys = ["experiment=custom", "data.file=runs.csv", *(f"data.{k}={v}" for k, v in ROLES.items())]
    config = check(compose([*keys, "data.groups=lot", "scale={u:log}"]))
    data = load_dataset(config)
    assert config.settings.scale == {"u": "log"}
    assert len(data.test.groups) == 3
    assert not set(data.test.groups) & set(data.pool.groups)
    before = compose(keys)
    del before["scale"], before["data"]["groups"]
    names = [run_name(compose([*keys, key])) for key in ("seed=0", "scale=log", "data.groups=lot")]
    assert names[0] == run_name(before)
    assert len(set(names)) == 3
