"""Progress with the time remaining, on standard error: a bar on a terminal, lines in a log."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

# Seconds between the lines of a log. The wait doubles from the first to the last.
FIRST_WAIT, LAST_WAIT = 2.0, 60.0


class _Lines(tqdm):
    due = FIRST_WAIT

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        """tqdm passes a `msg` only to wipe its bar."""
        if msg is None and (elapsed := self.format_dict["elapsed"]) >= self.due:
            print(self, file=self.fp, flush=True)
            self.due = elapsed + min(elapsed, LAST_WAIT)
        return False


def progress(
    items: Iterable[Any] | None, label: str, total: int | None = None, done: int = 0
) -> tqdm:
    """A short task leaves nothing behind."""
    options = {"leave": False, "initial": done, "disable": sys.stderr is None}
    if sys.stderr is None or sys.stderr.isatty():
        return tqdm(items, label, total, delay=0.1, **options)
    return _Lines(items, label, total, ncols=0, miniters=1, **options)
