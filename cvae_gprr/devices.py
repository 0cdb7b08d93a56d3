"""The choice of device. Networks run on it; POD and the GPs need float64 and stay on the CPU."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch
from threadpoolctl import threadpool_limits

from cvae_gprr.errors import InputError


def resolve_device(name: str) -> torch.device:
    """`auto` takes CUDA, then MPS, then the CPU. A named device that is absent is an error."""
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    mps = torch.backends.mps.is_available()
    if name == "auto":
        return torch.device("cuda" if gpus else "mps" if mps else "cpu")
    if not re.fullmatch(r"cpu|mps|cuda(:(0|[1-9]\d?))?", str(name)):
        raise InputError(f"device must be auto, cpu, cuda, cuda:N or mps, not {name!r}.")
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= gpus:
        raise InputError(f"device={name}, but PyTorch sees {gpus} CUDA GPUs. Use device=auto.")
    if device.type == "mps" and not mps:
        raise InputError("device=mps, but PyTorch sees no Apple GPU. Use device=auto.")
    return device


@cache
def keep_memory_mapped() -> None:
    """Stop glibc from returning activations to the system after every pass, which is slow.

    Freeing one large block raises the thresholds that it uses for that (see mallopt(3)).
    """
    torch.empty(30 * 2**20, dtype=torch.uint8)


@contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Hold torch and BLAS to `count` threads. None leaves them as they are."""
    if count is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        torch.set_num_threads(before)
