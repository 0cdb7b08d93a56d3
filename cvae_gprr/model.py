from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from cvae_gprr.fitting import fit_field
from cvae_gprr.parts import Scaler


@dataclass(frozen=True)
class Prediction:
    mean: np.ndarray
    std: np.ndarray
    field_std: np.ndarray


class Model:
    def __init__(self, snapshots: Any, checkpoints: Any, **settings: Any) -> None:
        self.parameter_scaler = Scaler.fit(snapshots.parameters)
        self.coordinate_scaler = Scaler.fit(snapshots.coordinates)
        scaled = self._scaled(snapshots.parameters, snapshots.coordinates)
        self.fields = {
            name: fit_field(*scaled, snapshots.values[..., i], checkpoint=checkpoints(i), **settings)
            for i, name in enumerate(snapshots.field_names)
        }

    def _scaled(self, parameters: np.ndarray, coordinates: np.ndarray) -> tuple[Any, Any]:
        return (
            self.parameter_scaler(torch.tensor(parameters)),
            self.coordinate_scaler(torch.tensor(coordinates)),
        )

    def predict(self, parameters: np.ndarray, coordinates: np.ndarray, draws: Any = None) -> Prediction:
        scaled = self._scaled(parameters, coordinates)
        moments = [field.predict(*scaled, draws) for field in self.fields.values()]
        return Prediction(*(torch.stack(moment, -1).numpy() for moment in zip(*moments, strict=True)))
