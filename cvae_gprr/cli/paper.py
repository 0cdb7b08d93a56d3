"""`cvae-gprr paper`"""

import json
import re
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from cvae_gprr.core import checks
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.devices import resolve_device
from cvae_gprr.core.errors import InputError
from cvae_gprr.paper.publish import publish
from cvae_gprr.paper.reproduction import Reproduction
from cvae_gprr.paper.sweep import LAUNCHERS, sweep
from cvae_gprr.paper.timing import time_diffusion
from cvae_gprr.study import experiments
from cvae_gprr.study.config import check
from cvae_gprr.study.identity import PLACEMENT


def reproduce(options: Namespace) -> None:
    checks.one_of("--launcher", options.launcher, LAUNCHERS)
    if options.jobs is not None:
        checks.whole("--jobs", options.jobs, 1)
    seeds = None if options.seeds is None else _seeds(options.seeds)
    targets = _targets([word for word in options.targets if "=" not in word])
    for_hydra = [word for word in options.targets if re.match(r"\+*hydra[./].*=", word)]
    overrides = [word for word in options.targets if "=" in word and word not in for_hydra]

    # Only the paper's own settings may write to outputs/paper.
    changed = any(word.partition("=")[0] not in PLACEMENT for word in overrides)
    suffix = f"-{options.recipe}" * (options.recipe != "paper") + "-modified" * changed
    study = Reproduction(
        options.recipe, seeds, options.output or Path(f"outputs/paper{suffix}"), overrides
    )
    jobs = list({job.record.name: job for target in targets for job in study.jobs(target)}.values())
    pending = [job for job in jobs if job.record.status != "done"]
    print(f"{len(jobs) - len(pending)} of {len(jobs)} runs are done.", flush=True)
    if options.dry_run:
        for job in pending:
            print(f"{job.record.status}: {' '.join(job.overrides)}")
        return

    if not options.report_only:
        for job in pending:
            check(job.config)
            if "slurm" not in options.launcher:
                resolve_device(job.config["device"])
        if pending:
            sweep(
                pending, launcher=options.launcher, at_once=options.jobs, hydra_overrides=for_hydra
            )
        timing = study.folder / "timing.json"
        if "timing" in targets and (targets == ["timing"] or not timing.exists()):
            measured = time_diffusion(study.job(experiment="diffusion").config)
            write_text(timing, json.dumps(measured, indent=1) + "\n")
    print("", *publish(study, targets).values(), f"See {study.folder / 'README.md'}", sep="\n")
    if failed := [job for job in pending if job.record.failure]:
        sys.exit(
            "\n".join(f"Failed: {' '.join(job.overrides)}: {job.record.failure}" for job in failed)
        )


def _seeds(text: str) -> list[int]:
    if not re.fullmatch(r"\d+([, ]+\d+)*", text):
        raise InputError(f"--seeds must be a list such as 0,1,2, not {text!r}.")
    return list(dict.fromkeys(map(int, re.findall(r"\d+", text))))


def _targets(words: Sequence[str]) -> list[str]:
    groups = {"tables": [f"table{n}" for n in range(1, 11)], "figures": experiments.figure_names()}
    known = [*groups["tables"], *groups["figures"], "timing"]
    for word in words:
        checks.one_of("A target", word, [*groups, *known])
    return list(dict.fromkeys(name for word in words for name in groups.get(word, [word]))) or known
