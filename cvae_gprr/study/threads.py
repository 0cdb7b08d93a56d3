"""Sharing one machine's cores among the jobs of a sweep."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import joblib

from cvae_gprr.core.devices import thread_limit


@contextmanager
def fair_share(launcher: Any, config: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Under joblib or submitit's local executor, limit this job's threads and solver processes."""
    target = launcher["_target_"].lower()
    if "joblib" in target:
        jobs = launcher["n_jobs"]
        share = max(1, joblib.cpu_count() // (jobs if jobs > 0 else joblib.cpu_count()))
    elif "submitit" in target:
        share = launcher["cpus_per_task"] or 1
    else:
        yield config
        return
    data = config["data"] | {"jobs": share} if "jobs" in config["data"] else config["data"]
    with thread_limit(share):
        yield config | {"data": data}
