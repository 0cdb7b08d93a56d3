"""Curves or fields that drive a run, as a step before the model.

Each gives a few POD coefficients, its codes, which the fields take as further parameters. Those
that lie among the fields' own points are also put on one grid, for the members that filter them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvae_gprr.core.arrays import Array, beside, combine
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.grid import Grid
from cvae_gprr.core.names import SHAPE
from cvae_gprr.core.parts import Part
from cvae_gprr.core.snapshots import Input, meshes

MARGIN = 1.25
"""How many times as unusual as any training run an input may be before it is doubted."""
SIGNS = ("its values reach further", "its main features are stronger", "it has other features")


class Driver(Part, kind="driver"):
    """One input. Its values are (S, K), at its `points`."""

    name: str
    points: np.ndarray | None
    aligned: bool
    centre: float
    spread: float
    mean: np.ndarray
    modes: np.ndarray
    """(k, K), orthonormal."""
    sizes: np.ndarray
    """(k,): the deviation of each coefficient."""
    limits: np.ndarray
    """The greatest of each of the `oddities`, among runs that had no part in the modes."""
    typical: np.ndarray
    """(K,): the training run that is nearest to the mean."""

    def codes(self, values: Array) -> Array:
        return (values - self.mean) @ (self.modes.T / self.sizes[0])

    def oddities(self, values: np.ndarray) -> np.ndarray:
        """(S, 3): the peak, and the roots of Hotelling's T^2 and of what the modes leave, Q."""
        inside = (centred := values - self.mean) @ self.modes.T
        parts = inside / self.sizes, centred - inside @ self.modes
        norms = (np.linalg.norm(x, axis=1) for x in parts)
        return np.column_stack([abs(values - self.centre).max(1), *norms])


@dataclass(frozen=True)
class Driven:
    """The inputs of S runs, or of one that stands for all, as the fields take them."""

    codes: Array
    gridded: tuple[Array, ...]
    excess: np.ndarray = field(default_factory=lambda: np.zeros(1))
    """(S,): how far each lies beyond the training runs, as a share of their range."""
    doubts: Sequence[str] = ()

    def select(self, rows: Any) -> "Driven":
        gridded = tuple(x[rows] for x in self.gridded)
        return replace(self, codes=self.codes[rows], gridded=gridded, excess=self.excess[rows])


class Inputs(Part, kind="inputs"):
    drivers: Sequence[Driver]
    """The aligned ones come last."""
    grid: Grid | None
    """In the user's coordinates."""
    runs: np.ndarray
    """(D, codes): of the training runs, in the user's order."""

    @property
    def points(self) -> dict[str, np.ndarray | None]:
        return {one.name: one.points for one in self.drivers}

    @cached_property
    def _to_grid(self) -> list[Any]:
        grid, aligned = self.grid, (one.points for one in self.drivers if one.aligned)
        return [_between(points, points, grid.points)[0] for points in aligned] if grid else []

    def encoded(self, values: Sequence[Array]) -> Driven:
        """From each driver's values at its own points."""
        pairs = list(zip(self.drivers, values, strict=True))
        aligned = [(x - one.centre) / one.spread for one, x in pairs if one.aligned]
        gridded = tuple(map(combine, aligned, self._to_grid))
        return Driven(beside(*(one.codes(x) for one, x in pairs)), gridded)

    def driven(self, given: Mapping[str, Input]) -> Driven:
        if missing := [name for name in self.points if name not in given]:
            raise InputError(f"This model needs the input {', '.join(missing)}. Pass inputs.")
        values, doubts, excess = [], [], []
        for one in self.drivers:
            found, short = resampled(one.name, given[one.name], one.points)
            ratios = one.oddities(found) / one.limits
            values.append(found)
            excess.append((ratios.max(1) / MARGIN - 1).clip(0) + short)
            if short.any():
                doubts.append(f"The input {one.name} does not cover the range that it had.")
            elif (odd := excess[-1] > 0).any():
                signs = ratios[odd.argmax()]
                count = f" ({odd.sum():,} of {len(odd):,} cases)" * (len(odd) > 1)
                called = "shape" if one.name == SHAPE else f"input {one.name}"
                doubts.append(
                    f"The {called} is unlike any in training: "
                    f"{SIGNS[signs.argmax()]}, by {signs.max():.2g} times{count}."
                )
        return replace(self.encoded(values), excess=np.max(excess, 0), doubts=doubts)

    def run_of(self, scaled_row: np.ndarray) -> int:
        """Which training run, from 1 up, has the codes that end this row."""
        return 1 + int(np.square(self.runs - scaled_row[-self.runs.shape[1] :]).sum(1).argmin())


def resampled(name: str, given: Input, points: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The values (S, K) at `points`, with gaps filled, and which runs (S,) fall short of those."""
    values, places, short = given.values, given.coordinates, np.zeros(len(given.values), bool)
    if np.isfinite(values).all() and (points is None or np.array_equal(places, points)):  # type: ignore[arg-type]
        return values, short
    if places is None or points is None or (np.isfinite(values).sum(1) < 2).any():
        raise InputError(f"The input {name} has too many missing values to be filled in.")
    found = np.empty((len(values), len(points)))
    for rows, columns, own in meshes(places, len(values)):
        masks, kind = np.unique(np.isfinite(values[rows][:, columns]), axis=0, return_inverse=True)
        for i, seen in enumerate(masks):
            known = values[np.ix_(some := rows[kind.ravel() == i], columns[seen])]
            weights, outside = _between(own[seen], known[:32].T, points, smooth=True)
            found[some], short[some] = combine(known, weights), outside.mean() > 0.02
    return found, short


def _between(
    points: Any, signal: Any, queries: np.ndarray, *, smooth: bool = False
) -> tuple[Any, np.ndarray]:
    """The weights (Q, K) that interpolate, and which of the queries are outside the points."""
    from scipy import sparse

    from cvae_gprr.core.between import Interpolation

    stencil = Interpolation.of(points, signal).at(queries)
    spread = sparse.eye_array(len(points), format="csr")[stencil.nodes]
    return (stencil.weights if smooth else stencil.linear) @ spread, stencil.outside
