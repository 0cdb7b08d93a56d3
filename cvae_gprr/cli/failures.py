"""Failures that a user can mend end in one short message and a non-zero exit, not a traceback."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cvae_gprr.core.errors import ConvergenceError, ExtrapolationWarning, InputError


@contextmanager
def reported() -> Iterator[None]:
    def show(message: Any, *_: Any, **__: Any) -> None:
        print(f"Warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("once", ExtrapolationWarning)
            warnings.showwarning = show
            yield
    except (InputError, ConvergenceError) as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(
            f"Error: {error.strerror}: {error.filename}" if error.filename else f"Error: {error}"
        )
    except MemoryError:
        sys.exit("Error: out of memory. Use fewer snapshots or points.")
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        sys.exit(130)
