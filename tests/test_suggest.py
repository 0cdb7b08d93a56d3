from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

from cvae_gprr import ExtrapolationWarning, InputError, Surrogate
from cvae_gprr.fitting.region import fit_region

STORED = Path(__file__).parent / "data"
X = np.linspace(0, 1, 8)


def test_runs_go_where_the_problem_is_hard():
    cases = qmc.Sobol(2, rng=0).random(32)
    a, b = cases.T[..., None]
    values = np.sin(25 * a) * np.exp(-((a / 0.35) ** 4)) * X + b
    surrogate = Surrogate("gp", robust=False).fit(cases, X, values)
    new = surrogate.suggest(10)
    assert (new.p1 < 0.5).sum() >= 8
    assert pdist(new).min() > 0.01
    pd.testing.assert_frame_equal(surrogate.suggest(4), new[:4])
    assert surrogate.suggest(5, {"p1": (0.6, 0.7)}).p1.between(0.6, 0.7).all()


def test_words_and_whole_numbers_stay_so_and_no_run_is_repeated(cli, refused):
    grid = pd.DataFrame([(n, m, 2.5) for n in range(2, 8) for m in ("tin", "zinc")])
    grid.columns = ["blades", "metal", "speed"]
    done = grid.drop(index=[3, 4, 8])
    values = np.sqrt(done[["blades"]].to_numpy() + X) + (done[["metal"]] == "tin").to_numpy()
    Surrogate("gpr_rom").fit(done, X, values).save("m.h5")
    cli("suggest m.h5 --count 3")
    lines = Path("next.csv").read_text().splitlines()
    assert lines[0] == "blades,metal,speed"
    assert sorted(lines[1:]) == ["3,zinc,2.5", "4,tin,2.5", "6,tin,2.5"]
    assert Path("next.png").read_bytes().startswith(b"\x89PNG")
    cli("suggest m.h5 --count 1 --bounds blades=4.5:,metal=tin")
    assert Path("next.csv").read_text().splitlines()[1] == "6,tin,2.5"
    assert "Only 3 new runs" in refused("suggest m.h5 --count 4")
    with pytest.raises(InputError, match="count must be"):
        Surrogate.load("m.h5").suggest(0)


@pytest.mark.parametrize("name", ["twin", "paper-basis", "cvae"])
def test_version_1_models_spread_the_runs_and_ask_for_a_refit(name):
    with pytest.warns(UserWarning, match="Refit"):
        new = Surrogate.load(STORED / f"v1-{name}.h5").suggest(6).to_numpy()
    assert ((new > 0) & (new < 1)).all()
    assert pdist(new).min() > 0.08
    assert cdist(new, [[0.5, 0.5]]).max() > 0.3


def fitted(runs, values):
    return Surrogate("gp").fit(runs, None, {"y": values})


@pytest.mark.parametrize("places", [2, 16])
def test_a_mixture_sums_to_one_exactly(places):
    rng = np.random.default_rng(1)
    names = ["sand", "clay", "silt"]
    runs = pd.DataFrame(rng.dirichlet([2, 2, 2], 24).round(places), columns=names)
    runs["days"] = rng.uniform(1, 9, 24)
    surrogate = fitted(runs, 3 * runs.sand + 5 * runs.clay * runs.silt + np.log(runs.days))
    for bounds in (None, {"sand": 0.3}, {"clay": (0.4, None)}):
        new = surrogate.suggest(6, bounds)
        np.testing.assert_allclose(new[names].sum(axis=1), 1, atol=1e-9)
        assert ((new >= runs.min()) & (new <= runs.max())).all(axis=None)
    with pytest.warns(ExtrapolationWarning, match="bounds leave the region.* was 1 in every run"):
        new = surrogate.suggest(2, {"sand": (0.55, 0.6), "clay": (0.55, 0.6)})
    assert new.sand.between(0.55, 0.6).all()


def test_a_mixture_of_ten_which_fills_next_to_none_of_its_box():
    runs = np.vstack([np.eye(10), np.random.default_rng(0).dirichlet(np.ones(10), 15)])
    new = fitted(runs, np.sin(runs @ np.linspace(0, 2, 10))).suggest(5).to_numpy()
    np.testing.assert_allclose(new.sum(1), 1, atol=1e-9)
    assert new.min() >= 0


def test_whole_percentages_stay_whole_and_sum_to_100():
    runs = np.random.default_rng(0).multinomial(100, [0.5, 0.3, 0.2], 25)
    new = fitted(runs, np.sqrt(runs[:, 0] * runs[:, 1])).suggest(10).to_numpy()
    assert new.dtype.kind == "i"
    assert (new.sum(1) == 100).all()
    assert cdist(new, runs).min() > 0


def test_a_bore_stays_below_its_tube_and_a_ratio_follows_them():
    bore, tube = np.sort(np.random.default_rng(0).uniform(10, 50, (40, 2)), axis=1).T
    new = fitted({"bore": bore, "tube": tube}, tube**2 - bore**2).suggest(10)
    assert (new.bore < new.tube).all()
    new = fitted({"bore": bore, "tube": tube, "ratio": bore / tube}, tube - bore).suggest(10)
    np.testing.assert_allclose(new.ratio, new.bore / new.tube, rtol=1e-8)
    assert (new.bore < new.tube).all()


def test_failed_runs_are_not_repeated():
    missing = [(1, 2), (2, 3), (3, 2)]
    cells = [(n, m) for n in range(1, 5) for m in range(1, 6) if (n, m) not in missing]
    runs = pd.DataFrame(cells, columns=["plies", "ribs"])
    runs["load"] = (np.sqrt(runs.plies) * np.log1p(runs.ribs)).mask(runs.plies + runs.ribs >= 8)
    runs.to_csv("panels.csv", index=False)
    surrogate = Surrogate("gp").fit("panels.csv", parameters=["plies", "ribs"], values="load")
    assert sorted(surrogate.suggest(3).itertuples(index=False, name=None)) == missing
    with pytest.raises(InputError, match="Only 3 new runs"):
        surrogate.suggest(4)


def test_runs_keep_away_from_where_others_failed():
    runs = pd.DataFrame(qmc.Sobol(2, rng=0).random(64), columns=["a", "b"])
    runs["y"] = np.sin(4 * runs.a * runs.b).mask(np.hypot(runs.a - 0.6, runs.b - 0.6) < 0.25)
    runs.to_csv("runs.csv", index=False)
    surrogate = Surrogate("gp").fit("runs.csv", parameters=["a", "b"], values="y")
    new = surrogate.suggest(12)
    assert np.hypot(new.a - 0.6, new.b - 0.6).min() > 0.2
    with pytest.warns(ExtrapolationWarning, match="failed"):
        surrogate.suggest(2, {"a": (0.55, 0.65), "b": (0.55, 0.65)})


def test_the_last_free_cells_of_a_large_grid_are_found():
    """The model is of a few of the runs, as only its region has to know them all."""
    cells = np.random.default_rng(0).permutation(np.indices((60, 60)).reshape(2, -1).T)
    free, runs = cells[:20], cells[20:]
    few = np.vstack([[[0, 0], [59, 59]], runs[:30]])
    surrogate = fitted(few, np.sin(few[:, 0] / 9) * np.cos(few[:, 1] / 11))
    surrogate._model.region = fit_region(runs, runs[:0], runs[:5], ["p1", "p2"], {})
    assert sorted(surrogate.suggest(20).to_numpy().tolist()) == sorted(free.tolist())


def test_a_logarithmic_field_gets_the_runs_that_its_logarithm_would():
    cases = qmc.Sobol(2, rng=0).random(16)
    logs = np.sin(5 * cases[:, :1]) * X + 12 * cases[:, 1:]
    found = Surrogate("gp", scale="log").fit(cases, X, np.exp(logs)).suggest(4)
    pd.testing.assert_frame_equal(found, Surrogate("gp").fit(cases, X, logs).suggest(4))


@pytest.mark.parametrize("least", [0, 1e-9])
def test_a_parameter_over_decades_gets_runs_in_all_of_them(least):
    dose = np.r_[least, np.geomspace(1e-8, 1, 9)]
    new = fitted({"dose": dose}, np.sin(np.log10(dose + 1e-9))).suggest(8).dose
    assert 2 <= (new < 1e-4).sum() <= 6
