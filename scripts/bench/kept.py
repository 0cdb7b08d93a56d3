"""Measurements that have finished, so that a killed benchmark goes on where it was."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.devices import thread_limit
from cvae_gprr.study.environment import describe


def kept(output: Path, name: str, measure: Callable[..., Any], *arguments: Any) -> Any:
    """What `measure` gives on one thread, from `output/runs` if it is there."""
    if not (path := output / "runs" / f"{name}.json".replace(" ", "_")).exists():
        with thread_limit(1), warnings.catch_warnings(action="ignore"):
            write_text(path, json.dumps(measure(*arguments)))
    return json.loads(path.read_text("utf-8"))


def note_commit(output: Path, parts: list[str]) -> None:
    """`commits.json` says which code measured each part."""
    path = output / "commits.json"
    noted = json.loads(path.read_text()) if path.exists() else {}
    noted |= dict.fromkeys(parts, commit())
    write_text(path, json.dumps(noted, indent=1, sort_keys=True) + "\n")


def commit() -> str:
    return (describe(torch.device("cpu"))["commit"] or "")[:7]
