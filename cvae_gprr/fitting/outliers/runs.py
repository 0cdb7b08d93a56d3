"""Whole runs that the others contradict, found by a GP's leave-one-out errors.

As in Rosner's test, the worst runs are first set aside one by one, so that none hides another, and
then taken back while they fit. A run is judged against the errors of its nearest runs: in a steep
corner of the parameters those are large too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.scaling import FieldData, subset
from cvae_gprr.fitting.gp.hyperparameters import Design, Evidence, Form, Hyperparameters
from cvae_gprr.fitting.gp.posterior import root, solved
from cvae_gprr.fitting.recognition.decomposition import on_common_points
from cvae_gprr.fitting.recognition.gaps import fill_gaps
from cvae_gprr.fitting.recognition.pod import pod

LEAST_RUNS = 8
"""Fewer cannot outvote one."""
MOST_SHARE = 0.15
NEAREST_RUNS = 6
SUSPECT = 3
"""A run is set aside if its error is this many times the median."""
BAD = 5
"""It stays out if its error is this many times the largest among its nearest runs."""
NEGLIGIBLE = 0.002
"""Smaller errors, as a share of how much runs differ, count as this large."""
AT_ONCE, SAMPLE, POINTS, MODES = 600, 120, 4000, 30
FORM = Form([1.5], flexible=False)


class _Runs(NamedTuple):
    parameters: np.ndarray
    latents: np.ndarray
    modes: np.ndarray
    observed: np.ndarray
    """(D, M): where a run has readings. It is judged there alone."""


def find_bad_runs(data: FieldData) -> np.ndarray:
    """A mask of the snapshots. The units of their values do not matter."""
    points, matrix = on_common_points(replace(data, dense=False))
    if not data.shared_points:
        for row, own, values in zip(matrix, data.coordinates, data.values, strict=True):
            own = own[np.isfinite(values)]
            row[((points < own.min(0)) | (points > own.max(0))).any(1)] = np.nan
    bad, columns = np.zeros(len(matrix), dtype=bool), subset(len(points), POINTS)
    order = np.random.default_rng(0).permutation(len(matrix))
    for rows in np.array_split(order, -(-len(order) // AT_ONCE)):
        part = matrix[np.ix_(rows, columns)]
        if len(rows) >= LEAST_RUNS and np.isfinite(part).any():
            arrays = data.parameters[rows], *_decomposed(points[columns], part)
            bad[rows] = _search(_Runs(*arrays))
    return bad


def _decomposed(points: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
    """By the modes above the noise. No run counts for much in finding those."""
    seen = np.isfinite(matrix).any(0)
    centred = matrix[:, seen] - np.nanmedian(matrix[:, seen], axis=0)
    sizes = np.nan_to_num(abs(centred)).max(1, keepdims=True)
    usual = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    caps = np.maximum(sizes, 10 * usual)
    capped = centred / caps
    if np.isnan(capped).any():
        capped = fill_gaps(points[seen], capped)
    modes = pod(capped, max_rank=MODES).modes
    # Bounded, so that the square of a diverged run is still a number.
    return np.minimum(caps / usual, 1e30) * capped @ modes.T, modes, np.isfinite(centred)


def _search(runs: _Runs) -> np.ndarray:
    parameters, latents = runs.parameters, runs.latents
    design, out = Design.of(parameters), np.zeros(len(latents), dtype=bool)
    most, found = max(1, int(MOST_SHARE * len(out))), None
    while True:
        rows = np.flatnonzero(~out)[subset(np.sum(~out), SAMPLE)]
        found = Evidence(design, parameters[rows], latents[rows], FORM).search(found)
        errors, surprises = _errors(found, runs, out)
        # Half of the worst: a bad run spoils the prediction of its neighbours, but by less.
        least = max(SUSPECT * np.median(surprises[~out]), 0.5 * surprises[~out].max())
        suspects = np.flatnonzero(~out & (surprises > least))
        if not len(suspects) or out.sum() >= most:
            break
        out[suspects[np.argsort(-surprises[suspects])][: most - out.sum()]] = True

    places = found.kernel.warped(parameters) * found.kernel.rates[0]
    while out.any():
        kept, aside = np.flatnonzero(~out), np.flatnonzero(out)
        around = kept[nearest(places[kept], places[aside], NEAREST_RUNS)[1]]
        ratios = np.minimum(
            *(
                x[aside] / np.maximum(x[around].max(1), np.quantile(x[kept], 0.75))
                for x in (errors, surprises)
            )
        )
        # A run at a steep edge is mispredicted too, but the trend of the others points towards it.
        unlike = np.linalg.norm(latents[aside][:, None] - latents[around], axis=2).min(1)
        ratios[errors[aside] < 0.75 * unlike] /= BAD
        if ratios.min() > BAD:
            break
        out[aside[ratios <= max(ratios.min(), SUSPECT)]] = False
        errors, surprises = _errors(found, runs, out)
    return out


def _errors(found: Hyperparameters, runs: _Runs, out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each run's error when predicted from the other kept runs, and that over its deviation."""
    kept, aside = np.flatnonzero(~out), np.flatnonzero(out)
    inputs, latents = runs.parameters, runs.latents
    gram = found.kernel(inputs, inputs)
    inverse = solved(root(gram[kept][:, kept], found.noise), np.eye(len(kept)))
    cross, weights = gram[aside][:, kept], inverse @ latents[kept]
    misses, variances = np.empty_like(latents), np.empty_like(gram[0])
    variances[kept] = 1 / inverse.diagonal()
    variances[aside] = gram.diagonal()[aside] + found.noise - (cross @ inverse * cross).sum(1)
    misses[kept] = weights * variances[kept, None]
    misses[aside] = latents[aside] - cross @ weights
    errors = np.linalg.norm(misses @ runs.modes * runs.observed, axis=1)
    surprises = errors / np.sqrt(variances.clip(found.noise)) + 1e-300
    least = NEGLIGIBLE * np.median(np.linalg.norm(latents, axis=1)) + 1e-300
    return errors.clip(least), surprises
