"""A pass over large data: one function of many pieces, here or on a Dask cluster."""

import importlib
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.progress import progress


def active_client() -> Any:
    """Dask's, or None. Nobody has one without having imported it."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].default_client()
    return None


@contextmanager
def scheduler(address: str | None) -> Iterator[None]:
    """Send the passes to this scheduler or, for `local`, to a process for each core."""
    with ExitStack() as stack:
        if address is not None:
            try:
                distributed = importlib.import_module("distributed")
            except ImportError:
                raise InputError(
                    'This needs the [dask] extra of cvae-gprr: pip install "dask[distributed]"'
                ) from None
            own = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
            try:
                options = own if address == "local" else {"address": address, "timeout": 10}
                stack.enter_context(distributed.Client(**options))
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
        yield


def mapped(
    function: Callable[[Any], Any],
    pieces: Sequence[Any],
    label: str,
    *,
    portable: bool,
    threads: int = 1,
) -> Iterator[Any]:
    """The results, in order. A `portable` function goes to the active client, if there is one.

    It may then be run twice on a piece, as when a worker dies.
    """
    client = active_client() if portable else None
    if client is None and threads == 1:
        yield from map(function, progress(pieces, label))
        return
    pool = client.get_executor(pure=False) if client else ThreadPoolExecutor(threads)
    waiting, sent = deque[Future](), 0
    try:
        for _ in progress(pieces, label):
            # A few pieces ahead of each worker, lest results pile up. Workers may come and go.
            ahead = 3 * max(1, sum(client.nthreads().values())) if client else threads + 1
            while sent < len(pieces) and len(waiting) < ahead:
                waiting.append(pool.submit(function, pieces[sent]))
                sent += 1
            yield waiting.popleft().result()
    except Exception as error:
        if type(error).__name__ != "KilledWorker":
            raise
        raise InputError(f"{label}: the workers keep dying. Give each more memory.") from error
    finally:
        for future in waiting:
            future.cancel()
        pool.shutdown(wait=client is None)
