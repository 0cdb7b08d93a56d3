"""The compact form of a mean at fixed points: all that the parameters do not change is done."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, Protocol

import numpy as np

from cvae_gprr.core.arrays import Array, beside, combine
from cvae_gprr.core.parts import Part
from cvae_gprr.core.scaling import FieldData

Function = Callable[[Array], Array]
"""Of standardised parameters (S, d)."""


@dataclass(frozen=True)
class Sites:
    """Where a mean is wanted, and how it may be worked out."""

    coordinates: Array
    """(P, m), standardised."""
    rows: np.ndarray | None = None
    """Which of the training points they are, if that is known."""
    draws: int | None = None
    """Fewer latent draws than the paper's recipe asks for."""
    device: str = "cpu"
    runner: Callable[..., Array] | None = None
    """Takes a network's work at the points, as a function and its arguments, and does it."""
    inputs: tuple[Array, ...] = ()
    """The curves or fields that lie among the points, on their grid: (S, K), or (1, K) for all."""

    def inputs_of(self, x: Array) -> list[Array]:
        """With a row for each of the cases x."""
        return [one + 0 * x[:, :1] for one in self.inputs]


@dataclass(frozen=True)
class Form:
    """mean(x) = [f(x) for f in features] @ table + offset + sum(g(x) for g in direct)"""

    features: tuple[Function, ...] = ()
    table: Array = None
    """(r, P)"""
    offset: Array = None
    direct: tuple[Function, ...] = ()
    """Those that give (S, P) themselves."""

    def __call__(self, x: Array) -> Array:
        terms = [function(x) for function in self.direct]
        if self.features:
            total = beside(*(function(x) for function in self.features)) @ self.table
            total += self.offset
            terms.append(total)
        return reduce(add, terms)

    def combined(self, weights: Any) -> "Form":
        """At other points, whose values are sums with these sparse weights (Q, P)."""
        direct = Form(direct=self.direct)
        others = (lambda x: combine(direct(x), weights),) * bool(self.direct)
        if not self.features:
            return Form(direct=others)
        return Form(self.features, combine(self.table, weights), weights @ self.offset, others)


class Member(Protocol):
    """A model of the mean, as a candidate gives it. It is a `Part` too."""

    def at(self, sites: Sites) -> Form: ...


class Blend(Part, kind="blend"):
    members: Sequence[Member]
    weights: Sequence[float]

    def at(self, sites: Sites) -> Form:
        pairs = [(one.at(sites), w) for one, w in zip(self.members, self.weights, strict=True)]
        direct = tuple(_times(function, w) for form, w in pairs for function in form.direct)
        if not (pairs := [(form, w) for form, w in pairs if form.features]):
            return Form(direct=direct)
        return Form(
            tuple(function for form, _ in pairs for function in form.features),
            np.concatenate([form.table * w for form, w in pairs], axis=0),
            reduce(add, (form.offset * w for form, w in pairs)),
            direct,
        )


def _times(function: Function, weight: float) -> Function:
    return lambda x: function(x) * weight


def at_readings(function: Callable[[Sites], Function], data: FieldData) -> np.ndarray:
    """At the parameters and points of `data`, and NaN where it has no reading. (..., D, M)"""
    found = np.full(data.values.shape, np.nan)
    for rows, columns, points in data.meshes():
        one = np.asarray(
            function(Sites(points, inputs=data.inputs_of(rows)))(data.parameters[rows])
        )
        found = found if found.ndim == one.ndim else np.stack([found] * len(one))
        found[..., rows[:, None], columns] = one
    return np.where(np.isnan(data.values), np.nan, found)


def mean_at(model: Member, data: FieldData, runner: Callable | None = None) -> np.ndarray:
    return at_readings(lambda sites: model.at(replace(sites, runner=runner)), data)
