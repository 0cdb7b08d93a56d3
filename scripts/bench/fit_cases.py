"""Fit a stored case with whichever cvae_gprr is first on the path: this one, or a release.

`python fit_cases.py CASE.npz` prints what it measures, as JSON.
"""

import inspect
import json
import sys
import time
import warnings
from typing import Any

import numpy as np

from cvae_gprr import Surrogate
from cvae_gprr.fitting import model as _loaded_before_the_clock_starts  # noqa: F401


def measure(case: Any) -> dict[str, Any]:
    grouped = "groups" in case and "groups" in inspect.signature(Surrogate.fit).parameters
    began = time.process_time()
    surrogate = Surrogate(str(case["model"]), seed=int(case["seed"]), device="cpu")
    options = {"groups": case["groups"]} if grouped else {}
    surrogate.fit(case["parameters"], case["coordinates"], case["values"], **options)
    seconds, field = time.process_time() - began, surrogate._model.fields["u"]

    new, points, readings, warned = case["new"], case["points"], case["readings"], []
    mean, low, high = np.full((3, *readings.shape), np.nan)
    for i, seen in enumerate(np.isfinite(readings)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = surrogate.predict(new[i], (points if points.ndim == 2 else points[i])[seen])
        warned.append(bool(caught))
        ends = [found.mean + z * found.std for z in (-1.96, 1.96)]
        ends = list(found.interval()) if hasattr(found, "interval") else ends
        mean[i, seen], low[i, seen], high[i, seen] = (x[0] for x in (found.mean, *ends))
    held = entries(entries(field.summary)["held_out"])
    return {
        "seconds": seconds,
        "fitted": entries(field.summary)["model"]
        + " on the logarithm" * getattr(field, "log", False),
        **scores(mean, case),
        "coverage": float(np.sum((low <= readings) & (readings <= high)) / np.isfinite(mean).sum()),
        "printed_error": held["error"],
        "printed_coverage": held["coverage"],
        **dict(zip(("least", "most"), held.get("coverage_range", ()), strict=False)),
        "verdict": held.get("verdict"),
        "warned": float(np.mean(warned)),
    }


def entries(record: Any) -> dict[str, Any]:
    """The release keeps dictionaries."""
    return record if isinstance(record, dict) else vars(record)


def scores(mean: np.ndarray, case: Any) -> dict[str, float]:
    """`error` is the rms against the truth where it is known. `relative` is what a fit prints."""
    readings = case["readings"]
    misses, sizes = (np.nansum(x**2, axis=1) for x in (mean - readings, readings))
    return {
        "error": float(np.sqrt(np.nanmean((mean - case.get("truth", readings)) ** 2))),
        "relative": float(np.mean(np.sqrt(misses / sizes))),
    }


if __name__ == "__main__":
    print(json.dumps(measure(dict(np.load(sys.argv[1])))))
