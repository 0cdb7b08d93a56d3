"""Where `configs/` and `experiments/` are, in a package or a checkout, and what memory is free."""

import math
from contextlib import suppress
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
ROOT = PACKAGE if (PACKAGE / "configs").is_dir() else PACKAGE.parent
CONFIGS = ROOT / "configs"
EXPERIMENTS = ROOT / "experiments"


def free_memory() -> float:
    """Bytes: what Linux could give, within a container's or a job's limit. Elsewhere, unknown."""
    found = [math.inf]
    with suppress(OSError, ValueError, IndexError):
        found.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
        own = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().split("0::")[1].strip())
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):
                found.append(int((folder / "memory.max").read_text()))
    return min(found)
