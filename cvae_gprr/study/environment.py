"""What a run records about where it ran."""

import contextlib
import json
import platform
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

import torch

from cvae_gprr import __version__
from cvae_gprr.core.resources import PACKAGE

PACKAGES = ("torch", "gpytorch", "numpy", "scipy", "scikit-fem", "hydra-core")


def describe(device: torch.device) -> dict[str, Any]:
    versions = {"python": platform.python_version(), "cvae-gprr": __version__}
    for name in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return {
        "versions": versions,
        "commit": _commit(),
        "device": str(device),
        "hardware": torch.cuda.get_device_name(device) if device.type == "cuda" else _processor(),
        "threads": torch.get_num_threads(),
    }


def peak_memory_mb() -> int | None:
    """The most memory that this process has held, where the system tells."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) // 1024
    return None


def _commit() -> str | None:
    """The checkout's commit, marked if its code has changes, or the one pip installed from."""
    if (PACKAGE.parent / ".git").exists():
        git = ["git", "-C", str(PACKAGE.parent)]
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            commit = subprocess.check_output(
                [*git, "rev-parse", "-q", "--verify", "HEAD"], text=True
            ).strip()
            status = [*git, "status", "--porcelain", "cvae_gprr", "configs"]
            return commit + ("-dirty" if subprocess.check_output(status) else "")
    with contextlib.suppress(metadata.PackageNotFoundError):
        origin = metadata.distribution("cvae-gprr").read_text("direct_url.json") or "{}"
        return json.loads(origin).get("vcs_info", {}).get("commit_id")
    return None


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
