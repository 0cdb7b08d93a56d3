"""Run a script with this version of the package, or with a release from the git history."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cvae_gprr.core.resources import ROOT

LATEST = "b9c4c03"
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def unpacked(release: str, folder: Path) -> Path:
    (root := folder / release).mkdir(parents=True, exist_ok=True)
    command: list[Any] = ["git", "-C", ROOT, "archive", release, "cvae_gprr", "configs", "datasets"]
    subprocess.run(["tar", "-xC", root], input=subprocess.check_output(command), check=True)
    return root.resolve()


def python(root: Path, arguments: Sequence[Any], threads: int = 1) -> str:
    """What Python prints, with the package of `root` and nothing else ahead of it on the path."""
    variables = {"PYTHONPATH": str(root), "PYTHONSAFEPATH": "1", "TQDM_DISABLE": "1"}
    variables |= dict.fromkeys(THREADS, str(threads))
    variables["PYTHONDONTWRITEBYTECODE"] = ""  # As when installed.
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, env=os.environ | variables, text=True)
