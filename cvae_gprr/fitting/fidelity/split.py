"""Part the runs by level, and say how far the cheaper ones vouch for the top one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import beta

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.runs import run_groups
from cvae_gprr.core.scaling import MIN_SNAPSHOTS, FieldData, Scaler
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.region import BOUND, Region

MOST_LEVELS = 10
UNLIKELY = 0.01
"""The top runs' range is their own if so narrow a sample of all runs is less likely than this."""


@dataclass(frozen=True)
class Levels:
    runs: Snapshots
    masks: list[np.ndarray]
    """Of the runs of each level, the top one first."""
    parts: list[Snapshots]

    @classmethod
    def of(cls, runs: Snapshots, settings: Settings, *, meshed: bool) -> "Levels":
        """Runs that share a mesh keep all its points."""
        fidelity = np.zeros(len(runs.values)) if runs.fidelity is None else runs.fidelity
        masks = [fidelity == value for value in np.unique(fidelity)[::-1]]
        if len(masks) == 1:
            return cls(runs, masks, [runs])
        if not (settings.tuned and settings.model in ("auto", "gp")):
            raise InputError(
                "Several fidelities need model=gp, or model=auto with recipe=tuned. The paper's "
                "variants know one level: give them the top runs, or the level as a parameter."
            )
        if len(masks) > MOST_LEVELS:
            raise InputError(
                f"fidelity has {len(masks):,} values, and at most {MOST_LEVELS} levels can be "
                "fitted. Make a continuous one, such as a mesh size, a parameter instead."
            )
        if (count := masks[0].sum()) < MIN_SNAPSHOTS:
            raise InputError(
                f"The greatest fidelity, {fidelity.max():g}, is the one to predict. It needs at "
                f"least {MIN_SNAPSHOTS} runs, and has {count}."
            )
        return cls(runs, masks, [_on_own_points(runs.select(mask), meshed) for mask in masks])

    @property
    def top(self) -> Snapshots:
        return self.parts[0]

    def table(self, pooled: FieldData, field: int, scaler: Scaler) -> FieldData:
        """The top level of a field, with those below that have enough runs of it."""
        if len(self.masks) == 1:
            return pooled
        pooled, below = replace(pooled, ties=self._ties(pooled)), None
        for mask, part in zip(self.masks[::-1], self.parts[::-1], strict=True):
            data = replace(
                pooled.select(mask),
                coordinates=scaler.standardise(part.coordinates),
                values=part.values[..., field],
                nodes=np.arange(len(part.coordinates)) if part.shared_points else None,
                fidelity=float(np.max(np.asarray(part.fidelity))),
                cheaper=below,
            )
            seen = np.isfinite(data.values).any(1)
            if len(np.unique(data.parameters[seen], axis=0)) >= MIN_SNAPSHOTS:
                few = data.groups is None or len(np.unique(data.groups[seen])) < MIN_SNAPSHOTS
                below = replace(data, groups=None if few else data.groups, inputs=None)
        return data

    def vouched(
        self,
        columns: np.ndarray,
        fields: Iterable[FieldModel],
        region_of: Callable[[np.ndarray], Region | None],
    ) -> tuple[np.ndarray, Region | None]:
        """The runs that the check speaks for, and their region.

        Those are the top runs, and the cheaper ones in use as far as the top runs could be a random
        sample of them. The share of a column that n such runs span has the law Beta(n - 1, 2).
        """
        top, count = self.masks[0], self.masks[0].sum()
        region, helps = region_of(top), [one.cheaper for one in fields]
        if not all(one and one.weight >= 0.5 for one in helps):
            return top, region
        used = set.intersection(*({x.fidelity for x in one.levels} for one in helps if one))
        rows = np.isin(np.asarray(self.runs.fidelity), list(used))
        low, high = columns[top].min(0), columns[top].max(0)
        inside = (low <= columns) & (columns <= high)
        chance = beta.cdf(inside[rows | top].mean(0), count - 1, 2)
        rows &= inside[:, (chance * len(low) < UNLIKELY) | (low == high)].all(1)
        for kind, beyond, _ in region.faults(self.runs.parameters) if region else ():
            rows &= ~beyond | (kind > BOUND)
        return rows | top, region_of(rows | top)

    def _ties(self, pooled: FieldData) -> np.ndarray:
        """A run's label is its group, unless the twins above it are all of one other group."""
        same = run_groups(pooled.parameters)
        if pooled.groups is None:
            return same
        ties, higher = np.unique(pooled.groups, return_inverse=True)[1], self.masks[0].copy()
        for mask in self.masks[1:]:
            for row in np.flatnonzero(mask & np.isin(same, same[higher])):
                if len(found := np.unique(ties[higher & (same == same[row])])) == 1:
                    ties[row] = found[0]
            higher |= mask
        return ties


def narrowed(scaler: Scaler, table: np.ndarray) -> Scaler:
    """With the range of `table` (..., columns)."""
    axes = tuple(range(table.ndim - 1))
    return replace(scaler, low=np.nanmin(table, axes), high=np.nanmax(table, axes))


def _on_own_points(runs: Snapshots, meshed: bool) -> Snapshots:
    """Without the points that only other levels have, and on shared ones if its runs have those."""
    used = meshed | np.isfinite(runs.values).any((0, 2))
    places, values = runs.coordinates[..., used, :], runs.values[:, used]
    shared = places.ndim == 3 and (places == places[0]).all()
    return replace(runs, coordinates=places[0] if shared else places, values=values)
