"""Training in helper processes. A step is many small calls, so threads that train at once spend
much of their time waiting for the interpreter's lock. Where a plan is trained changes no result.

There are up to three, and they end with the fit. Where the data are large, or no process can be
started, threads do the work.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

import torch
from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.fitting.training.loop import Plan, train

History = list[tuple[int, float]]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def trainer(helpers: int) -> Iterator[Callable[..., History]]:
    """`train` for several threads: one trains here at a time, and the others in the helpers.

    Those start at once, to load torch while the caller goes on, and end with the block.
    """
    shared = None
    with ExitStack() as stack:
        # A frozen program would start itself again, and a daemon or a sandbox may start nothing.
        if helpers > 0 and not getattr(sys, "frozen", False):
            with suppress(Exception):
                # Only this process holds the writing end, which the system closes however it dies.
                lifeline, _ = map(stack.enter_context, Pipe(duplex=False))
                pool = ProcessPoolExecutor(
                    helpers, initializer=_become_helper, initargs=(lifeline,), env=_ONE_THREAD
                )
                stack.callback(pool.shutdown, kill_workers=True)
                pool.submit(int)
                shared = partial(_train_anywhere, pool, threading.Lock())
        yield shared or train


def _train_anywhere(
    pool: Executor,
    here: threading.Lock,
    plan: Plan,
    *,
    stop: threading.Event,
    checkpoint: Checkpoint | None,
    **options: Any,
) -> History:
    with ExitStack() as stack:
        if here.acquire(blocking=False):
            stack.callback(here.release)
        else:
            with suppress(BrokenExecutor):
                future = pool.submit(_train_apart, plan, checkpoint, options)
                while not wait([future], timeout=0.1).done:
                    if stop.is_set():
                        raise CancelledError
                history, weights, recovered = future.result()
                plan.objective.load_state_dict(weights)
                if checkpoint is not None:
                    checkpoint.recovered.extend(recovered)
                return history
        return train(plan, stop=stop, checkpoint=checkpoint, **options)


def _train_apart(
    plan: Plan, checkpoint: Checkpoint | None, options: dict[str, Any]
) -> tuple[History, dict[str, torch.Tensor], list[float]]:
    checkpoint = checkpoint and replace(checkpoint, recovered=[])
    history = train(plan, checkpoint=checkpoint, **options)
    return history, plan.objective.state_dict(), checkpoint.recovered if checkpoint else []


def _become_helper(lifeline: Connection) -> None:
    """Leave progress and Ctrl-C to the parent, and do not outlive it."""
    sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    tqdm.set_lock(threading.RLock())  # Its own is a semaphore, which a killed process leaks.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=[lifeline], daemon=True).start()


def _end_with(lifeline: Connection) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()  # Nothing is ever sent.
    os._exit(1)
