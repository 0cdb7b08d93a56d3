"""What the parts of a model share: they can be written as a tree of arrays and read back."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn
from torch.autograd.forward_ad import unpack_dual
from torch.overrides import TorchFunctionMode

from cvae_gprr.core import limits
from cvae_gprr.core.devices import plain_torch
from cvae_gprr.core.tree import Tree

_GLOBAL_STATE = threading.RLock()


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
            elif isinstance(value, list) and value and isinstance(value[0], Part):
                setattr(self, name, nn.ModuleList(value))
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
        with plain_torch(), seeded(0):
            arguments, weights = to_tensors(tree["arguments"]), to_tensors(tree["weights"])
            # Some parts have a rank but no weights, and allocate only when they predict.
            if arguments.get("rank", 0) > limits.MAX_SNAPSHOTS:
                raise ValueError(f"it claims a rank of {arguments['rank']:,}")
            with _NoLargerThan(weights):
                part = Part.kinds[tree["kind"]](**arguments)
            part.load_state_dict(weights)
        return part.requires_grad_(False)


class _NoLargerThan(TorchFunctionMode):
    """Stops a constructor before it makes far more weights than were stored for it."""

    def __init__(self, weights: Tree) -> None:
        self.left = 10**6 + sum(weight.numel() for weight in weights.values())

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in (torch.empty, torch.randn, torch.zeros):
            # Even an empty layer takes room.
            self.left -= 200 + torch.Size(args[0] if isinstance(args[0], tuple) else args).numel()
            if self.left < 0:
                raise ValueError("a network claims more weights than the file holds")
        return func(*args, **kwargs or {})


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """For making modules: float32 weights from `seed`, with torch's global state put back after."""
    with _GLOBAL_STATE, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        dtype = torch.get_default_dtype()
        torch.set_default_dtype(torch.float32)
        try:
            yield
        finally:
            torch.set_default_dtype(dtype)


def numbers_in(tensor: torch.Tensor) -> np.ndarray:
    """A tensor's values. Inside `torch.func`'s transforms, tensors have no storage to share."""
    try:
        return tensor.detach().cpu().numpy()
    except RuntimeError:
        return np.array(tensor.tolist())


def is_constant(tensor: torch.Tensor) -> bool:
    """Whether no derivative, backward or forward, is being taken with respect to `tensor`."""
    return not tensor.requires_grad and unpack_dual(tensor).tangent is None


def to_arrays(tree: Any) -> Any:
    if isinstance(tree, Part):
        return tree.to_tree()
    if isinstance(tree, nn.ModuleList):
        return {"kind": "list", "items": to_arrays(dict(enumerate(tree)))}
    if isinstance(tree, dict):
        return {str(key): to_arrays(value) for key, value in tree.items()}
    return tree.detach().cpu().numpy() if isinstance(tree, torch.Tensor) else tree


def to_tensors(tree: Any) -> Any:
    if isinstance(tree, dict) and tree.get("kind") == "list":
        return [Part.from_tree(tree["items"][str(i)]) for i in range(len(tree["items"]))]
    if isinstance(tree, dict) and "kind" in tree:
        return Part.from_tree(tree)
    if isinstance(tree, dict):
        return {key: to_tensors(value) for key, value in tree.items()}
    return torch.tensor(tree) if isinstance(tree, np.ndarray) else tree
