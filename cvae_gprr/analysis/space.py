"""The parameters that a question ranges over, as a unit cube on which their prior is uniform."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cvae_gprr.core import names
from cvae_gprr.core.decades import RATIO
from cvae_gprr.core.errors import ExtrapolationWarning, InputError, warn_caller
from cvae_gprr.core.snapshots import word_codes
from cvae_gprr.model import words
from cvae_gprr.model.bands import TOLERATED
from cvae_gprr.model.model import Model


@dataclass(frozen=True)
class Range:
    """A parameter that is a number."""

    name: str
    low: float
    high: float
    log: bool = False
    knee: float = 0.0
    """If the range spans decades but reaches zero: the size from which it is logarithmic."""

    @property
    def free(self) -> bool:
        return self.low < self.high

    def at(self, unit: np.ndarray) -> np.ndarray:
        if self.log:
            return self.low * (self.high / self.low) ** unit
        if self.knee:
            low, high = np.arcsinh(np.array([self.low, self.high]) / self.knee)
            return self.knee * np.sinh(low + (high - low) * unit)
        return self.low + (self.high - self.low) * unit

    def unit(self, values: np.ndarray) -> np.ndarray:
        if self.log:
            return np.log(np.maximum(values / self.low, 1e-300)) / np.log(self.high / self.low)
        if self.knee:
            low, high = np.arcsinh(np.array([self.low, self.high]) / self.knee)
            return (np.arcsinh(values / self.knee) - low) / (high - low)
        return (values - self.low) / (self.high - self.low)

    def shown(self, values: np.ndarray) -> np.ndarray:
        return values.clip(self.low, self.high)


@dataclass(frozen=True)
class Choice:
    """A parameter that is a word. Each word allowed has an equal part of the unit interval."""

    name: str
    levels: Sequence[str]
    allowed: Sequence[int]

    @property
    def free(self) -> bool:
        return len(self.allowed) > 1

    def at(self, unit: np.ndarray) -> np.ndarray:
        places = (unit * len(self.allowed)).astype(int)
        return np.take(self.allowed, places, mode="clip").astype(float)

    def unit(self, values: np.ndarray) -> np.ndarray:
        return (np.searchsorted(self.allowed, values) + 0.5) / len(self.allowed)

    def shown(self, values: np.ndarray) -> np.ndarray:
        return np.array(self.levels)[values.astype(int)]


Axis = Range | Choice


@dataclass(frozen=True)
class Space:
    """Cases (S, d) hold all parameters, as a model takes them. The cube has the free ones only."""

    axes: Sequence[Axis]

    @property
    def free(self) -> list[Axis]:
        return [axis for axis in self.axes if axis.free]

    @property
    def numeric(self) -> np.ndarray:
        """Which of the free parameters are numbers."""
        return np.array([isinstance(axis, Range) for axis in self.free], dtype=bool)

    def cases(self, unit: np.ndarray) -> np.ndarray:
        columns, zeros = iter(unit.T), np.zeros(len(unit))
        return np.column_stack([a.at(next(columns) if a.free else zeros) for a in self.axes])

    def unit(self, cases: np.ndarray) -> np.ndarray:
        pairs = zip(self.axes, cases.T, strict=True)
        return np.column_stack([axis.unit(column) for axis, column in pairs if axis.free])

    def holds(self, cases: np.ndarray) -> np.ndarray:
        """(S,): whether the free numbers are within their bounds."""
        return np.asarray((abs(self.unit(cases) - 0.5) <= 0.5 + 1e-9).all(1))

    def table(self, cases: np.ndarray) -> pd.DataFrame:
        pairs = zip(self.axes, cases.T, strict=True)
        return pd.DataFrame({axis.name: axis.shown(column) for axis, column in pairs})


def space_of(model: Model, bounds: Any = None, fixed: Any = None) -> Space:
    """The training ranges, but for the `bounds` and `fixed` values that the user gives by name."""
    trained = _trained(model)
    limited, held = _by_place("bounds", bounds, model), _by_place("fixed", fixed, model)
    for i, value in held.items():
        if i in limited:
            raise InputError(f"{trained[i].name} is both fixed and bounded. Give one of the two.")
        if np.size(value) != 1:
            raise InputError(f"{trained[i].name} can be fixed at one value only, not {value!r}.")
    given = limited | held
    space = Space([_narrowed(a, given[i]) if i in given else a for i, a in enumerate(trained)])
    if not space.free:
        raise InputError("Every parameter is held at one value. Leave at least one free.")
    outside = [
        f"{old.name} (trained on {old.low:.6g} to {old.high:.6g})"
        for old, new in zip(trained, space.axes, strict=True)
        if isinstance(old, Range) and isinstance(new, Range) and _leaves(new, old)
    ]
    if outside:
        text = f"Outside the training range: {', '.join(outside)}."
        warn_caller(f"{text} Do not rely on the model there.", ExtrapolationWarning)
    return space


def box_of(bounds: Any) -> Space:
    """Without a model: each parameter has two numbers, one, or a list of words."""
    axes: list[Axis] = []
    for name, given in bounds.items() if isinstance(bounds, Mapping) else ():
        items = np.ravel(np.array(given, dtype=object))
        if (
            all(isinstance(x, str) for x in items)
            and np.isnan(pd.to_numeric(items, errors="coerce")).any()
        ):
            axes.append(Choice(name, list(dict.fromkeys(items)), range(len(set(items)))))
        else:
            axis: Any = _narrowed(Range(name, np.nan, np.nan), given)
            axes.append(replace(axis, log=0 < RATIO * axis.low <= axis.high))
    if not Space(axes).free:
        raise InputError("The bounds need a range for each parameter, such as k from 1 to 4.")
    return Space(axes)


def _trained(model: Model) -> list[Axis]:
    scaler, decades, axes = model.parameter_scaler, model.spans_decades, dict[int, Axis]()
    for column, (i, word) in enumerate(words.columns(model.parameter_names, model.levels)):
        name = model.parameter_names[i]
        low, high = float(scaler.low[column]), float(scaler.high[column])
        if word >= 0:
            axes[i] = Choice(name, model.levels[name], range(len(model.levels[name])))
        elif scaler.gain[column] == 0:
            axes[i] = Range(name, low, low)
        elif low * high > 0:
            axes[i] = Range(name, low, high, decades[i])
        else:
            axes[i] = Range(name, low, high, knee=float(scaler.knees[column]))
    return list(axes.values())


def _by_place(what: str, given: Any, model: Model) -> dict[int, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        example = "(low, high)" if what == "bounds" else "value"
        raise InputError(
            f"{what} must be a dictionary, such as {{{model.parameter_names[0]!r}: {example}}}."
        )
    entries = dict(given)
    known, units = model.parameter_names, model.about.units
    keys = [names.as_known(str(key), known, units, what) for key in entries]
    places = names.locate(keys, known, "The model", "parameter")
    return dict(zip(places, entries.values(), strict=True))


def _narrowed(axis: Axis, given: Any) -> Axis:
    items = np.ravel(np.array(list(given) if isinstance(given, set) else given, dtype=object))
    if isinstance(axis, Choice):
        if not len(items):
            raise InputError(f"{axis.name} needs at least one of: {names.listed(axis.levels)}.")
        codes = word_codes(axis.name, items, axis.levels)
        return replace(axis, allowed=sorted(set(map(int, codes))))
    try:
        ends = zip(np.broadcast_to(items, 2), (axis.low, axis.high), strict=True)
        low, high = (own if end is None else float(end) for end, own in ends)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low <= high < np.inf:
        raise InputError(
            f"{axis.name} needs a finite number, or two with the lower first, not {given!r}."
        )
    return Range(axis.name, low, high, axis.log and low * high > 0, axis.knee * (low < high))


def _leaves(new: Range, old: Range) -> bool:
    ends = np.array([new.low, new.high])
    if not old.free:
        return not np.allclose(ends, old.low, rtol=TOLERATED, atol=0)
    return bool(abs(old.unit(ends) - 0.5).max() > 0.5 + TOLERATED)
