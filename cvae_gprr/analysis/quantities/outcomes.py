"""Quantities at any cases: of the predicted fields, and of plausible ones.

Draws at every point of a fine mesh would cost too much. So a quantity is worked out in full for the
prediction, and how a draw changes it is found from a few points of each patch of the mesh: its
middle one, and the one that may hold each maximum.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.analysis.quantities import errors
from cvae_gprr.analysis.quantities.parsing import Quantity
from cvae_gprr.analysis.quantities.state import Place, State
from cvae_gprr.analysis.quantities.weights import Weights
from cvae_gprr.analysis.response import Response
from cvae_gprr.core.errors import ExtrapolationWarning, InputError, warn_caller
from cvae_gprr.core.prediction import LARGEST_LOG
from cvae_gprr.model.model import Model

PATCHES = 96
VALUES_AT_ONCE = 2**19
BAND = np.array([0.0, 2.0, -2.0])[:, None]

Sampler = Callable[[np.ndarray], np.ndarray]
"""From cases (S, d) to (S, 1 + K, Q): the quantities as predicted, and then in each draw."""
Source = str | Place


class Outcomes:
    """`case` is any that the question may ask about."""

    def __init__(self, model: Model, quantities: Sequence[Quantity], case: np.ndarray) -> None:
        self.model, self.quantities, self.case = model, quantities, case
        self.sources: dict[Source, tuple[Response, np.ndarray]] = {}
        self.read: dict[str, np.ndarray] = {}
        for name in sorted({name for one in quantities for name in one.fields}):
            self.sources[name] = Response(model, name, as_fitted=True), model.points
            if (nodes := model.fields[name].nodes) and nodes.rows.min() < 0:
                self.read[name] = nodes.rows[None] >= 0
        for place in sorted({place for one in quantities for place in one.places}):
            response, point = Response(model, place.field, as_fitted=True), np.array([place.point])
            for doubt in response.model.doubts_at(case, point):
                text = f"{place.field} is asked for at {place.point}, beyond its data: {doubt}"
                warn_caller(text, ExtrapolationWarning)
            self.sources[place] = response, point
        self.weights = Weights(model) if any(one.weighted for one in quantities) else None
        self.predicted(case[None])  # This shows which functions are comparisons.

    def predicted(self, cases: np.ndarray) -> np.ndarray:
        """(S, Q)"""

        def block(some: np.ndarray) -> np.ndarray:
            means = {
                key: r.mean(some, points)[:, None] for key, (r, points) in self.sources.items()
            }
            return self._values(self._filled(self._frame(some), means))[:, 0]

        return _in_blocks(block, cases, len(self.model.points))

    def sampler(self, count: int, seed: int, anchors: np.ndarray | None = None) -> Sampler:
        """The same `count` draws at every call. See `errors.paths` for the `anchors`."""
        if not self.sources:
            return lambda cases: self.predicted(cases)[:, None].repeat(1 + count, 1)
        fields = [response.name for response, _ in self.sources.values()]
        if any(self.model.fields[name].bands is None for name in fields):
            warn_caller(
                "This model's error bars were not checked on held-out runs, so its intervals and "
                "chances may be far off. Refit it with the default recipe.",
                UserWarning,
            )
        paths, size = errors.paths(self.model, fields, count, seed, anchors), len(self.model.points)
        thin = size > 3 * PATCHES and not any(one.opaque for one in self.quantities)
        work = max(size, count * errors.MOST_COMPONENTS // 8)
        return lambda cases: _in_blocks(lambda x: self._drawn(x, paths(x), thin), cases, work)

    def require_numbers(self, cases: np.ndarray, values: np.ndarray) -> None:
        for row, *_, column in np.argwhere(~np.isfinite(values))[:1]:
            case = self.model.describe_case(self.model.scaled(cases[row, None])[0])
            raise InputError(
                f"{self.quantities[column].label} is not a number at {case}, for the predicted "
                "fields or others within their bands. Guard a root or a logarithm by abs or max."
            )

    def _drawn(self, cases: np.ndarray, z: np.ndarray, thin: bool) -> np.ndarray:
        state, z = self._frame(cases), np.pad(z, ((0, 0), (1, 0), (0, 0)))
        bands: dict[Source, tuple[np.ndarray, ...]] = {}
        for key, (response, points) in self.sources.items():
            mean, field, noise = response.moments(cases, points)[:, :, None]
            # Under the paper's recipe, most of the field's error passes for noise.
            std = np.sqrt(field if response.field.bands else field + noise)
            bands[key] = mean, std, self._loadings[key][None]
        if thin:
            state = self._filled(state, {key: x + BAND * std for key, (x, std, _) in bands.items()})
            full = self._values(state)[:, :1]
            state, rows = self._thinned(state)
            for name in state.fields:
                bands[name] = tuple(np.take_along_axis(x, rows[:, None], 2) for x in bands[name])

        def block(rows: np.ndarray) -> np.ndarray:
            some, drawn = slice(rows[0], rows[-1] + 1), {}
            for key, parts in bands.items():
                mean, std, loadings = (x if len(x) == 1 else x[some] for x in parts)
                drawn[key] = (z if len(z) == 1 else z[some]) @ (std * loadings)
                drawn[key] += mean
            return self._values(self._filled(state.select(some), drawn))

        work = 4 * z.shape[1] * state.weights.shape[1]
        found = _in_blocks(block, np.arange(len(cases)), work)
        with np.errstate(invalid="ignore"):
            return found - found[:, :1] + full if thin else found

    def _frame(self, cases: np.ndarray) -> State:
        positions = self.model.moved(cases, self.model.points)
        if still := np.may_share_memory(positions, self.model.points):
            positions = positions[:1]
        weights = np.ones((1, len(self.model.points)))
        if self.weights:
            weights = self.weights.own if still else self.weights(positions)
        return State(cases, positions, weights, self.read, {}, {})

    def _filled(self, state: State, values: dict[Source, np.ndarray]) -> State:
        fields: dict[Any, np.ndarray] = {}
        places: dict[Any, np.ndarray] = {}
        for key, x in values.items():
            x = np.exp(x.clip(-LARGEST_LOG, LARGEST_LOG)) if self.sources[key][0].log else x
            (places if isinstance(key, Place) else fields)[key] = x
        return replace(state, fields=fields, places=places, peaked=[])

    def _values(self, state: State) -> np.ndarray:
        """(S, K, Q)"""
        count = max([1, *(x.shape[1] for x in (*state.fields.values(), *state.places.values()))])
        with np.errstate(all="ignore"):
            found = [one.value(state) for one in self.quantities]
        return np.concatenate([np.broadcast_to(x, (len(state.cases), count, 1)) for x in found], 2)

    def _thinned(self, state: State) -> tuple[State, np.ndarray]:
        """At the rows (S, n) that stand for all points."""
        patches, counted = self._patches
        middles = np.broadcast_to(patches[:, patches.shape[1] // 2], (len(state.cases), PATCHES))
        chosen = [middles]
        for peaked in state.peaked:
            peaked = np.broadcast_to(peaked, (len(middles), *peaked.shape[1:]))
            chosen.append(patches[np.arange(PATCHES), peaked.max(1)[:, patches].argmax(2)])
            chosen.append(peaked[:, 0].argmax(1)[:, None])
        rows = np.hstack(
            chosen + [np.full((len(middles), 1), x.argmax()) for x in self.read.values()]
        )
        weights = (state.weights[:, patches] * counted).sum(2)
        return replace(
            state,
            positions=np.take_along_axis(state.positions, rows[..., None], 1),
            weights=np.pad(weights, ((0, 0), (0, rows.shape[1] - PATCHES))),
            read={name: x[0, rows] for name, x in self.read.items()},
        ), rows

    @cached_property
    def _patches(self) -> tuple[np.ndarray, np.ndarray]:
        """(PATCHES, n): neighbouring points, and which of them do not merely fill up their row."""
        order = KDTree(self.model.coordinate_scaler(self.model.points), leafsize=2).indices
        ends = np.linspace(0, len(order), PATCHES + 1).astype(int)[:, None]
        places = ends[:-1] + np.arange(-(-len(order) // PATCHES))
        return order[np.minimum(places, ends[1:] - 1)], places < ends[1:]

    @cached_property
    def _loadings(self) -> dict[Source, np.ndarray]:
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
            found = errors.loadings(list(self.sources.values()), self.case)
        return dict(zip(self.sources, found, strict=True))


def _in_blocks(function: Sampler, cases: np.ndarray, work: int) -> np.ndarray:
    height = max(1, VALUES_AT_ONCE // work)
    return np.vstack([function(cases[i : i + height]) for i in range(0, len(cases), height)])
