"""Readings and runs that the rest of the data contradict. They are left out, and named."""

from dataclasses import replace

import numpy as np

from cvae_gprr.core.records import LeftOut
from cvae_gprr.core.scaling import FieldData, standard_order
from cvae_gprr.fitting.outliers.runs import find_bad_runs
from cvae_gprr.fitting.outliers.spikes import find_spikes


def without_outliers(data: FieldData, *, sampled: bool = False) -> tuple[FieldData, LeftOut]:
    """The data that remain, and what was left out. The values may be in any units.

    `sampled` points lie too far apart to tell a spike.
    """
    spikes = np.zeros(data.values.shape, bool) if sampled else find_spikes(data)
    bad = find_bad_runs(cleaned := _blanked(data, spikes))
    # A run may be wrong in one reading only, which is no reason to lose the rest.
    if (
        not sampled
        and bad.any()
        and ((more := find_spikes(data, np.flatnonzero(bad))) & ~spikes).any()
    ):
        spikes |= more
        bad = find_bad_runs(cleaned := _blanked(data, spikes))
    rows, columns = np.nonzero(spikes & ~bad[:, None])
    found = LeftOut(
        data.parameters[bad],
        data.parameters[rows],
        data.places[rows, columns],
        data.values[rows, columns],
    )
    return standard_order(cleaned.select(~bad)) if bad.any() or len(rows) else data, found


def _blanked(data: FieldData, spikes: np.ndarray) -> FieldData:
    return replace(data, values=np.where(spikes, np.nan, data.values)) if spikes.any() else data
