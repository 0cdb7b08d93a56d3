"""Sharing one machine's cores among the jobs of a sweep."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import joblib
import torch
from threadpoolctl import threadpool_limits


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
    before = torch.get_num_threads()
    torch.set_num_threads(share)
    try:
        with threadpool_limits(share):
            yield (
                config | {"data": config["data"] | {"jobs": share}}
                if "jobs" in config["data"]
                else config
            )
    finally:
        torch.set_num_threads(before)
