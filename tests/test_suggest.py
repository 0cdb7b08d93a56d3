from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

from cvae_gprr import InputError, Surrogate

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
