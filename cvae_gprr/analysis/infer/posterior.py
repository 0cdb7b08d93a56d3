"""The answer of `infer`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from tabulate import tabulate

from cvae_gprr.analysis.infer.check import Check
from cvae_gprr.analysis.infer.conditioning import conditioned
from cvae_gprr.analysis.infer.likelihood import Likelihood
from cvae_gprr.analysis.infer.modes import modes
from cvae_gprr.analysis.intervals import interval
from cvae_gprr.analysis.space import Axis, Choice, Space
from cvae_gprr.core.prediction import Prediction
from cvae_gprr.io.reading.arguments import as_table
from cvae_gprr.model.model import Model


class Posterior:
    """What some readings say about the parameters, and about the rest of the field.

    Attributes:
        samples: A data frame with a row per draw and a column per parameter, fixed ones included.
    """

    def __init__(
        self,
        model: Model,
        space: Space,
        unit: np.ndarray,
        likelihood: Likelihood,
        check: Check,
        warnings: Sequence[str],
    ) -> None:
        self._model, self._space, self._unit = model, space, unit
        self._likelihood, self._check, self._warnings = likelihood, check, warnings
        self.samples: pd.DataFrame = space.table(space.cases(unit))

    def summary(self) -> str:
        """Each parameter's best value and 95% interval, how those were checked, and warnings."""
        cases, count = self._space.cases(self._unit), self._likelihood.count
        groups = modes(self._unit[:, self._space.numeric])
        blocks = [f"From {count:,} reading{'s' * (count > 1)}:"]
        for i, rows in enumerate(groups):
            if len(groups) > 1:
                blocks.append(f"Mode {i + 1}, with probability {len(rows) / len(cases):.0%}")
            table = map(_row, self._space.axes, cases[rows].T)
            headers = ("parameter", "best", "95% interval")
            blocks.append(tabulate(table, headers, "plain", disable_numparse=True))
        if np.isfinite((check := self._check).coverage):
            blocks.append(
                f"On {check.runs} held-out runs, such intervals held {check.coverage:.0%} of the "
                f"true values, and the joint region held {check.joint_coverage:.0%} of the runs."
            )
            if check.widening >= 1.005:
                blocks[-1] += f" So they were made {check.widening:.2f} times as wide."
        return "\n".join([*blocks, *(f"Warning: {text}" for text in self._warnings)])

    def predict(self, coordinates: Any = None) -> Prediction:
        """The run that was read, as one case: (1, P) or (1, P, fields).

        The bands count the doubt about the parameters. Near the readings, the mean is corrected by
        what they show of the surrogate's error.

        Args:
            coordinates: (P, m). By default, the training points, on the likeliest shape.
        """
        model = self._model
        points = self._moved(model.points) if model.follows_shape else model.points
        if coordinates is not None:
            clocks = model.about.clocks
            points = as_table(
                "coordinates",
                coordinates,
                model.coordinate_names,
                {},
                clocks,
                model.about.units,
            )
        parts = conditioned(model, self._likelihood, self._space.cases(self._unit), points)[:, None]
        has_axis = model.has_field_axis
        mean, std, field_std = parts if has_axis else parts[..., 0]
        return Prediction(mean, std, field_std, model.logarithmic)

    def _moved(self, points: np.ndarray) -> np.ndarray:
        """On the shape of the draw that is nearest to the median."""
        central = np.square(self._unit - np.median(self._unit, 0)).sum(1).argmin()
        return self._model.moved(self._space.cases(self._unit[[central]]), points)[0]

    def __repr__(self) -> str:
        return self.summary()


def _row(axis: Axis, draws: np.ndarray) -> tuple[str, str, str]:
    """The best value is the median, or the likeliest word."""
    if isinstance(axis, Choice):
        shares = pd.Series(axis.shown(draws)).value_counts(normalize=True)
        listed = ", ".join(f"{word} {share:.0%}" for word, share in shares.items())
        return axis.name, shares.index[0], listed if axis.free else "fixed"
    if not axis.free:
        return axis.name, f"{axis.low:.6g}", "fixed"
    (low, high), best = axis.at(interval(axis.unit(draws))), np.median(draws)
    # Enough digits to show the width to two.
    digits = int(np.clip(3 + np.log10(max(abs(low), abs(high)) / (high - low + 1e-300)), 3, 15))
    return axis.name, f"{best:.{digits}g}", f"{low:.{digits}g} to {high:.{digits}g}"
