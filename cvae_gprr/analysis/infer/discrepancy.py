"""How the readings of one run differ from the surrogate's mean, jointly over their points.

They follow a multivariate Student t, since some runs are off by far more than others. Its matrix is

    scale (F ((1 - rough) R + rough I) F + N (shared R + (1 - shared) I) N),

where F and N hold the bands' deviations of the field and of the noise. The correlation R is that
of the held-out residuals, shrunk towards a Matern kernel, as few runs cannot fill a large matrix.
All settings maximise the likelihood of each held-out run, given the others.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import torch
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from cvae_gprr.analysis.response import Response
from cvae_gprr.analysis.runs import HeldOut, held_out
from cvae_gprr.core.interpolation import inverse_distance, nearest
from cvae_gprr.core.scaling import Scaler, subset
from cvae_gprr.model.bands import Bands

CELLS = 1000
FITTED_RUNS, FITTED_PAIRS = 80, 24
"""The settings are fitted to some runs, each at some points and their nearest neighbours."""


class Settings(NamedTuple):
    """Numbers, or tensors while they are being fitted."""

    empirical: Any
    rough: Any
    shared: Any
    scale: Any
    freedom: Any
    lengths: Any
    """(m,)"""

    @classmethod
    def at(cls, raw: torch.Tensor) -> "Settings":
        empirical, rough, shared = raw[:3].sigmoid()
        return cls(empirical, rough, shared, raw[3].exp(), 2 + raw[4].exp(), raw[5:].exp())

    def correlation(self, a: torch.Tensor, b: torch.Tensor, seen: torch.Tensor) -> torch.Tensor:
        """R between points (..., A, m) and (..., B, m), where the residuals' own is `seen`."""
        exactly = "donot_use_mm_for_euclid_dist"
        r = torch.cdist(a / self.lengths, b / self.lengths, compute_mode=exactly)
        return self.empirical * seen + (1 - self.empirical) * (1 + r) * torch.exp(-r)

    def matrix(
        self, correlation: torch.Tensor, field: torch.Tensor, noise: torch.Tensor
    ) -> torch.Tensor:
        """For the variances (..., P) of the field and of the noise."""
        f, n = field.sqrt(), noise.sqrt()
        smooth = (1 - self.rough) * f[..., None] * f[..., None, :]
        smooth = smooth + self.shared * n[..., None] * n[..., None, :]
        white = self.rough * field + (1 - self.shared) * noise
        return self.scale * (smooth * correlation + torch.diag_embed(white))


@dataclass(frozen=True)
class Discrepancy:
    """Points are (P, m), in the user's units."""

    scaler: Scaler
    cells: np.ndarray
    """(C, m), standardised."""
    examples: np.ndarray
    """(C, n): errors in units of their bands. Those of `runs` come in the same order."""
    shares: np.ndarray
    """(C,): the usual part of the variance that is the field's."""
    runs: list[HeldOut]
    settings: Settings

    def matrix(
        self, points: np.ndarray, field: np.ndarray, noise: np.ndarray, without: int | None = None
    ) -> np.ndarray:
        """(P, P), leaving out the example `without`."""
        correlation = self._correlation(points, points, without)
        return self.settings.matrix(correlation, torch.tensor(field), torch.tensor(noise)).numpy()

    def field_correlation(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(A, B), of the field's error alone. Readings at one point share its rough part out."""
        same = cdist(*map(self.scaler.standardise, (a, b))) < 1e-7
        rough, smooth = float(self.settings.rough), self._correlation(a, b, None).numpy()
        return (1 - rough) * smooth + rough * same / same.sum(1, keepdims=True).clip(1)

    def share(self, points: np.ndarray) -> np.ndarray:
        return self._interpolated(self.shares[:, None], points)[:, 0]

    def directions(self, points: np.ndarray, without: int | None) -> torch.Tensor:
        """Unit rows whose products are the examples' correlation."""
        rows = self._interpolated(self.examples, points) + 1e-30
        if without is not None:
            rows[:, without] = 1e-30
        return torch.tensor(rows / np.linalg.norm(rows, axis=1, keepdims=True))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.cells)

    def _interpolated(self, table: np.ndarray, points: np.ndarray) -> np.ndarray:
        return inverse_distance(self._tree, table, self.scaler.standardise(points))

    def _correlation(self, a: np.ndarray, b: np.ndarray, without: int | None) -> torch.Tensor:
        seen = self.directions(a, without) @ self.directions(b, without).T
        first, second = (torch.tensor(self.scaler(points)) for points in (a, b))
        return self.settings.correlation(first, second, seen)


def discrepancy_of(response: Response) -> Discrepancy:
    scaler, bands = response.model.coordinate_scaler, response.field.bands
    runs = held_out(response.model, response.name)
    # Without held-out runs: independent noise, and a field's error that is smooth and in doubt.
    start = np.r_[0, -2, -3, 0, 1, np.zeros(len(scaler.centre))]
    guess = Settings.at(torch.tensor(start))
    if not isinstance(bands, Bands):
        if bands is None:
            one = np.ones((1, 1))
            return Discrepancy(scaler, np.zeros((1, len(scaler.centre))), one, one[0], runs, guess)
        shares = np.ones(len(bands.points))
        return Discrepancy(scaler, bands.points, bands.patterns, shares, runs, guess)

    stored = bands.residuals.coordinates
    cells = stored if stored.ndim == 2 else bands.points
    cells = cells[subset(len(cells), CELLS)]
    examples = []
    for run in runs:
        errors, tree = run.residuals / run.stds, KDTree(scaler.standardise(run.points))
        errors /= np.sqrt(np.mean(errors**2)) + 1e-30
        examples.append(inverse_distance(tree, errors[:, None], cells))
    cases = np.array([runs[i].case for i in subset(len(runs), 16)])
    _, field, noise = response.unmoved.moments(cases, scaler.restore(cells))
    shares = np.mean(field / (field + noise), axis=0).clip(0, 1)
    parts = scaler, cells, np.hstack(examples), shares, runs
    return Discrepancy(*parts, _fitted(Discrepancy(*parts, guess), start))


def _fitted(found: Discrepancy, start: np.ndarray) -> Settings:
    rng, chosen = np.random.default_rng(0), subset(len(found.runs), FITTED_RUNS).tolist()
    size = min(2 * FITTED_PAIRS, max(len(run.points) for run in found.runs))
    errors, shares, present = torch.zeros(3, len(chosen), size, dtype=torch.float64)
    places = errors.new_zeros(len(chosen), size, found.cells.shape[1])
    seen = errors.new_zeros(len(chosen), size, size)
    for row, i in enumerate(chosen):
        run = found.runs[i]
        scaled = found.scaler.standardise(run.points)
        picked = np.unique(nearest(scaled, rng.permutation(scaled)[:FITTED_PAIRS], 2)[1])
        directions, n = found.directions(run.points[picked], i), len(picked)
        seen[row, :n, :n], present[row, :n] = directions @ directions.T, 1
        places[row, :n] = torch.tensor(scaled[picked])
        errors[row, :n] = torch.tensor(run.residuals / run.stds)[picked]
        shares[row, :n] = torch.tensor(found.share(run.points[picked]).clip(0, 1))
    counts, padding = present.sum(1), torch.diag_embed(1 - present)

    @torch.enable_grad()
    def loss(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        raw = torch.tensor(numbers, requires_grad=True)
        s = Settings.at(raw)
        matrix = s.matrix(s.correlation(places, places, seen), shares, present - shares)
        root = torch.linalg.cholesky(matrix + padding)
        squares = torch.linalg.solve_triangular(root, errors[..., None], upper=False).square()
        half = (s.freedom + counts) / 2
        logs = half.lgamma() - (s.freedom / 2).lgamma() - counts / 2 * s.freedom.log()
        logs = logs - half * (squares.sum((1, 2)) / s.freedom).log1p()
        total = root.diagonal(dim1=1, dim2=2).log().sum() - logs.sum()
        # A weak prior, for the settings that the runs leave open.
        total = (total + (raw - torch.tensor(start)).square().sum() / 18) / len(counts)
        return total.item(), torch.autograd.grad(total, raw)[0].numpy()

    bounds, options = [(-10, 10)] * len(start), {"maxiter": 40, "ftol": 1e-4}
    best = scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, options=options)
    return Settings.at(torch.tensor(best.x))
