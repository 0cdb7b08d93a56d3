"""Many cheap runs and few expensive ones."""

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from scipy.stats import qmc

from cvae_gprr import InputError, Surrogate

FINE, COARSE = np.linspace(0, 1, 24), np.linspace(0, 1, 13)
CHEAP, DEAR, NEW = (qmc.Sobol(2, rng=i).random(n) for i, n in enumerate((64, 8, 32)))


def truth(p, x=FINE):
    return 2 + np.sin(6 * p[:, :1] + 3 * x) * np.cos(3 * p[:, 1:]) + p[:, 1:] * x


def rough(p, x=COARSE):
    return 0.8 * truth(p, x) + 0.3 * p[:, :1] - 0.2 * x


def table(p, x, values, level):
    rows = {"a": p[:, :1], "b": p[:, 1:], "x": x, "u": values, "mesh": level}
    return pd.DataFrame({k: np.broadcast_to(v, values.shape).ravel() for k, v in rows.items()})


def runs(cheap):
    return pd.concat([table(CHEAP, COARSE, cheap, 1), table(DEAR, FINE, truth(DEAR), 2)])


def fit(data, **options):
    return Surrogate("gp").fit(data, parameters="a,b", coordinates="x", values="u", **options)


def error(surrogate):
    return surrogate.evaluate(table(NEW, FINE, truth(NEW), 2)).error.item()


pytestmark = pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")


@pytest.fixture(scope="module")
def both():
    return fit(runs(rough(CHEAP)), fidelity="mesh")


@pytest.fixture(scope="module")
def alone():
    return fit(table(DEAR, FINE, truth(DEAR), 2))


def test_cheap_runs_on_other_points_help_and_the_summary_says_so(both, alone):
    assert error(both) < 0.1 * error(alone)
    assert "64 of fidelity 1; without them the held-out error would be" in both.summary()
    assert both.coordinates.shape == (len(FINE), 1)


def test_useless_cheap_runs_cost_next_to_nothing(alone):
    noise = fit(runs(np.random.default_rng(0).random((64, 13))), fidelity="mesh")
    assert error(noise) < 1.1 * error(alone)
    assert "not used" in noise.summary()


def test_only_the_top_level_is_scored(both):
    mixed = pd.concat([table(NEW, FINE, truth(NEW), 2), table(NEW, FINE, rough(NEW, FINE), 1)])
    assert both.evaluate(mixed).error.item() == pytest.approx(error(both))
    with pytest.raises(InputError, match="predicts fidelity 2"):
        both.evaluate(table(NEW, FINE, truth(NEW), 1))


def test_the_level_to_run_follows_its_cost(both, alone, cli):
    assert set(both.suggest(4, costs={1: 1e-9, 2: 1}).mesh) == {1}
    both.save("m.h5")
    cli("suggest m.h5 --count 3 --costs 1=1000,2=1")
    assert set(pd.read_csv("next.csv").mesh) == {2}
    with pytest.raises(InputError, match="lacks the fidelity 1"):
        both.suggest(2, costs={2: 1})
    with pytest.raises(InputError, match="without any"):
        alone.suggest(2, costs={2: 1})


def test_three_levels_from_arrays_are_saved_and_exported():
    p = np.vstack([CHEAP, NEW[:16], DEAR])
    level = np.repeat([0, 1, 2], [64, 16, 8])
    u = np.where(level[:, None] == 0, rough(p, FINE), truth(p) + 0.1 * (level[:, None] == 1) * FINE)
    Surrogate("gp").fit(p, FINE, u, fidelity=level).save("m.h5")
    surrogate = Surrogate.load("m.h5")
    assert surrogate.evaluate(NEW[16:], FINE, truth(NEW[16:])).error.item() < 0.02
    surrogate.export("m.onnx")
    (found,) = onnxruntime.InferenceSession("m.onnx").run(None, {"parameters": NEW})
    np.testing.assert_allclose(found, surrogate.predict(NEW).mean, atol=1e-4)
