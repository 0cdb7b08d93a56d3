"""The Hydra entry point."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cvae_gprr.core.checks import suggestion
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.resources import CONFIGS
from cvae_gprr.core.streams import safe_streams
from cvae_gprr.io.files import optional
from cvae_gprr.study import gpus
from cvae_gprr.study.identity import flatten, resolved, run_name

# A launcher's workers import this module to find `task`, and so register the resolver too.
OmegaConf.register_new_resolver(
    "run_name", lambda *, _root_: run_name(resolved(_root_)), replace=True
)


def task(config: DictConfig) -> None:
    # Imported here, so that `--help` and `--cfg` need no torch.
    from cvae_gprr.study import console
    from cvae_gprr.study.run import run
    from cvae_gprr.study.threads import fair_share

    runtime, plain = HydraConfig.get(), resolved(config)
    folder = Path(runtime.runtime.output_dir)
    # A launcher's worker has streams of its own.
    with (
        safe_streams(),
        gpus.own_gpu(runtime.launcher, plain["device"], folder.parent) as device,
        fair_share(runtime.launcher, plain | {"device": device}) as placed,
    ):
        console.announce(placed, folder)
        console.conclude(placed, run(placed, folder))


def launch(arguments: Sequence[str], config_name: str = "config") -> None:
    """Run Hydra on command-line `arguments`, with its errors as `InputError`."""
    if any(re.match(r"\+*hydra/launcher=(slurm|submitit)", word) for word in arguments):
        optional("hydra_plugins.hydra_submitit_launcher", "slurm", "hydra-submitit-launcher")
    entry = hydra.main(str(CONFIGS), config_name, version_base="1.3")(task)
    # Without HYDRA_FULL_ERROR, Hydra prints every failure as a traceback and exits.
    with (
        patch.object(sys, "argv", ["cvae-gprr run", *_obeying_epochs(arguments)]),
        patch.dict(os.environ, HYDRA_FULL_ERROR="1", **gpus.hand_down()),
    ):
        try:
            entry()
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(_explain(error)) from error


def compose(overrides: Sequence[str]) -> dict[str, Any]:
    """The resolved config of one run."""
    try:
        with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
            return resolved(hydra.compose("config", _obeying_epochs(overrides)))
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(error)) from error


def _obeying_epochs(arguments: Sequence[str]) -> list[str]:
    """Epochs that are asked for replace a recipe's own steps, which would overrule them."""
    words = list(arguments)
    if not any(re.match(r"[+~]*recipe\.steps\b", word) for word in words):
        for i, word in enumerate(words):
            if re.match(r"\+*recipe\.epochs=(?!null$)", word):
                return [*words[: i + 1], "recipe.steps=null", *words[i + 1 :]]
    return words


def _explain(error: Exception) -> str:
    text = str(error).strip() or str(error.__cause__)
    if isinstance(error, MissingConfigException) and error.options:
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        options = [option for option in error.options if option != "common"]
        return f"{group} must be one of {', '.join(options)}, not {choice!r}."
    if key := re.match(r"Could not override '(.+?)'", text):
        known = {*flatten(compose([])), "model", "recipe"} - {key[1]}
        return f"Unknown setting {key[1]}.{suggestion(key[1], known)} Add --cfg job to list them."
    return text.splitlines()[0]
