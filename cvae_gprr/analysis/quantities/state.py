"""What a quantity is worked out from: K plausible fields, for each of S cases, at P points."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

REDUCTIONS = ("max", "min", "mean", "rms", "integral")


class Place(NamedTuple):
    field: str
    point: tuple[float, ...]


@dataclass
class State:
    """An axis along which an array does not vary may have length one."""

    cases: np.ndarray
    """(S, d)"""
    positions: np.ndarray
    """(S, P, m)"""
    weights: np.ndarray
    """(S, P)"""
    read: dict[str, np.ndarray]
    """(S, P): where they are, for the fields that lack some of the points."""
    fields: dict[str, np.ndarray]
    """(S, K, P)"""
    places: dict[Place, np.ndarray]
    """(S, K, 1)"""
    peaked: list[np.ndarray] = field(default_factory=list)
    """(S, K, P): each array whose maximum has been taken."""

    def select(self, rows: slice) -> "State":
        """The same points, without values, for some of the cases."""

        def some(x: np.ndarray) -> np.ndarray:
            return x if len(x) == 1 else x[rows]

        read = {name: some(x) for name, x in self.read.items()}
        return State(some(self.cases), some(self.positions), some(self.weights), read, {}, {})

    def level(self, name: str) -> np.ndarray:
        """Of a field that is the same everywhere."""
        first = self.read[name].argmax(1)[:, None, None] if name in self.read else [[[0]]]
        return np.take_along_axis(self.fields[name], np.asarray(first), 2)

    def reduced(self, kind: str, values: Any, over: Iterable[str]) -> np.ndarray:
        """(S, K, 1), over the points at which the fields `over` were read."""
        values = values * np.ones((1, 1, 1)) if np.ndim(values) < 3 else values
        masks = [self.read[name] for name in over if name in self.read]
        if kind in ("max", "min"):
            values = values if kind == "max" else -values
            values = reduce(lambda x, mask: np.where(mask[:, None], x, -np.inf), masks, values)
            self.peaked += [values] * (values.shape[2] > 1)
            return values.max(2, keepdims=True) * (1 if kind == "max" else -1)
        weights = reduce(np.multiply, masks, self.weights)[:, :, None]
        size = weights.sum(1, keepdims=True)
        values = values**2 if kind == "rms" else values
        total = values * size if values.shape[2] == 1 else values @ weights
        return (
            total
            if kind == "integral"
            else np.sqrt(total / size)
            if kind == "rms"
            else total / size
        )
