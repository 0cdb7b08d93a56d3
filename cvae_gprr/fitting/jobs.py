"""Independent jobs on the idle cores. Each has one thread, so their number changes no result."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

import joblib
import torch

Result = TypeVar("Result")


def idle_cores(device: torch.device) -> int:
    """As many as torch may use. A GPU takes one job at a time."""
    return min(torch.get_num_threads(), joblib.cpu_count()) if device.type == "cpu" else 1


@dataclass(frozen=True)
class Workers:
    """Threads serve: torch releases the interpreter's lock while it computes."""

    count: int
    stop: threading.Event

    def run(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        if min(self.count, len(jobs)) <= 1:
            return [job() for job in jobs]
        pool = ThreadPoolExecutor(self.count)
        try:
            futures = [pool.submit(job) for job in jobs]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
            return [future.result() for future in futures]
        except BaseException:
            self.stop.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
            self.stop.clear()
