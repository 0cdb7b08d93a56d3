"""Parallel solves, cached on disk under a key made of everything that determines them."""

import contextlib
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from joblib import Parallel, delayed

from cvae_gprr.core.progress import progress
from cvae_gprr.core.tree import DAMAGE, read_tree, write_tree

# Raise this when a change to a solver changes its results.
SOLVER_VERSION = 1


def cached_solves(
    solve: Callable[..., np.ndarray],
    parameters: np.ndarray,
    options: dict[str, Any],
    *,
    folder: Path,
    jobs: int,
) -> np.ndarray:
    """`solve(row, **options)` for each row of `parameters`, stacked."""
    name = solve.__module__.rpartition(".")[2]
    recipe = json.dumps([name, SOLVER_VERSION, options], sort_keys=True)
    key = hashlib.sha256(recipe.encode() + parameters.tobytes()).hexdigest()
    path = folder / f"{name}-{key[:16]}.h5"
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        with contextlib.suppress(*DAMAGE):
            stored = read_tree(path)
            if stored["key"] == key:
                return stored["values"]
        solves = Parallel(n_jobs=jobs, return_as="generator")(
            delayed(solve)(row, **options) for row in parameters
        )
        counted = progress(solves, f"Solving {name}", len(parameters))
        values = np.stack(list(counted))
        write_tree(path, {"key": key, "recipe": recipe, "parameters": parameters, "values": values})
        return values
