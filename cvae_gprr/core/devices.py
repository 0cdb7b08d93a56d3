"""The choice of device. Networks run on it; POD and the GPs need float64 and stay on the CPU."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.tensors import Tensor


def resolve_device(name: str) -> torch.device:
    """`auto` takes CUDA or else the CPU: MPS is untried. A named device must be there."""
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if name == "auto":
        return torch.device("cuda" if gpus else "cpu")
    if not re.fullmatch(r"cpu|mps|cuda(:(0|[1-9]\d?))?", str(name)):
        raise InputError(f"device must be auto, cpu, cuda, cuda:N or mps, not {name!r}.")
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= gpus:
        raise InputError(f"device={name}, but PyTorch sees {gpus} CUDA GPUs. Use device=auto.")
    if device.type == "mps" and not torch.backends.mps.is_available():
        raise InputError("device=mps, but PyTorch sees no Apple GPU. Use device=auto.")
    return device


def has_float64(device: torch.device) -> bool:
    return device.type in ("cpu", "cuda")


def on_gpu(name: str) -> Callable | None:
    """`in_torch` on that device, if it is a GPU with double precision."""
    device = resolve_device(name) if name in ("auto", "cuda", "mps") else torch.device(name)
    return in_torch(device, torch.float64) if device.type != "cpu" and has_float64(device) else None


def in_torch(device: torch.device, dtype: torch.dtype) -> Callable:
    """What makes a function of NumPy arrays run in torch."""

    def run(function: Callable, *arrays: np.ndarray) -> np.ndarray:
        keep_memory_mapped()
        tensors = (torch.tensor(x, dtype=dtype, device="cpu").to(device) for x in arrays)
        return function(*map(Tensor, tensors)).numbers

    return run


def in_single(function: Callable, *arrays: np.ndarray) -> np.ndarray:
    """A runner that is several times as fast as NumPy, and as precise as training is."""
    return in_torch(torch.device("cpu"), torch.float32)(function, *arrays).astype(float)


@contextmanager
def plain_torch() -> Iterator[None]:
    """Set aside a caller's default device and inference mode, for this thread alone."""
    with ExitStack() as stack:
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        if torch.is_inference_mode_enabled():
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.no_grad())
        yield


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
