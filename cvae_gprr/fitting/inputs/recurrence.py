"""Fit a recurrence by its error when it runs freely, which noise in the history does not bias."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.linalg import lapack

from cvae_gprr.core.scaling import subset
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.form import Member
from cvae_gprr.model.recurrence import FIRST_STEPS, Recurrence

MOST_STEPS, MOST_ROWS, MOST_WEIGHTS = 4096, 20_000, 300
ORDERS = (1, 2, 4, 8)
ITERATIONS, LEAST_GAIN = 8, 0.05
"""Of Gauss and Newton's method. A larger model, or a further iteration, must gain this share."""


class RecurrenceFitter:
    costly = False

    def __init__(self, task: Task) -> None:
        assert task.data.inputs is not None
        self.task, self.inputs = task, task.data.inputs
        self.times, order = np.unique(task.modes.points[:, 0], return_index=True)
        self.values, self.seen = task.modes.matrix[:, order], ~task.modes.gaps[:, order]
        self.sampling = self.inputs.grid.sampling(self.times[:, None])

    @staticmethod
    def suits(task: Task) -> bool:
        shape = task.data.inputs.grid.shape if task.data.inputs else []
        return len(shape) == 1 and 2 * max(ORDERS) < shape[0] <= MOST_STEPS

    def trials(self, held: Sequence[np.ndarray]) -> Iterator[Member]:
        found = self._search(self.task.without(np.concatenate(held)))
        return (self._refined(found, self.task.without(rows))[1] for rows in held)

    def finals(self) -> Sequence[Callable[[], Member]]:
        return [lambda: self._search(np.arange(len(self.values)))]

    def _search(self, rows: np.ndarray) -> Recurrence:
        """Forward selection: first the order, then the products, then the parameters' powers."""
        best, form = self._refined(self._first(rows, 1, 1, 1), rows), [1, 1, 1]
        for place, choices in ((0, ORDERS[1:]), (1, [3]), (2, [2]), (0, ORDERS[1:])):
            for choice in (c for c in choices if c > form[place]):
                tried = [*form[:place], choice, *form[place + 1 :]]
                if (first := self._first(rows, *tried)).weights.size > best[1].weights.size:
                    found = self._refined(first, rows)
                    if found[0] < (1 - LEAST_GAIN) * best[0]:
                        best, form = found, tried
        return best[1]

    def _runs(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        rows = rows[subset(len(rows), max(MOST_ROWS // self.inputs.grid.shape[0], 24))]
        return rows, self.task.data.parameters[rows], [x[rows] for x in self.inputs.values]

    def _first(self, rows: np.ndarray, order: int, degree: int, power: int) -> Recurrence:
        """By least squares on one step at a time. It has no weights if it would have too many."""
        (rows, x, inputs), grid = self._runs(rows), self.inputs.grid
        history = np.array([np.interp(grid.points[:, 0], self.times, y) for y in self.values[rows]])
        factors = _factors(order, degree, len(inputs))
        pairs = combinations_with_replacement(range(1 + self.inputs.columns), 2)
        powers = np.array([pair for pair in pairs if power > 1 or not pair[0]]).T
        ends = history[:, 0].mean(), 3 * abs(history).max()
        model = Recurrence(grid, order, factors, powers, np.empty(0), *map(float, ends))
        if order * degree * power > 1 and factors.shape[1] * powers.shape[1] > MOST_WEIGHTS:
            return model
        design = _design(model, x, inputs, _states(model, history, inputs))
        return replace(model, weights=_solved(design, history.ravel(), 1e-12, len(powers.T)))

    def _refined(self, model: Recurrence, rows: np.ndarray) -> tuple[float, Recurrence]:
        """With its root mean square error. Steps are damped as Levenberg and Marquardt's."""
        rows, x, inputs = self._runs(rows)
        seen, dampings = self.seen[rows], [1e-10, 1e-7, 1e-4, 1e-2, 1.0]

        def judged(model: Recurrence) -> tuple[float, Recurrence, np.ndarray, np.ndarray]:
            history = model.simulate(x, *inputs)
            misses = (self.values[rows] - history @ self.sampling.T)[seen]
            return float(np.sqrt(np.mean(misses**2))), model, history, misses

        best = judged(model)
        for _ in range(ITERATIONS):
            error, model, history, misses = best
            slopes = _slopes(model, x, inputs, history)
            slopes = np.stack([self.sampling @ one for one in slopes])[seen]
            while dampings and best[0] >= error and abs(slopes).max() < 1e100:
                step = _solved(slopes, misses, dampings[0], len(model.weights))
                if (found := judged(replace(model, weights=model.weights + step)))[0] < error:
                    best = found
                else:
                    del dampings[0]
            if not best[0] < (1 - LEAST_GAIN / 5) * error:
                break
        return best[:2]


def _factors(order: int, degree: int, inputs: int) -> np.ndarray:
    """All of z alone, the first steps' inputs and, up to `degree`, products of the latest of z."""
    one, lags = order, order + 1 + FIRST_STEPS + (order + 1) * np.arange(inputs + 1)
    found: list[tuple[int, ...]] = [(i, one, one) for i in range(lags[-1])]
    found += [(one + 1 + step, now, one) for step in range(FIRST_STEPS) for now in lags[:-1]]
    latest = [*range(min(order, 2)), *(i for a, b in pairwise(lags) for i in range(a, b)[:2])]
    for count in range(2, degree + 1):
        found += [(*c, one)[:3] for c in combinations_with_replacement(latest, count)]
    return np.array(found).T


def _states(model: Recurrence, history: np.ndarray, inputs: list[np.ndarray]) -> np.ndarray:
    """z, as (S, T, .)."""
    padded = np.pad(history, ((0, 0), (model.order, 0)), constant_values=model.start)
    lags = np.arange(history.shape[1])[:, None] + np.arange(model.order)[::-1]
    return np.concatenate([padded[:, lags], model.known(inputs)], -1)


def _design(model: Recurrence, x: np.ndarray, inputs: list, states: np.ndarray) -> np.ndarray:
    """(S T, weights): the derivative of one step, with the past held still."""
    table = model.terms(x, inputs)[:, None, :, None] * model.products(states)[:, :, None]
    return table.reshape(states[..., 0].size, -1)


def _slopes(model: Recurrence, x: np.ndarray, inputs: list, history: np.ndarray) -> np.ndarray:
    """(S, T, weights): the derivative of a free run. It solves a banded triangular system."""
    states, coefficients = _states(model, history, inputs), model.terms(x, inputs) @ model.weights
    bands = np.zeros((model.order + 1, *history.shape))
    for lag, step in enumerate(1e-30j * np.eye(model.order, states.shape[2]), 1):
        gains = np.einsum("stn,sn->st", model.products(states + step).imag, coefficients) * 1e30
        bands[lag, :, :-lag] = -gains[:, lag:]
    design = _design(model, x, inputs, states)
    found = lapack.dtbtrs(bands.reshape(len(bands), -1), design, uplo="L", diag="U")[0]
    return np.nan_to_num(found, nan=1e100).reshape(*history.shape, -1)


def _solved(design: np.ndarray, targets: np.ndarray, damping: float, rows: int) -> np.ndarray:
    gram = design.T @ design
    sizes = np.sqrt(gram.diagonal()) + 1e-150
    system = gram / sizes / sizes[:, None] + damping * np.eye(len(gram))
    return (np.linalg.solve(system, design.T @ targets / sizes) / sizes).reshape(rows, -1)
