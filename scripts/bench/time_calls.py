"""Fit and time models with whichever cvae_gprr is first on the path: this one, or a release.

`python time_calls.py fit|predict CASE FOLDER` prints what it measures, as JSON.
"""

import json
import sys
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np

from cvae_gprr import Surrogate

CASES = {"60": ("auto", 60, 1), "10,000": ("auto", 100, 100), "300,000": ("gp", 600, 500)}
NEW = np.array([[0.4, 0.6, 0.5]])


def runs(*sizes: int) -> tuple[np.ndarray, ...]:
    """50 noisy runs of a bump that moves and grows."""
    rng = np.random.default_rng(0)
    axes = np.meshgrid(*(np.linspace(0, 1, n) for n in sizes if n > 1))
    p, x = rng.random((50, 3)), np.column_stack([axis.ravel() for axis in axes])
    squares = sum((column - 0.3 - 0.4 * p[:, [i]]) ** 2 for i, column in enumerate(x.T))
    u = (1 + p[:, 2:]) * np.exp(-squares / (0.05 + 0.03 * p[:, 1:2]))
    return p, x, u + 0.1 * u.std() * rng.standard_normal(u.shape)


def fit(case: str, path: Path) -> dict[str, float]:
    import cvae_gprr.fitting.model  # noqa: F401  Loaded before the clock starts.

    data, began = runs(*CASES[case][1:]), time.process_time()
    surrogate = Surrogate(CASES[case][0], device="cpu").fit(*data)
    seconds = time.process_time() - began
    surrogate.save(path)
    return {"fit": seconds}


def predict(_: str, path: Path) -> dict[str, float]:
    surrogate = Surrogate.load(path, device="cpu")
    calls = {
        "mean": partial(surrogate.predict, NEW, mean_only=True),
        "bands": partial(surrogate.predict, NEW),
    }
    if hasattr(model := surrogate._model, "at"):
        table = model.at(model.points).fields["u"].mean.table
        calls |= {} if table is None else {"product": partial(np.dot, np.ones(len(table)), table)}
    found = {}
    for name, call in calls.items():
        call()
        count = int(np.clip(0.3 / timeit.timeit(call, number=1), 1, 300))
        found[name] = float(np.median(timeit.repeat(call, number=1, repeat=count)))
    return found


if __name__ == "__main__":
    task, case, folder = sys.argv[1:]
    print(json.dumps({"fit": fit, "predict": predict}[task](case, Path(folder, f"{case}.h5"))))
