"""Measurements that have finished, so that a killed benchmark goes on where it was."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.devices import thread_limit


def kept(output: Path, name: str, measure: Callable[..., Any], *arguments: Any) -> Any:
    """What `measure` gives on one thread, from `output/runs` if it is there."""
    if not (path := output / "runs" / f"{name}.json".replace(" ", "_")).exists():
        with thread_limit(1), warnings.catch_warnings(action="ignore"):
            write_text(path, json.dumps(measure(*arguments)))
    return json.loads(path.read_text("utf-8"))
