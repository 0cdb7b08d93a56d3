"""A fully connected ReLU network."""

from itertools import pairwise
from typing import Any

import torch
from torch import nn


class ReluNetwork(nn.Module):
    """Maps (batch, sizes[0]) to (batch, sizes[-1])."""

    def __init__(self, sizes: list[int]) -> None:
        super().__init__()
        self.layers = nn.ModuleList(nn.Linear(*size) for size in pairwise(sizes))
        self.register_load_state_dict_pre_hook(_unpack_version_1)

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        for index, layer in enumerate(self.layers):
            hidden = layer(hidden.relu_() if index else hidden)
        return hidden


def _unpack_version_1(network: Any, state: dict[str, torch.Tensor], prefix: str, *_: Any) -> None:
    """Version 1 model files hold one flat tensor: a matrix [W | b] per layer, end to end."""
    if (flat := state.pop(f"{prefix}weights", None)) is None:
        return
    sizes = [layer.weight.numel() + layer.bias.numel() for layer in network.layers]
    for i, (layer, piece) in enumerate(zip(network.layers, flat.split(sizes), strict=True)):
        matrix = piece.view(layer.out_features, -1)
        state[f"{prefix}layers.{i}.weight"] = matrix[:, :-1]
        state[f"{prefix}layers.{i}.bias"] = matrix[:, -1]
