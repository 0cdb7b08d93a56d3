"""What is said of each run beside its parameters: its group, and its fidelity.

Each is read as one more parameter, so every layout has them, and runs that differ stay apart.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats import alignment, objects
from cvae_gprr.io.reading.formats.kinds import as_array
from cvae_gprr.io.reading.named_arrays import Array, Log, Role, TextOptions

ROLES: dict[str, Role] = {"fidelity": "parameter", "groups": "text"}


def labels_of(tag: str, given: Any, runs: alignment.Rows) -> Array:
    """As numbers, in the order of the `runs` if they have an index."""
    if not isinstance(given, list | tuple):
        given = given.to_numpy() if hasattr(given, "nlevels") else objects.plain(given)
    if isinstance(given, Mapping):
        import pandas as pd

        given = pd.Series(given)
    given = alignment.arranged(given, runs, None, tag)
    if isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object):
        # A tuple is one label, not a row of numbers.
        cells = [str(cell) if isinstance(cell, tuple) else cell for cell in given]
        given = np.array(cells, dtype=object)
    return whole(tag, as_array(tag, given, ROLES[tag], TextOptions(), Log()))


def whole(tag: str, labels: Array) -> Array:
    values = np.atleast_1d(np.squeeze(labels.values))
    if values.ndim > 1:
        raise InputError(f"{tag} needs one label per run, but has shape {values.shape}.")
    if np.isnan(values).any():
        raise InputError(f"{tag} has no label for run {np.isnan(values).argmax() + 1}.")
    if tag == "fidelity" and (labels.words or np.iscomplexobj(values) or np.isinf(values).any()):
        raise InputError(
            f"fidelity must be finite numbers, not {names.listed(labels.words or ['these'])}. "
            "Number the levels from the cheapest, such as 0, up to the one to predict."
        )
    return Array(f"({tag})", (codes(values) if tag == "groups" else values).astype(float))


def for_runs(labels: Mapping[str, Array], count: int, where: str) -> list[Array]:
    for tag, array in labels.items():
        if len(array.values) != count:
            raise InputError(
                f"{tag} has {len(array.values):,} labels, but {where} has {count:,} rows of "
                "parameters. Give a label for each, or the name of a column."
            )
    return list(labels.values())


def codes(labels: np.ndarray) -> np.ndarray:
    """From zero up, without gaps."""
    return np.unique(labels, return_inverse=True)[1]
