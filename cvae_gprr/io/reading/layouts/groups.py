"""Labels of the runs that are held out together.

They are read as one more parameter, so every layout has them, and runs of two groups stay apart.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats import alignment, objects
from cvae_gprr.io.reading.formats.kinds import as_array
from cvae_gprr.io.reading.named_arrays import Array, Log, TextOptions


def labels_of(given: Any, runs: alignment.Rows) -> Array:
    """Labels of any type as whole numbers, in the order of the `runs` if they have an index."""
    if not isinstance(given, list | tuple):
        given = given.to_numpy() if hasattr(given, "nlevels") else objects.plain(given)
    if isinstance(given, Mapping):
        import pandas as pd

        given = pd.Series(given)
    given = alignment.arranged(given, runs, None, "groups")
    if isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object):
        # A tuple is one label, not a row of numbers.
        cells = [str(cell) if isinstance(cell, tuple) else cell for cell in given]
        given = np.array(cells, dtype=object)
    return whole(as_array("groups", given, "text", TextOptions(), Log()))


def whole(labels: Array) -> Array:
    values = np.atleast_1d(np.squeeze(labels.values))
    if values.ndim > 1:
        raise InputError(f"groups needs one label per run, but has shape {values.shape}.")
    if np.isnan(values).any():
        raise InputError(f"groups has no label for run {np.isnan(values).argmax() + 1}.")
    return Array("groups", np.unique(values, return_inverse=True)[1].astype(float))


def for_runs(labels: Array, count: int, where: str) -> Array:
    if len(labels.values) != count:
        raise InputError(
            f"groups has {len(labels.values):,} labels, but {where} has {count:,} rows of "
            "parameters. Give a label for each, or the name of a column."
        )
    return labels


def codes(labels: np.ndarray) -> np.ndarray:
    """From zero up, without gaps."""
    return np.unique(labels, return_inverse=True)[1]
