"""What the parts of a model share: they can be written as a tree of arrays and read back."""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn

from cvae_gprr.io.tree import Tree


class Part(nn.Module):
    """A module that its constructor's arguments and its weights determine.

    The `kind` of a subclass and the names of its arguments and weights are in users' model files,
    so changing one needs a new format version.
    """

    kinds: ClassVar[dict[str, type["Part"]]] = {}
    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls.kind = kind
            Part.kinds[kind] = cls

    def __init__(self, **arguments: Any) -> None:
        super().__init__()
        self._arguments = list(arguments)
        for name, value in arguments.items():
            if isinstance(value, torch.Tensor):
                self.register_buffer(name, value.contiguous(), persistent=False)
            else:
                setattr(self, name, value)

    def to_tree(self) -> Tree:
        arguments = {name: getattr(self, name) for name in self._arguments}
        return {
            "kind": self.kind,
            "arguments": to_arrays(arguments),
            "weights": to_arrays(self.state_dict()),
        }

    @staticmethod
    def from_tree(tree: Tree) -> Any:
        with torch.random.fork_rng(devices=[]):
            part = Part.kinds[tree["kind"]](**to_tensors(tree["arguments"]))
        part.load_state_dict(to_tensors(tree["weights"]))
        return part.requires_grad_(False)


def to_arrays(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {str(key): to_arrays(value) for key, value in tree.items()}
    return tree.detach().cpu().numpy() if isinstance(tree, torch.Tensor) else tree


def to_tensors(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: to_tensors(value) for key, value in tree.items()}
    return torch.tensor(tree) if isinstance(tree, np.ndarray) else tree
