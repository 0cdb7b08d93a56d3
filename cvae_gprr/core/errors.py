"""The failures that a user can mend, as opposed to bugs."""

import sys
import warnings
from types import FrameType


class InputError(ValueError):
    """Data, a file or a setting cannot be used. The message names the cause."""


class ConvergenceError(RuntimeError):
    """A solve did not converge, or training diverged."""


class ExtrapolationWarning(UserWarning):
    """A prediction was asked for outside the range of the training data."""


def warn_caller(message: str, category: type[Warning]) -> None:
    """Warn from the line outside this package that led here."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("cvae_gprr", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
