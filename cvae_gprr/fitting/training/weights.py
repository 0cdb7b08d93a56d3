"""A model's networks as torch trains them. Their mathematics is in `model/`."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import nn

from cvae_gprr.core.tensors import Tensor
from cvae_gprr.model.modulated import ModulatedNetwork

_GLOBAL_STATE = threading.RLock()


class Trainable(nn.Module):
    """The `weights` of a part in single precision. Its other arrays follow them to the device."""

    def __init__(self, part: Any) -> None:
        super().__init__()
        self.part = part
        self.weights = nn.ParameterList(torch.tensor(x).float() for x in part.weights.values())
        own = {field.name: getattr(part, field.name) for field in fields(part)}
        for name, array in own.items():
            if isinstance(array, np.ndarray):
                self.register_buffer(name, torch.tensor(array).float(), persistent=False)

    @cached_property
    def traced(self) -> Any:
        """The part, with tensors for arrays. Ask for it only once this is on its device."""
        weights = dict(zip(self.part.weights, map(Tensor, self.weights.parameters()), strict=True))
        others = {name: Tensor(x) for name, x in self.named_buffers()}
        return replace(self.part, weights=weights, **others)

    def trained(self) -> Any:
        """In double precision, or the small steps of optimisers' differences would be lost."""
        arrays = (weight.detach().cpu().double().numpy() for weight in self.weights)
        return replace(self.part, weights=dict(zip(self.part.weights, arrays, strict=True)))

    def forward(
        self, latents: torch.Tensor, parameters: torch.Tensor, sites: torch.Tensor | None
    ) -> list[torch.Tensor | None]:
        """As a likelihood. No `sites` means all training points."""
        network = self.traced
        embedding = None if sites is None else network.embed(Tensor(sites))
        moments = network.decode(Tensor(latents), Tensor(parameters), embedding)
        return [None if x is None else x.held for x in moments]


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """For first weights: float32 from `seed`, with torch's global state put back after."""
    with _GLOBAL_STATE, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        dtype = torch.get_default_dtype()
        torch.set_default_dtype(torch.float32)
        try:
            yield
        finally:
            torch.set_default_dtype(dtype)


def relu_weights(sizes: list[int]) -> dict[str, np.ndarray]:
    return {
        f"network.layers.{i}.{name}": weight.detach().numpy()
        for i, size in enumerate(pairwise(sizes))
        for name, weight in nn.Linear(*size).named_parameters()
    }


def drawn(inputs: int, outputs: int, gain: float) -> np.ndarray:
    return (gain * torch.randn(outputs, inputs) / inputs**0.5).numpy()


def modulated(
    rank: int, parameters: int, width: int, depth: int, ridges: np.ndarray, walls: np.ndarray
) -> ModulatedNetwork:
    dimensions, encoder = ridges.shape[1] - 1, 4 * width // 3
    weights = {
        "point_hidden": drawn(len(ridges) + len(walls) + dimensions + 1, encoder, 1.0),
        "point_output": drawn(encoder + dimensions + 1, width, 1.0),
        "case_first": drawn(parameters + rank + 1, encoder, 1.0),
        "case_second": drawn(encoder + 1, encoder, 1.5),
        "modulation": drawn(encoder + parameters + 1, 2 * width, 0.5),
        "readout": drawn(encoder + parameters + 1, width + 2, 0.05),
        "biases": np.zeros((depth, width)),
        **{f"shared.{i}": drawn(width, width, 1.5) for i in range(depth)},
    }
    return ModulatedNetwork(weights, ridges, walls)
