"""Sharing one machine's GPUs among the jobs of a sweep."""

import itertools
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

VISIBLE, INHERITED = "CUDA_VISIBLE_DEVICES", "CVAE_GPRR_LAUNCHER_GPUS"


def hand_down() -> dict[str, str]:
    """Environment variables that tell a sweep's jobs which GPUs the sweep itself could see."""
    return {INHERITED: os.environ.get(VISIBLE, "all")}


@contextmanager
def own_gpu(launcher: Mapping[str, Any], device: str, folder: Path) -> Iterator[str]:
    """Under joblib or submitit's local executor, turn `auto` or `cuda` into one of the GPUs.

    Jobs hold numbered locks in `folder`, each the first that is free, and the numbers go round the
    GPUs. So a job that starts takes the GPU that another has just left.
    """
    import torch  # Here, since `hand_down` is called for `--help` too.

    target = launcher["_target_"].lower()
    local = "submitit" in target and "local" in target
    if local and launcher.get("gpus_per_node") is None:
        _reveal_gpus()
    spread = (local or "joblib" in target) and device in ("auto", "cuda")
    if not (spread and torch.cuda.is_available() and torch.cuda.device_count() > 1):
        yield device
        return
    folder.mkdir(parents=True, exist_ok=True)
    for slot in itertools.count():
        try:
            held = FileLock(folder / f".gpu-{slot}.lock").acquire(blocking=False)
        except Timeout:
            continue
        with held:
            yield f"cuda:{slot % torch.cuda.device_count()}"
        return


def _reveal_gpus() -> None:
    """Unless told a number of GPUs, submitit's local executor hides them all from its jobs."""
    inherited = os.environ.get(INHERITED)
    if inherited == "all":
        os.environ.pop(VISIBLE, None)
    elif inherited is not None:
        os.environ[VISIBLE] = inherited
