"""How a model does on runs that it has not seen."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvae_gprr.core import metrics
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.prediction import log_deviation
from cvae_gprr.core.snapshots import Snapshots, aligned
from cvae_gprr.model.model import Model

COLUMNS = ("readings", "error", "rms_error", "coverage", "crps", "worst_error", "worst_case")
VALUES_AT_ONCE = 2**22


def score(model: Model, snapshots: Snapshots) -> pd.DataFrame:
    """A row per field. One that has no readings has NaN for its scores."""
    if snapshots.fidelity is not None and (level := model.about.fidelity) is not None:
        if not (top := snapshots.fidelity == level).any():
            raise InputError(f"The model predicts fidelity {level:g}, and no run here has that.")
        snapshots = snapshots.select(top)
    count, size, width = snapshots.values.shape
    height, rows = max(1, VALUES_AT_ONCE // (size * width)), []
    blocks = [
        _by_run(model, snapshots.select(slice(i, i + height))) for i in range(0, count, height)
    ]
    for readings, errors, squares, inside, crps in np.concatenate(blocks, 2):
        row: dict[str, Any] = {"readings": int(total := readings.sum())}
        if total:
            row |= {
                "error": np.nanmean(errors),
                "rms_error": metrics.rms(squares * np.sqrt(readings * len(readings) / total)),
                "coverage": inside.sum() / total,
                "crps": crps @ readings / total,
                "worst_error": np.nanmax(errors),
                "worst_case": snapshots.describe_case(int(np.nan_to_num(errors).argmax())),
            }
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(list(model.fields), name="field"), list(COLUMNS))


def _by_run(model: Model, runs: Snapshots) -> np.ndarray:
    """(fields, 5, D): the readings, the relative and rms errors, those in the bands, the CRPS."""
    runs = replace(runs, values=np.asarray(runs.values))
    prediction, found = model.predict_at(runs), np.zeros((len(model.fields), 5, len(runs.values)))
    low, high = prediction.interval()
    for i, field in enumerate(model.fields.values()):
        values, mean, std = (x[..., i] for x in (runs.values, prediction.mean, prediction.std))
        found[i, 0] = np.isfinite(values).sum(1)
        found[i, 1] = metrics.relative_errors(
            mean, values, field.scaler.near_zero * (not field.log)
        )
        found[i, 3] = ((low[..., i] <= values) & (values <= high[..., i])).sum(1)
        for j in np.flatnonzero(found[i, 0]):
            u, m, s = values[j], mean[j], std[j]
            found[i, 2, j] = metrics.rms(u - m)
            found[i, 4, j] = (
                metrics.lognormal_crps(u, m, log_deviation(m, s))
                if field.log
                else metrics.crps(u - m, s)
            )
    return found


def describe_scores(scores: pd.DataFrame) -> str:
    blocks = []
    for name, row in scores.iterrows():
        rows = {
            "error": f"{row.error:.4g} (relative, noise included)",
            "rms error": f"{row.rms_error:.4g}",
            "coverage": f"{row.coverage:.1%} of readings lie in the 95% bands",
            "CRPS": f"{row.crps:.4g}",
            "worst snapshot": f"{row.worst_error:.4g} at {row.worst_case}",
        }
        blocks.append(f"Field {name}" + (f"\n{aligned(rows)}" if row.readings else ": no readings"))
    return "\n".join(blocks)
