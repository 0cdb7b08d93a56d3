"""The five variants, and the settings that say how one is trained."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import accumulate
from typing import Any, NamedTuple

from cvae_gprr.core import checks, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.resources import CONFIGS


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
MODELS = (*VARIANTS, "auto", "gp")
SCALES = ("auto", "linear", "log")
LITTLE_NOISE = 1e-3
"""As a share of the field's variance."""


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


@dataclass(frozen=True)
class TunedRecipe:
    """The modulated network, SOAP, and bands calibrated on held-out snapshots."""

    name: str
    width: int
    depth: int
    ridges: int
    batch_snapshots: int
    batch_points: int | str
    learning_rate: float
    weight_prior: float
    steps: int | str
    max_latents: int
    gp_sample: int
    morph: bool = True

    def __post_init__(self) -> None:
        for key in ("width", "depth", "ridges", "batch_snapshots"):
            checks.whole(f"recipe.{key}", getattr(self, key), 1)
        checks.whole("recipe.max_latents", self.max_latents, 0)
        checks.whole("recipe.gp_sample", self.gp_sample, 3)
        checks.number("recipe.learning_rate", self.learning_rate)
        checks.number("recipe.weight_prior", self.weight_prior, zero=True)
        for key in ("steps", "batch_points"):
            if getattr(self, key) != "auto":
                checks.whole(f"recipe.{key} (unless it is auto)", getattr(self, key), 1)

    def batch_shape(self, noise: float) -> tuple[int, int]:
        """Snapshots and points. With little `noise`, the batches' scatter limits a fit."""
        if isinstance(self.batch_points, int):
            return self.batch_snapshots, self.batch_points
        return self.batch_snapshots, 64 if noise < LITTLE_NOISE else 32

    def step_count(self, runs: int, observations: int, noise: float) -> int:
        """Of a trial: more for more observations, and less `noise` (a share of the variance).

        With few `runs`, the gaps between them limit a fit however many points each has.
        """
        if isinstance(self.steps, int):
            return self.steps
        information = observations / max(noise, LITTLE_NOISE)
        most = 50 * (information / 1e6) ** 0.05 * min(max(runs / 60, 1), 8) ** 0.25
        return 50 * round(min(most, 10 + observations / 1500))


Recipe = PaperRecipe | TunedRecipe


def recipe_from(settings: Mapping[str, Any]) -> Recipe:
    kind = TunedRecipe if settings["name"] == "tuned" else PaperRecipe
    checks.known_keys("recipe.", settings, [field.name for field in fields(kind)])
    return kind(**{key: _plain(value) for key, value in settings.items()})


def load_recipe(name: str, overrides: Mapping[str, Any]) -> Recipe:
    """The recipe of `configs/recipe/<name>.yaml`, with some settings changed."""
    from omegaconf import OmegaConf  # A loaded model does without it.

    files = {path.stem: path for path in sorted((CONFIGS / "recipe").glob("*.yaml"))}
    checks.one_of("recipe", name, files)
    defaults: Any = OmegaConf.to_container(OmegaConf.load(files[name]))
    if "epochs" in overrides and "epochs" in defaults:
        defaults["steps"] = None  # They would overrule the epochs.
    return recipe_from({**defaults, **overrides})


def _plain(value: Any) -> Any:
    """NumPy's and torch's numbers, arrays and tuples, as Python's numbers and lists."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class Settings:
    """Everything but the data that determines a fit."""

    model: str
    recipe: Recipe
    seed: int = 0
    n_pod: int | str = "auto"
    pod_tolerance: float | None = None
    robust: bool = True
    scale: str | Mapping[str, str] = "auto"
    """One of `SCALES`, for all fields or by field."""
    sampled: bool = False
    """Whether the points were drawn from many more. See `streaming`."""

    def __post_init__(self) -> None:
        for key in ("model", "seed", "n_pod", "pod_tolerance"):
            object.__setattr__(self, key, _plain(getattr(self, key)))
        checks.one_of("model", self.model, MODELS)
        checks.whole("seed", self.seed, 0)
        checks.number("seed", self.seed, zero=True, below=2**32)
        if self.n_pod != "auto":
            checks.whole("n_pod (unless it is auto)", self.n_pod, 1)
        if self.pod_tolerance is not None:
            checks.number("pod_tolerance", self.pod_tolerance, below=1)
        if isinstance(self.scale, Mapping):
            object.__setattr__(self, "scale", {str(k): v for k, v in self.scale.items()})
        for scale in self.scale.values() if isinstance(self.scale, Mapping) else [self.scale]:
            checks.one_of("scale", scale, SCALES)

    def scales(self, fields: Sequence[str]) -> list[str]:
        if not isinstance(self.scale, Mapping):
            return [self.scale] * len(fields)
        places = names.locate(list(self.scale), fields, "The data", "field")
        given = dict(zip(places, self.scale.values(), strict=True))
        return [given.get(i, "auto") for i in range(len(fields))]

    @property
    def tuned(self) -> bool:
        """Whether the fit goes by candidates and bands, rather than as in the paper."""
        return isinstance(self.recipe, TunedRecipe) or self.model == "gp"

    @property
    def rank(self) -> int | None:
        """The rank, if it is fixed."""
        fixed = self.n_pod != "auto" and self.pod_tolerance is None
        return int(self.n_pod) if fixed else None
