"""Progress bars with the time remaining, on standard error."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress(
    items: Iterable[Any] | None, label: str, total: int | None = None, done: int = 0
) -> tqdm:
    """In a log file, a bar updates seldom and a short task leaves none."""
    seconds = 0.1 if sys.stderr.isatty() else 2.0
    return tqdm(items, label, total, leave=False, initial=done, mininterval=seconds, delay=seconds)
