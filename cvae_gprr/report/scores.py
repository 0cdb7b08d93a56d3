"""How a model does on runs that it has not seen."""

from typing import Any

import numpy as np
import pandas as pd

from cvae_gprr.core import metrics
from cvae_gprr.core.prediction import log_deviation
from cvae_gprr.core.snapshots import Snapshots, aligned
from cvae_gprr.model.model import Model

COLUMNS = ("readings", "error", "rms_error", "coverage", "crps", "worst_error", "worst_case")


def score(model: Model, snapshots: Snapshots) -> pd.DataFrame:
    """A row per field. One that has no readings has NaN for its scores."""
    prediction, rows = model.predict_at(snapshots), []
    low, high = prediction.interval()
    for i, field in enumerate(model.fields.values()):
        values, mean, std = (x[..., i] for x in (snapshots.values, prediction.mean, prediction.std))
        row: dict[str, Any] = {"readings": int(np.isfinite(values).sum())}
        if row["readings"]:
            least, residuals = 0.0 if field.log else field.scaler.near_zero, values - mean
            errors = np.nan_to_num(metrics.relative_errors(mean, values, least))
            inside = (low[..., i] <= values) & (values <= high[..., i])
            row |= {
                "error": metrics.relative_error(mean, values, least),
                "rms_error": metrics.rms(residuals),
                "coverage": inside.sum() / row["readings"],
                "crps": metrics.crps(residuals, std)
                if not field.log
                else metrics.lognormal_crps(values, mean, log_deviation(mean, std)),
                "worst_error": errors.max(),
                "worst_case": snapshots.describe_case(int(errors.argmax())),
            }
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(list(model.fields), name="field"), list(COLUMNS))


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
