"""The Python interface: fit, predict, save, load."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch

from cvae_gprr.core import checks
from cvae_gprr.core.devices import resolve_device
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.prediction import Prediction
from cvae_gprr.core.snapshots import from_arrays
from cvae_gprr.fitting.model import fit_model
from cvae_gprr.fitting.recipes import Settings, load_recipe, recipe_from
from cvae_gprr.io.inputs import as_table, as_tensor, labels_of
from cvae_gprr.io.model_file import load_model, save_model
from cvae_gprr.model.model import Model
from cvae_gprr.report.summary import describe_model


class Surrogate:
    """A model of fields u(parameters, coordinates), learned from noisy snapshots.

    Args:
        model: `auto`, `cvae_gprr`, `gpr_rom`, `cvae`, `discrete` or `normal_prior`.
        recipe: `tuned`, `paper` or `smoke`.
        seed: Draws the weights, the batches and the held-out snapshots.
        device: `auto`, `cpu`, `cuda`, `cuda:N` or `mps`.
        n_pod: The number of latents, or `auto`.
        pod_tolerance: The paper's energy tolerance. If given, it overrules `n_pod`.
        options: Changes to the recipe, such as `{"steps": 20000}`.
    """

    def __init__(
        self,
        model: str = "auto",
        recipe: str = "tuned",
        seed: int = 0,
        *,
        device: str = "auto",
        n_pod: int | str = "auto",
        pod_tolerance: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self._settings = Settings(
            model, load_recipe(recipe, options or {}), seed, n_pod, pod_tolerance
        )
        self._device = resolve_device(str(device))
        self._fitted: Model | None = None

    def fit(
        self,
        parameters: Any,
        coordinates: Any,
        values: Any,
        *,
        parameter_names: Sequence[str] | None = None,
        coordinate_names: Sequence[str] | None = None,
        field_names: Sequence[str] | None = None,
    ) -> "Surrogate":
        """Learn from D snapshots of M points.

        Args:
            parameters: (D, d). A data frame's columns give the names.
            coordinates: (M, m), or (D, M, m) if each snapshot has its own points.
            values: (D, M) or (D, M, fields), with NaN for missing readings.
        """
        snapshots = from_arrays(
            parameters,
            coordinates,
            values,
            labels_of(parameters) if parameter_names is None else parameter_names,
            labels_of(coordinates) if coordinate_names is None else coordinate_names,
            field_names,
        )
        model = fit_model(snapshots, self._settings, self._device)
        model.about["field_axis"] = np.ndim(values) == 3
        self._fitted = model
        return self

    def predict(
        self, parameters: Any, coordinates: Any = None, *, mean_only: bool = False
    ) -> Prediction:
        """The mean and two deviations, each (S, P) or (S, P, fields) like the training values.

        Args:
            parameters: (S, d). A data frame or a dictionary is matched by name.
            coordinates: (P, m). By default, the training points.
            mean_only: Skip the cost of the deviations.
        """
        result = self._model.predict(*self._inputs(parameters, coordinates), mean_only=mean_only)
        parts = (result.mean,) if mean_only else (result.mean, result.std, result.field_std)
        return Prediction(*map(self._laid_out, parts))

    def sample(
        self,
        parameters: Any,
        coordinates: Any = None,
        *,
        draws: int = 1,
        noise: bool = False,
        seed: int = 0,
    ) -> np.ndarray:
        """Plausible fields, (draws, S, P) or (draws, S, P, fields).

        Their spread is `field_std` or, with `noise`, `std`.
        """
        checks.whole("draws", draws, 1)
        inputs = self._inputs(parameters, coordinates)
        return self._laid_out(self._model.sample(*inputs, draws=draws, noise=noise, seed=seed))

    def predict_torch(self, parameters: Any, coordinates: Any = None) -> torch.Tensor:
        """The mean as a float64 tensor, differentiable in the parameters and the coordinates.

        Either may be a tensor, or a list or dictionary that holds tensors.
        """
        points = self._model.points if coordinates is None else coordinates
        mean = self._model.mean(
            as_tensor("parameters", parameters, self.parameter_names),
            as_tensor("coordinates", points, self.coordinate_names),
        )
        on_gpu = isinstance(parameters, torch.Tensor) and parameters.is_cuda
        return self._laid_out(mean.to(parameters.device) if on_gpu else mean)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one HDF5 file. A failed write leaves an earlier file whole."""
        save_model(self._model, Path(path))

    @classmethod
    def load(cls, path: str | PathLike[str], *, device: str = "auto") -> "Surrogate":
        surrogate = cls(device=device)
        surrogate._fitted = load_model(Path(path), surrogate._device)
        stored = surrogate._fitted.about["settings"]
        surrogate._settings = Settings(**stored | {"recipe": recipe_from(stored["recipe"])})
        return surrogate

    def summary(self) -> str:
        """What was fitted, which model each field got and why, and the held-out scores."""
        return describe_model(self._model)

    @property
    def parameter_names(self) -> list[str]:
        return list(self._model.parameter_names)

    @property
    def coordinate_names(self) -> list[str]:
        return list(self._model.coordinate_names)

    @property
    def field_names(self) -> list[str]:
        return list(self._model.fields)

    @property
    def coordinates(self) -> np.ndarray:
        """(M, m): where predictions are made by default."""
        return self._model.points.copy()

    @property
    def _model(self) -> Model:
        if self._fitted is None:
            raise InputError(
                "This surrogate has not been fitted. Call fit or Surrogate.load first."
            )
        return self._fitted

    def _inputs(self, parameters: Any, coordinates: Any) -> tuple[np.ndarray, np.ndarray]:
        cases = as_table("parameters", parameters, self.parameter_names)
        if coordinates is None:
            return cases, self._model.points
        return cases, as_table("coordinates", coordinates, self.coordinate_names)

    def _laid_out(self, array: Any) -> Any:
        has_axis = self._model.about.get("field_axis", len(self._model.fields) > 1)
        return array if has_axis else array[..., 0]
