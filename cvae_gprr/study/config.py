"""A resolved Hydra config, checked before anything is solved or trained."""

from dataclasses import dataclass, fields
from typing import Any

from cvae_gprr.core import checks, limits
from cvae_gprr.core.errors import InputError
from cvae_gprr.fitting.recipes import Settings, recipe_from
from cvae_gprr.fitting.recognition.pod import check_rank
from cvae_gprr.problems.datasets import DataConfig
from cvae_gprr.problems.solver.dataset import SolverConfig
from cvae_gprr.study.custom import FileConfig

KEYS = (
    *("experiment", "data", "model", "recipe"),
    *("noise", "seed", "n_train", "n_pod", "pod_tolerance", "scale", "device"),
)


@dataclass(frozen=True)
class RunConfig:
    data: DataConfig | FileConfig | SolverConfig
    settings: Settings
    noise: float
    n_train: int | None
    test_draws: int


def check(config: dict[str, Any]) -> RunConfig:
    checks.known_keys("", config, KEYS)
    checks.known_keys("model.", config["model"], ["name", "test_draws"])
    checks.whole("model.test_draws", config["model"]["test_draws"], 1)
    checks.number("noise", config["noise"], zero=True)
    kind: Any = {"file": FileConfig, "solver": SolverConfig}.get(config["data"]["name"], DataConfig)
    checks.known_keys("data.", config["data"], [field.name for field in fields(kind)])
    data, n_train = kind(**config["data"]), config["n_train"]
    settings = Settings(
        config["model"]["name"],
        recipe_from(config["recipe"]),
        config["seed"],
        config["n_pod"],
        config["pod_tolerance"],
        scale=config.get("scale", "auto"),
    )
    if not isinstance(data, FileConfig) or n_train is not None:
        checks.whole("n_train", n_train, 3)
    if isinstance(data, SolverConfig):
        limits.check_count("snapshots", n_train + data.n_test, limits.MAX_SNAPSHOTS)
        if settings.rank is not None and settings.rank >= n_train:
            raise InputError(f"n_pod={settings.rank} is too high for n_train={n_train}.")
    if isinstance(data, DataConfig):
        limits.check_count("snapshots", n_train, limits.MAX_SNAPSHOTS)
        limits.check_shape(
            "The data set", (max(n_train, data.n_pool) + data.n_test, data.fine_points)
        )
        if settings.rank is not None:
            check_rank(settings.rank, n_train, data.coarse_points)
    return RunConfig(data, settings, config["noise"], n_train, config["model"]["test_draws"])
