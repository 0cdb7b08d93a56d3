"""The mathematics of a model, run by torch: for training, for gradients and on a GPU."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.autograd.forward_ad import unpack_dual
from torch.nn import functional

from cvae_gprr.core.arrays import Traced


class Tensor(Traced):
    """NumPy arrays that meet it take its type and its device."""

    def __init__(self, held: torch.Tensor) -> None:
        self.held, self.shape = held, held.shape

    def apply(self, name: str, *arguments: Any, **options: Any) -> "Tensor":
        operation = _OPERATIONS.get(name) or getattr(torch, name)
        return Tensor(operation(*map(self._operand, arguments), **options))

    def _operand(self, x: Any) -> Any:
        if isinstance(x, Tensor):
            return x.held
        if isinstance(x, np.ndarray | np.generic):
            dtype = torch.bool if x.dtype == bool else self.held.dtype
            return torch.tensor(np.asarray(x, order="C"), dtype=dtype, device="cpu").to(
                self.held.device
            )
        return x

    @property
    def numbers(self) -> np.ndarray:
        """Inside `torch.func`'s transforms, tensors have no storage to share."""
        try:
            return self.held.detach().cpu().numpy()
        except RuntimeError:
            return np.array(self.held.tolist())

    @property
    def moving(self) -> bool:
        """Whether a derivative, backward or forward, is being taken with respect to it."""
        return self.held.requires_grad or unpack_dual(self.held).tangent is not None


def _combine(x: torch.Tensor, weights: Any) -> torch.Tensor:
    entries = weights.tocoo()
    terms = x[:, torch.tensor(entries.col).long()] * x.new_tensor(entries.data)
    total = x.new_zeros(len(x), weights.shape[0])
    return total.index_add(1, torch.tensor(entries.row).long(), terms)


def _gather(x: torch.Tensor, rows: np.ndarray) -> torch.Tensor:
    """By `index_select`, whose gradient is several times as fast as that of indexing."""
    count, size, width = x.shape
    index = rows.reshape(len(rows), -1) + size * np.arange(count)[:, None]
    found = x.reshape(-1, width).index_select(0, torch.from_numpy(index.ravel()).to(x.device))
    return found.reshape(count, *rows.shape[1:], width)


_OPERATIONS: dict[str, Callable[..., torch.Tensor]] = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": torch.pow,
    "maximum": lambda a, b: a.clamp(min=b),
    "minimum": lambda a, b: a.clamp(max=b),
    "equal": lambda a, b: (a == b).to(a.dtype),
    "concatenate": lambda *arrays, axis: torch.cat(arrays, axis),
    "index": lambda x, key: x[key],
    "sum": lambda x, axis: x.sum(axis),
    "reshape": lambda x, shape: x.reshape(shape),
    "linear": functional.linear,
    "affine": lambda x, matrix: functional.linear(functional.pad(x, (0, 1), value=1.0), matrix),
    "silu": functional.silu,
    "softplus": functional.softplus,
    "combine": _combine,
    "gather": _gather,
    "like": lambda _, constant: constant,
    "cholesky": lambda gram, nugget: torch.linalg.cholesky(
        gram + nugget * torch.eye(len(gram), dtype=gram.dtype)
    ),
    "whiten": lambda x, root: torch.linalg.solve_triangular(root, x.T, upper=False).T,
}
