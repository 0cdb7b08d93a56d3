"""Hand unfinished runs to one of Hydra's launchers."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import joblib
from omegaconf import OmegaConf

from cvae_gprr.paper.reproduction import Job
from cvae_gprr.study.main import launch

LAUNCHERS = ("joblib", "basic", "slurm_gpu", "submitit_slurm", "submitit_local")


def sweep(
    jobs: Sequence[Job], *, launcher: str, at_once: int | None, hydra_overrides: Sequence[str]
) -> None:
    """A run that fails leaves that in its record, and the others go on."""
    folder = jobs[0].record.folder.parent.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    arguments = [
        f"hydra/launcher={launcher}",
        f"hydra.sweep.dir={json.dumps(str(folder), ensure_ascii=False)}",
    ]
    if launcher == "joblib":
        arguments.append(f"hydra.launcher.n_jobs={min(at_once or joblib.cpu_count(), len(jobs))}")
    # Inside the output folder, which a cluster's nodes can see.
    with tempfile.TemporaryDirectory(prefix=".jobs-", dir=folder) as scratch:
        group = Path(scratch, "job")
        group.mkdir()
        for job in jobs:
            job.record.forget_failure()
            text = "# @package _global_\n" + OmegaConf.to_yaml(job.config)
            (group / f"{job.record.name}.yaml").write_text(text, encoding="utf-8")
        names = ",".join(job.record.name for job in jobs)
        try:
            launch(
                ["-m", "--config-dir", scratch, f"job={names}", *arguments, *hydra_overrides],
                "sweep",
            )
        except Exception:
            # Hydra raises the first failure once all jobs have ended.
            if not any(job.record.failure for job in jobs):
                raise
