"""A kernel's hyperparameters, at the maximum of their posterior.

The gradient is written out. At these sizes autograd's overhead is most of the cost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.linalg import blas, lapack

from cvae_gprr.core.scaling import subset
from cvae_gprr.model.kernel import Kernel, matern, nonzero, squared_distances

SMOOTHNESSES = (2.5, math.inf, 1.5)
LEAST_NOISE = 1e-11
"""As a share of the kernel's variance. It keeps clean data factorisable."""
SEARCHED = 250
"""The most rows on which several starts are tried. The best is then refined on more."""
SETTLED = 3e-5
"""A search ends when a step gains less than this in the log posterior per row."""
_FAILED = 1e3


@dataclass(frozen=True)
class Design:
    """Where the inputs lie, and the bend of `warp` that spreads each of them evenly."""

    low: np.ndarray
    span: np.ndarray
    bends: np.ndarray

    @classmethod
    def of(cls, inputs: np.ndarray) -> "Design":
        low, span = inputs.min(0), np.ptp(inputs, axis=0)
        span = np.where(span > 0, span, 1.0)
        return cls(low, span, np.array([_evening_bend(u) for u in ((inputs - low) / span).T]))


def _evening_bend(unit: np.ndarray) -> float:
    """The bend under which `unit` is most likely uniform, if a likelihood ratio calls for one."""
    bends, levels = np.linspace(-20, 20, 80), np.unique(unit)[1:-1, None]
    inner, growth = levels[:: 1 + len(levels) // 2000], np.expm1(bends)
    likelihoods = np.log(growth / (bends * (1 + growth * inner))).sum(0)
    return float(bends[likelihoods.argmax()]) if likelihoods.max() > 4 else 0.0


@dataclass(frozen=True)
class Form:
    """Which kernels a search may choose from."""

    smoothnesses: Sequence[float] = SMOOTHNESSES
    terms: int = 1
    """With two, the second starts shorter and weaker: detail on top of a broad shape."""
    flexible: bool = True
    """Whether the warps are learned, and there is a linear trend."""


class Settings(NamedTuple):
    """The parts of the vector that is searched."""

    rates: np.ndarray
    amplitudes: np.ndarray
    bends: np.ndarray
    trend: np.ndarray
    noise: np.ndarray
    """As a share of the amplitudes."""
    run_rates: np.ndarray
    run: np.ndarray
    """With `run_rates`, a Matern 3/2 term over the last inputs that only one run's rows share."""
    group: np.ndarray
    """What only one group's rows share: an offset, and a multiple of the first term."""


@dataclass(frozen=True)
class Hyperparameters:
    kernel: Kernel
    noise: float
    """The variance that each input has to itself, in the kernel's units."""
    effects: float
    """The variance that belongs to a run or a group, and says nothing of a new one."""
    loss: float
    vector: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """The posterior of a kernel that the columns of `targets` share, each at its own scale."""

    design: Design
    inputs: np.ndarray
    targets: np.ndarray
    form: Form
    groups: np.ndarray | None = None
    runs: np.ndarray | None = None
    """The run of each row, if the last `coordinates` inputs say where in its run a row lies."""
    coordinates: int = 0

    def select(self, rows: np.ndarray) -> "Evidence":
        arrays = {key: getattr(self, key) for key in ("inputs", "targets", "groups", "runs")}
        return replace(self, **{key: x[rows] for key, x in arrays.items() if x is not None})

    def thinned(self, most: int) -> "Evidence":
        return self.select(subset(len(self.inputs), most))

    def search(self, start: Hyperparameters | None = None) -> Hyperparameters:
        """From a neutral start and from `start` or a coarse scan, and then at other smoothnesses.

        Those lie on either side of the first, so if one is better, the other is not tried.
        """
        if len(self.inputs) > SEARCHED:
            return self.refine(self.thinned(SEARCHED).search(start))
        first, *others = self.form.smoothnesses
        neutral = self._prior[0].copy()
        neutral[: self.inputs.shape[1]] += 0.7
        second = self._scan(neutral, first) if start is None else start.vector
        starts = [neutral] if np.array_equal(second, neutral) else [neutral, second]
        best = min((self._maximise(x, first) for x in starts), key=lambda found: found.loss)
        tries = (self._maximise(best.vector, smoothness) for smoothness in others)
        return next((one for one in tries if one.loss < best.loss), best)

    def again(
        self, found: Hyperparameters | None, start: Hyperparameters | None
    ) -> Hyperparameters:
        """`search`, unless that has `found` something on other rows and would only see a sample."""
        return self.refine(found) if found and len(self.inputs) > SEARCHED else self.search(start)

    def refine(self, start: Hyperparameters) -> Hyperparameters:
        return self._maximise(start.vector, start.kernel.smoothness)

    def covariance(self, found: Hyperparameters) -> np.ndarray:
        """Of the rows, but for `found.noise`."""
        settings = self._split(found.vector)
        return self._gram(settings, self._warped(settings.bends)[0], found.kernel.smoothness)

    @cached_property
    def _ends(self) -> list[int]:
        d, terms, m = self.inputs.shape[1], self.form.terms, self.coordinates
        sizes = [terms * d, terms, d, 1, 1, m, int(m > 0), 2 * (self.groups is not None)]
        return np.cumsum([0, *sizes]).tolist()

    @cached_property
    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Normal means and deviations, of logarithms but for the bends. Zero fixes an entry.

        Lengthscales grow with the root of the dimension, as in Hvarfner et al. (2024).
        """
        d, terms, flexible = self.inputs.shape[1], self.form.terms, self.form.flexible
        priors = [
            (np.repeat([0, 1.5][:terms], d) - 0.5 * np.log(d), 3**0.5),
            ([0, -2][:terms], [0, 3][:terms]),
            (self.design.bends, float(flexible)),
            (-2, 2.5) if flexible else (-100, 0),
            (-6, 10),
            (0, 1.5),
            (-3, 3),
            (-4, 3),
        ]
        mean, deviation = (
            np.concatenate([np.full(n, x) for x, n in zip(part, np.diff(self._ends), strict=True)])
            for part in zip(*priors, strict=True)
        )
        return mean, deviation

    @cached_property
    def _shares(self) -> np.ndarray:
        """Each column counts by its size: between its energy, which would leave all to the first
        mode, and an equal say, which would leave it to the noise."""
        sizes = np.sqrt(np.mean(self.targets**2, axis=0)) + 1e-300
        return sizes / sizes.sum()

    @cached_property
    def _precision(self) -> np.ndarray:
        """Of the prior, per row. Against it the columns count as 1 / sum(shares^2) independent."""
        weight = self._shares @ self._shares / len(self.inputs)
        return weight / np.maximum(self._prior[1], 1e-3) ** 2

    @cached_property
    def _unit(self) -> np.ndarray:
        return (self.inputs - self.design.low) / self.design.span

    @cached_property
    def _same_run(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.runs[:, None] == self.runs) if self.runs is not None else ()

    @cached_property
    def _same_group(self) -> np.ndarray | None:
        return None if self.groups is None else self.groups[:, None] == self.groups

    def _scan(self, vector: np.ndarray, smoothness: float) -> np.ndarray:
        """One rate at a time: gradients vanish where a lengthscale is far too long or short."""
        least = self._loss(vector, smoothness, slope=False)[0]
        for step in np.eye(len(vector))[: self.inputs.shape[1]]:
            for trial in [vector + size * step for size in (-1.5, 1.5, 3)]:
                if (loss := self._loss(trial, smoothness, slope=False)[0]) < least:
                    vector, least = trial, loss
        return vector

    def _maximise(self, start: np.ndarray, smoothness: float) -> Hyperparameters:
        mean, deviation = self._prior
        low, high = mean - 12 * (deviation > 0), mean + 9 * (deviation > 0)
        low[self._ends[4]] = math.log(LEAST_NOISE)
        found = scipy.optimize.minimize(
            self._loss,
            start,
            (smoothness,),
            "L-BFGS-B",
            jac=True,
            bounds=scipy.optimize.Bounds(low, high),
            options={"maxiter": 60, "maxfun": 80, "ftol": SETTLED, "maxcor": 25},
        )
        best = self._split(found.x)
        low, span, trend = self.design.low, self.design.span, float(best.trend[0])
        kernel = Kernel(low, span, best.bends, best.rates, best.amplitudes, trend, smoothness)
        noise, effects = best.noise[0] * best.amplitudes.sum(), best.run.sum() + best.group.sum()
        return Hyperparameters(kernel, float(noise), float(effects), found.fun, found.x)

    def _split(self, vector: np.ndarray) -> Settings:
        values, ends = np.exp(vector), self._ends
        values[ends[2] : ends[3]] = vector[ends[2] : ends[3]]
        rates, *others = (values[ends[i] : ends[i + 1]] for i in range(len(ends) - 1))
        return Settings(rates.reshape(self.form.terms, -1), *others)

    def _warped(self, bends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The warped inputs, and their derivatives by the bends."""
        bends = nonzero(bends)
        step = np.expm1(bends) * self._unit
        z = np.log1p(step) / bends  # The design's own rows need none of the tangents of `warp`.
        return z - 0.5, ((step + self._unit) / (1 + step) - z) / bends

    def _gram(
        self, at: Settings, z: np.ndarray, smoothness: float, kept: list | None = None
    ) -> np.ndarray:
        """`kept` receives what `matern` gives for each term."""
        gram = (z * (at.trend * at.rates[0] ** 2)) @ z.T
        gram += 1
        for i, (rates, amplitude) in enumerate(zip(at.rates, at.amplitudes, strict=True)):
            term = matern(squared_distances(z, rates)(z), smoothness)
            gram += amplitude * term[0]
            if i == 0 and self._same_group is not None:
                gram += self._same_group * (at.group[0] + at.group[1] * term[0])
            if kept is not None:
                kept.append(term)
        if self._same_run:
            term = matern(np.sum(self._steps(at, z) ** 2, axis=1), 1.5)
            gram[self._same_run] += at.run * term[0]
            if kept is not None:
                kept.append(term)
        return gram

    def _steps(self, at: Settings, z: np.ndarray) -> np.ndarray:
        places = z[:, -self.coordinates :] * at.run_rates
        return places[self._same_run[0]] - places[self._same_run[1]]

    def _loss(
        self, values: np.ndarray, smoothness: float, slope: bool = True
    ) -> tuple[float, np.ndarray]:
        """The negative log posterior per row, with each column's scale at its closed-form best."""
        at, shares, count = self._split(values), self._shares, len(self.inputs)
        terms: list[tuple] = []
        z, by_bends = self._warped(at.bends)
        gram = self._gram(at, z, smoothness, terms)
        gram.flat[:: count + 1] += at.noise * at.amplitudes.sum()
        factor, failed = lapack.dpotrf(gram.T, lower=True, overwrite_a=True)
        if failed:
            return _FAILED, np.zeros_like(values)  # Sends the line search back.
        weights = lapack.dpotrs(factor, self.targets, lower=True)[0]
        scales = np.einsum("ij,ij->j", weights, self.targets) / count + 1e-300
        loss = 0.5 * shares @ np.log(scales) + np.log(factor.diagonal()).sum() / count
        gradient = (away := values - self._prior[0]) * self._precision
        loss += gradient @ away / 2
        if slope:
            half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
            half = blas.dsyrk(-1, weights * np.sqrt(shares / scales), 1, half, 0, 1, True)
            outer = half.T + half
            outer.flat[:: count + 1] /= 2
            gradient += self._gradient(at, z, by_bends, terms, outer) / (2 * count)
        return float(loss), gradient

    def _gradient(
        self, at: Settings, z: np.ndarray, by_bends: np.ndarray, terms: list, outer: np.ndarray
    ) -> np.ndarray:
        """Of sum(outer * gram), by the chain rule through each term's scaled inputs."""
        by_scaled, amplitudes, group = [], [], []
        for i, (rates, amplitude) in enumerate(zip(at.rates, at.amplitudes, strict=True)):
            (correlation, slope, factor), scaled = terms[i], z * rates
            amplitudes.append(amplitude * np.vdot(outer, correlation))
            if i == 0 and self._same_group is not None:
                own = outer * self._same_group
                group = [at.group[0] * own.sum(), at.group[1] * np.vdot(own, correlation)]
                pull = slope * (outer + own * (at.group[1] / amplitude))
            else:
                pull = slope * outer
            by_scaled.append(
                4 * factor * amplitude * (pull.sum(1)[:, None] * scaled - pull @ scaled)
            )
        linear = at.trend * (outer @ (scaled := z * at.rates[0]))
        by_scaled[0] += 2 * linear
        pulls, noise = np.array(by_scaled) * at.rates[:, None], at.noise * outer.trace()
        bends, run = (pulls.sum(0) * by_bends).sum(0), [np.empty(0)]
        if self._same_run:
            (correlation, slope, factor), steps = terms[-1], self._steps(at, z)
            slope = factor * slope
            within = at.run * outer[self._same_run]
            run = [2 * (within * slope) @ steps**2, np.array([within @ correlation])]
            bends[-self.coordinates :] += 2 * (within * slope) @ (steps * self._steps(at, by_bends))
        return np.concatenate(
            [
                (pulls * z).sum(1).ravel(),
                amplitudes + noise * at.amplitudes,
                bends,
                [np.vdot(linear, scaled)],
                noise * at.amplitudes.sum(),
                *run,
                group,
            ]
        )
