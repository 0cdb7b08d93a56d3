"""Size limits, checked before anything of that size is allocated."""

import math
from collections.abc import Sequence
from pathlib import Path

from cvae_gprr.core.errors import InputError

MAX_VALUES = 100_000_000
"""In one array, training set or prediction: snapshots x points x fields."""
MAX_SNAPSHOTS = 20_000
MAX_PARAMETERS = 100
MAX_COORDINATES = 20
MAX_DRAWS = 1_000_000
"""Latent draws per prediction."""
MAX_FILE_BYTES = 4 * 2**30
"""For formats that have no header to give their size."""
LARGE_VALUES, LARGE_POINTS = 20_000_000, 8_000
"""Data with more of both are kept on disk, and fitted on a sample of the points."""


def is_large(shape: Sequence[int]) -> bool:
    """For (snapshots, points, fields). What can be held is only sampled if that saves much."""
    least = LARGE_POINTS * (1 if math.prod(shape) > MAX_VALUES else 12)
    return math.prod(shape) > LARGE_VALUES and shape[1] > least


def check_shape(what: str, shape: Sequence[int]) -> None:
    if math.prod(map(int, shape)) > MAX_VALUES:
        raise InputError(
            f"{what} is too large: {' x '.join(f'{n:,}' for n in shape)} values, where the limit "
            f"is {MAX_VALUES:,}. Use fewer snapshots or points."
        )


def check_array(what: str, shape: Sequence[int], itemsize: int) -> None:
    """A long string or a record counts for as many numbers as it takes the room of."""
    check_shape(what, [*shape, itemsize // 8] if itemsize > 16 else shape)


def check_count(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"Too many {what}: {count:,}, where the limit is {limit:,}.")


def check_bytes(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is too large: {size / 2**30:.1f} GiB, where the limit is "
            f"{MAX_FILE_BYTES // 2**30} GiB. Use fewer snapshots or points."
        )
