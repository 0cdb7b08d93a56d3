"""Whether a set that was built is the one that the benchmark measured."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from scripts.public_sets.layout import Arrays

MEASURED = Path(__file__).with_name("fingerprints.json")


def fingerprint(array: np.ndarray) -> dict[str, Any]:
    """The shape, and a mean in which each place has its own weight, so that the order counts."""
    numbers = np.unique(array, return_inverse=True)[1] if array.dtype.kind == "U" else array
    weights = np.random.RandomState(0).rand(*array.shape)  # This stream never changes.
    mean = np.nansum(weights * abs(numbers.astype(float))) / max(array.size, 1)
    return {"shape": list(array.shape), "mean": float(f"{mean:.9g}")}


def differing(name: str, arrays: Arrays) -> list[str]:
    """The arrays that are not the benchmark's, beyond single precision."""
    found = {key: fingerprint(array) for key, array in arrays.items()}
    return [
        key
        for key, known in json.loads(MEASURED.read_text())[name].items()
        if found[key]["shape"] != known["shape"]
        or not np.isclose(found[key]["mean"], known["mean"], rtol=1e-7, atol=0)
    ]
