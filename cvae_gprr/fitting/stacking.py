"""How much of each candidate to use: Breiman's stacked regression, averaged over resamples."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import nnls

RESAMPLES, REWEIGHTINGS = 60, 4
LEAST_WEIGHT = 0.05
"""A candidate with less is not worth storing and evaluating."""


def stack(
    values: np.ndarray,
    predictions: Mapping[str, np.ndarray],
    noise: float = 0.0,
    left_out: Sequence[int] = (),
) -> dict[str, float]:
    """Weights that are positive and sum to one, from out-of-fold `predictions` of `values`.

    Candidates that were tried on more runs are first blended among themselves, on all of those.
    `noise` bounds the variance that no model can explain. The rows `left_out` have no say.
    """
    if len(left_out):
        values = np.delete(values, left_out, 0)
        predictions = {name: np.delete(x, left_out, 0) for name, x in predictions.items()}
    tried = {name: np.isfinite(mean).any(1).sum() for name, mean in predictions.items()}
    weights: dict[str, float] = {}
    for count in sorted(set(tried.values()) - {0}, reverse=True):
        names = [name for name in predictions if tried[name] == count]
        rivals = [predictions[name] for name in names]
        shares = _shares(values, rivals + [blended(weights, predictions)] * bool(weights), noise)
        weights = {name: weight * shares[-1] for name, weight in weights.items()}
        weights |= dict(zip(names, shares, strict=False))
    kept = {name: weight for name, weight in weights.items() if weight >= LEAST_WEIGHT}
    return {name: float(weight / sum(kept.values())) for name, weight in kept.items()}


def blended(weights: Mapping[str, float], predictions: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.asarray(sum(weight * predictions[name] for name, weight in weights.items()))


def _shares(values: np.ndarray, rivals: list[np.ndarray], noise: float) -> np.ndarray:
    """They minimise the geometric mean of the runs' errors, so that no one run decides.

    Most of the noise is taken off first, or it would hide what a model gains on the easy runs.
    """
    rows = np.flatnonzero(np.isfinite(sum(rivals)).any(1))
    errors = np.stack([rival[rows] - values[rows] for rival in rivals], 1)
    counts = np.isfinite(errors[:, 0]).sum(1)
    np.nan_to_num(errors, copy=False)
    grams = errors @ errors.mT / counts[:, None, None]
    own = grams.diagonal(axis1=1, axis2=2)
    floors = 0.9 * np.minimum(own.min(1), noise)

    draws = np.random.default_rng(0).dirichlet(np.ones(len(rows)), RESAMPLES)
    squares = own.min(1)
    for _ in range(REWEIGHTINGS):
        sizes = np.maximum(squares - floors, 0.1 * squares) + 1e-30
        shares = _on_simplex(np.tensordot(draws / sizes, grams, 1))
        squares = np.einsum("nij,ri,rj->rn", grams, shares, shares)
    return shares.mean(0)


def _on_simplex(grams: np.ndarray) -> np.ndarray:
    """Each w >= 0 of sum one with the least w'Gw: up to scale, that of w'Gw + (1 - sum w)^2."""
    least = grams.diagonal(axis1=1, axis2=2).min(1)
    levels, vectors = np.linalg.eigh(grams / np.where(least, least, 1)[:, None, None])
    roots = (vectors * np.sqrt(levels.clip(min=0))[:, None]).mT
    systems = np.pad(roots, ((0, 0), (0, 1), (0, 0)), constant_values=1)
    target = np.eye(systems.shape[1])[-1]
    weights = np.array([nnls(system, target)[0] for system in systems])
    return weights / weights.sum(1, keepdims=True)
