"""A run is identified by its resolved config, less the keys that only say where it runs."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from omegaconf import DictConfig, OmegaConf

from cvae_gprr.core.errors import InputError
from cvae_gprr.problems.solver.dataset import SolverConfig
from cvae_gprr.study import custom

PLACEMENT = {"device", "data.cache", "data.jobs", "data.path"}
LATER = {"scale": "auto", "data.groups": None}
LATER |= dict.fromkeys(["data.fidelity", "data.inputs", "data.input_coordinates"])
"""Keys that stored runs do not have. At these defaults, they leave a run's name as it was."""


def resolved(config: DictConfig) -> dict[str, Any]:
    """Plain Python values, without Hydra's own section."""
    items = {str(key): config[key] for key in config if key != "hydra"}
    return {
        key: OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
        for key, value in items.items()
    }


def run_name(config: Mapping[str, Any]) -> str:
    """A folder name such as `morlet-cvae_gprr-paper-0123456789`."""
    flat = flatten(config)
    settings = {key: value for key, value in flat.items() if key not in PLACEMENT}
    settings = {key: x for key, x in settings.items() if (key, x) not in LATER.items()}
    if settings.get("data.stand_in") and flat["data.path"] is not None:
        settings["data.stand_in"] = False  # A path overrules the stand-in.
    if flat["data.name"] == "file":
        settings["data.stamps"] = custom.stamps(config["data"])
    if flat["data.name"] == "solver":
        settings = {key: x for key, x in settings.items() if not key.startswith("data.bounds")}
        settings["data.solver"] = _solver(config["data"])
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
    return f"{flat['experiment']}-{flat['model.name']}-{flat['recipe.name']}-{digest[:10]}"


def _solver(data: Mapping[str, Any]) -> Any:
    """The function's version, and the bounds in their order, which decides the design."""
    known: dict[str, Any] = {field.name: data.get(field.name) for field in fields(SolverConfig)}
    try:
        config = SolverConfig(**known)
        bounds = [[name, *map(float, ends)] for name, ends in config.bounds.items()]
        return [config.code().digest, bounds]
    except InputError:
        return None  # The run itself will say what is wrong.


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys, with whole numbers as ints, so that `noise=0` and `noise=0.0` are one run."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = (
                int(value) if isinstance(value, float) and value % 1 == 0 else value
            )
    return flat
