"""Checkpoints: everything that a killed run needs to go on to the same result."""

import contextlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from cvae_gprr.core.tree import DAMAGE, read_tree, write_tree


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    key: str
    """Identifies the run. A file with another key is ignored, as is a damaged one."""
    seconds: float = 30.0
    """The time between saves."""
    recovered: list[float] = field(default_factory=list)
    """The seconds of training that this checkpoint and its parts have saved from being redone."""

    def part(self, name: str) -> "Checkpoint":
        return replace(self, path=self.path.with_stem(f"{self.path.stem}-{name}"))

    def remove(self) -> None:
        for path in self.path.parent.glob(f"{self.path.stem}*{self.path.suffix}"):
            path.unlink(missing_ok=True)


@dataclass
class TrainingState:
    model: nn.Module
    optimizer: torch.optim.Optimizer
    generator: torch.Generator
    history: list[tuple[int, float]]
    """Pairs of a step and the mean loss since the pair before."""
    seconds: float = 0.0

    @property
    def step(self) -> int:
        return self.history[-1][0] if self.history else 0

    def _key(self, checkpoint: Checkpoint) -> str:
        """Another device has another generator, and another release may have other weights."""
        shapes = {name: list(weight.shape) for name, weight in self.model.state_dict().items()}
        return f"{checkpoint.key} {self.generator.device.type} {shapes}"

    def save(self, checkpoint: Checkpoint) -> None:
        tree = {
            "key": self._key(checkpoint),
            "model": self.model.state_dict(),
            "optimizer": self.optimizer.state_dict()["state"],
            "generator": self.generator.get_state(),
            "history": np.array(self.history),
            "seconds": self.seconds,
        }
        write_tree(checkpoint.path, _arrays(tree))

    def restore(self, checkpoint: Checkpoint) -> None:
        tree = {}
        with contextlib.suppress(*DAMAGE):
            tree = _tensors(read_tree(checkpoint.path))
        if tree.get("key") != self._key(checkpoint):
            return
        self.model.load_state_dict(tree["model"])
        state = {int(index): entry for index, entry in tree["optimizer"].items()}
        self.optimizer.load_state_dict(self.optimizer.state_dict() | {"state": state})
        self.generator.set_state(tree["generator"])
        self.history = [(int(step), loss) for step, loss in tree["history"].tolist()]
        self.seconds = tree["seconds"]
        checkpoint.recovered.append(self.seconds)


def _arrays(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {str(key): _arrays(value) for key, value in tree.items()}
    return tree.detach().cpu().numpy() if isinstance(tree, torch.Tensor) else tree


def _tensors(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _tensors(value) for key, value in tree.items()}
    return torch.tensor(tree) if isinstance(tree, np.ndarray) else tree
