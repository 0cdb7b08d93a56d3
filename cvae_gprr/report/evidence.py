"""The readings that a model keeps, as the page draws them. Values stay in standard units."""

from dataclasses import dataclass

import numpy as np

from cvae_gprr.core.scaling import subset
from cvae_gprr.core.tree import Tree
from cvae_gprr.model import words
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.model import Model

MOST_NUMBERS, MOST_POINTS = 150_000, 1500
"""Of the training readings of all fields, and of one held-out run."""
SURPRISING, MOST_SURPRISES = 3.0, 3
"""A run is a surprise if its readings lie this many deviations off, in root mean square."""


@dataclass
class HeldOut:
    """Arrays have a row for each run, and NaN where it has no reading."""

    cases: np.ndarray
    points: np.ndarray
    readings: np.ndarray
    means: np.ndarray
    stds: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.nanmean((self.readings - self.means) ** 2, axis=1))

    def surprises(self) -> list[int]:
        """The worst first."""
        scores = (self.readings - self.means) / np.maximum(self.stds, np.float64(1e-30))
        sizes = np.sqrt(np.nanmean(scores**2, axis=1))
        return [i for i in np.argsort(-sizes).tolist() if sizes[i] > SURPRISING]


def held_out(model: Model, name: str) -> HeldOut | None:
    """None for the paper's recipe and version 1 files, which keep two such runs only."""
    bands = model.fields[name].bands
    if not isinstance(bands, Bands):
        return None
    kept = bands.residuals
    points = np.broadcast_to(kept.coordinates, (*kept.values.shape, kept.coordinates.shape[-1]))
    arrays = (kept.cases, points, kept.means + kept.values, kept.means, kept.stds)
    seen = np.isfinite(kept.values).any(1)
    return HeldOut(*(array[seen] for array in arrays)) if seen.any() else None


def evidence(model: Model, name: str) -> Tree:
    field, held = model.fields[name], held_out(model, name)
    summary, spread = field.summary, float(field.scaler.spread)
    found = {
        "name": name,
        "centre": float(field.scaler.centre),
        "spread": spread,
        "log": field.log,
        "runs": _training_runs(model, name),
        "held_out": _pictured(model, name, held),
        "calibration": summary.held_out and summary.held_out.calibration,
        "spectrum": summary.spectrum,
        "rank": summary.rank,
        "history": np.float32(summary.history),
    }
    if held:
        found["errors"] = {"cases": _cases(model, held.cases), "sizes": spread * held.errors}
    return found


def _cases(model: Model, scaled: np.ndarray) -> np.ndarray:
    rows = model.parameter_scaler.restore(scaled, rounded=True)
    if not model.levels:
        return rows
    return np.array([words.decode(row, model.parameter_names, model.levels) for row in rows])


def _standard(model: Model, name: str, values: np.ndarray, *, size: bool = False) -> np.ndarray:
    scaler = model.fields[name].scaler
    return ((values - (0 if size else float(scaler.centre))) * float(scaler.gain)).astype("f4")


def _training_runs(model: Model, name: str) -> Tree | None:
    summary = model.fields[name].summary
    if not (examples := summary.examples):
        return None
    cases, points, values = examples.scaled_parameters, examples.scaled_coordinates, examples.values
    room = MOST_NUMBERS // len(model.fields) // (1 if points.ndim == 2 else 1 + points.shape[2])
    if values.size > room:
        columns = subset(values.shape[1], max(20, room // len(values)))
        points, values = points[..., columns, :], values[:, columns]
    bad = summary.bad_runs
    return {
        "cases": _cases(model, cases),
        "points": points,
        "values": _standard(model, name, values),
        "bad": [i for row in bad for i in np.flatnonzero((cases == row).all(1)).tolist()],
    }


def _pictured(model: Model, name: str, held: HeldOut | None) -> list[Tree]:
    """A few runs, each with its readings, and the prediction that was made without it."""

    def run(title: str, case: np.ndarray, points: np.ndarray, *arrays: np.ndarray) -> Tree:
        seen = np.flatnonzero(np.isfinite(arrays[0]))
        seen = seen[subset(len(seen), MOST_POINTS)]
        return {
            "title": f"{title}: {model.describe_case(case)}",
            "points": np.float32(points[seen]),
        } | {key: np.float32(x[seen]) for key, x in zip(keys, arrays, strict=True)}

    def stored(title: str, i: int) -> Tree:
        assert held
        arrays = (held.cases, held.points, held.readings, held.means, held.stds)
        return run(title, *(array[i] for array in arrays))

    def extreme(which: str) -> Tree:
        case = getattr(scores, which)
        arrays = (_standard(model, name, x, size=i == 2) for i, x in enumerate(case.readings))
        title = f"{which.capitalize()}, off by {100 * case.error:.3g} %"
        return run(title, case.scaled_parameters, case.scaled_coordinates, *arrays)

    keys, scores = ("readings", "means", "stds"), model.fields[name].summary.held_out
    if not scores:
        return []
    if not held:
        return [extreme("worst"), extreme("best")]
    if len(model.points) == 1:
        together = {key: np.float32(getattr(held, key)[:, 0]) for key in keys}
        return [together | {"title": "All held-out runs", "points": np.float32(held.points[:, 0])}]
    return [
        stored("Typical", int(held.errors.argsort()[len(held.cases) // 2])),
        extreme("worst"),
        extreme("best"),
        *(stored("Outside its band", i) for i in held.surprises()[:MOST_SURPRISES]),
    ]
