"""The five variants, and the settings that say how one is trained."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import accumulate
from typing import Any, NamedTuple

from omegaconf import OmegaConf

from cvae_gprr import checks
from cvae_gprr.errors import InputError
from cvae_gprr.resources import CONFIGS


class Variant(NamedTuple):
    recognition: str
    likelihood: str


VARIANTS = {
    "cvae_gprr": Variant("gp", "pointwise"),
    "cvae": Variant("encoder", "pointwise"),
    "discrete": Variant("gp", "discrete"),
    "gpr_rom": Variant("gp", "basis"),
    "normal_prior": Variant("prior", "pointwise"),
}
MODELS = (*VARIANTS, "auto")


@dataclass(frozen=True)
class PaperRecipe:
    """ReLU layers, Adam in stages of constant learning rate, and the Gaussian likelihood."""

    name: str
    width: int
    depth: int
    batch_size: int
    learning_rates: list[float]
    epochs: list[int] | None
    steps: list[int] | None
    draws: int

    def __post_init__(self) -> None:
        for key in ("width", "depth", "batch_size", "draws"):
            checks.whole(f"recipe.{key}", getattr(self, key), 1)
        key = "epochs" if self.steps is None else "steps"
        lengths, rates = getattr(self, key), self.learning_rates
        if not (isinstance(lengths, list) and isinstance(rates, list)) or not (
            0 < len(lengths) == len(rates)
        ):
            raise InputError(
                f"recipe.{key} and recipe.learning_rates must be lists with one entry per stage, "
                f"not {lengths} and {rates}."
            )
        for length, rate in zip(lengths, rates, strict=True):
            checks.whole(f"recipe.{key}", length, 1)
            checks.number("recipe.learning_rates", rate)

    def stage_ends(self, observations: int) -> list[int]:
        """The step at which each stage ends, the same for every variant."""
        per_epoch = math.ceil(observations / self.batch_size)
        return list(accumulate(self.steps or [per_epoch * n for n in self.epochs or []]))


Recipe = PaperRecipe


def recipe_from(settings: Mapping[str, Any]) -> Recipe:
    kind = PaperRecipe
    checks.known_keys("recipe.", settings, [field.name for field in fields(kind)])
    return kind(**settings)


def load_recipe(name: str, overrides: Mapping[str, Any]) -> Recipe:
    """The recipe of `configs/recipe/<name>.yaml`, with some settings changed."""
    files = {path.stem: path for path in sorted((CONFIGS / "recipe").glob("*.yaml"))}
    checks.one_of("recipe", name, files)
    defaults: Any = OmegaConf.to_container(OmegaConf.load(files[name]))
    return recipe_from({**defaults, **overrides})


def check_rank_settings(n_pod: int | str, pod_tolerance: float | None) -> None:
    if n_pod != "auto":
        checks.whole("n_pod (unless it is auto)", n_pod, 1)
    if pod_tolerance is not None:
        checks.number("pod_tolerance", pod_tolerance, below=1)
