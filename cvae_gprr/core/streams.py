"""Standard output and error, made safe to write to."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path


@contextmanager
def safe_streams() -> Iterator[None]:
    """Escape what a stream cannot encode, such as a Greek name in output redirected on Windows.

    A stream that is missing, as under pythonw, discards its text. joblib cannot start without one.
    """
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:
                void = stack.enter_context(Path(os.devnull).open("w", errors="ignore"))
                stack.enter_context(redirect(void))
            elif isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
                stack.callback(stream.reconfigure, errors=stream.errors)
                stream.reconfigure(errors="backslashreplace")
        yield
