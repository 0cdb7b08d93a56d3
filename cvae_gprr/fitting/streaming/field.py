"""Carry one field's fit from the points that were drawn to all of them."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import scipy.linalg

from cvae_gprr.core.arrays import cholesky
from cvae_gprr.core.lazy import Rows, Table
from cvae_gprr.core.metrics import rms
from cvae_gprr.core.scaling import subset
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.fitting.recognition.gaps import fill_gaps
from cvae_gprr.fitting.streaming.lift import ERROR, HALF, LOST, MEAN, Lift, precision_of
from cvae_gprr.fitting.streaming.peaks import MOST_PEAKS, missed_by_network, with_peaks
from cvae_gprr.fitting.streaming.whole import Whole
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.basis import PodBasis
from cvae_gprr.model.field import FieldModel, Nodes
from cvae_gprr.model.form import Blend, Sites
from cvae_gprr.model.lifted import LiftedBands, LiftedModes

STANDS_OUT = 4
"""A point does if its squared error is this many times that of nearly all of the sample."""
TOLERANCE = 0.1
"""Of storing the modes, as a share of a typical run's error. It adds 1 % to that, at most."""
HALF_ROUNDING = 2.1e-4
LEFT_OUT_RUNS, KNOWN_RUNS, SIGNALS = 32, 1500, 3


def lifted(
    name: str, fitted: FieldModel, whole: Whole, settings: Settings, *, has_gaps: bool
) -> FieldModel:
    """A network takes any coordinates as they come. A GP needs its modes there."""
    bands: Any = fitted.bands
    blend = fitted.predictor
    blend = blend if isinstance(blend, Blend) else Blend([blend], [1.0])
    members: list[Any] = list(blend.members)
    linear = [isinstance(getattr(one, "likelihood", 0), PodBasis) for one in members]
    gp, share = members[linear.index(True)] if any(linear) else None, np.dot(blend.weights, linear)

    sample, spikes = whole.without_spikes(whole.drawn)
    lift, filled = _plan(fitted, gp, whole, sample)
    if has_gaps or np.isfinite(spikes).any():
        lift = replace(lift, precision=precision_of(filled))
    limit = STANDS_OUT * np.nanquantile(lift(sample).marks[:, ERROR], 0.999) + 1e-14
    tables, marks = _everywhere(name, lift if has_gaps else replace(lift, precision=None), whole)

    # A spike stands out as a peak does. They are sought from the worst points on, until none comes.
    found: list[tuple[np.ndarray, ...]] = []
    doubted = _worst_first(marks, limit) if whole.robust else np.empty(0, int)
    for start in range(0, len(doubted), MOST_PEAKS):
        values, spikes = whole.without_spikes(batch := np.sort(doubted[start : start + MOST_PEAKS]))
        runs, columns = np.nonzero(np.isfinite(spikes))
        if not len(hit := np.unique(columns)):
            break
        found.append((runs, batch[columns], spikes[runs, columns]))
        lift = replace(lift, precision=precision_of(filled)) if lift.precision is None else lift
        mended = lift(values[:, hit])
        marks[batch[hit]] = mended.marks
        for table, part in zip(tables, mended, strict=False):
            for row, entries in zip(batch[hit].tolist(), part, strict=True):
                table.write(row, entries)

    head, tail, signal = (table.rows for table in tables)
    if gp is not None:
        cells = PodBasis(bands.points, gp.likelihood.columns(Sites(bands.points)).T)
        modes = LiftedModes(replace(gp, likelihood=cells), head, tail, lift.unit)
        members[linear.index(True)] = modes
    predictor = Blend(members, blend.weights) if len(members) > 1 else members[0]
    peaks, rest = np.split(_worst_first(marks, limit), [MOST_PEAKS])
    if not all(linear):
        missed = missed_by_network(predictor, whole, lift, marks, peaks)
        peaks = np.union1d(peaks, missed) if share > 0.5 else missed
    marks[rest, LOST] = marks[rest, ERROR]
    lost = np.nan_to_num(share**2 * marks[:, [LOST]]) ** 0.25
    own = {part.name: getattr(bands, part.name) for part in fields(Bands)}
    rows = np.where(np.isnan(marks[:, MEAN]), -1, np.arange(len(marks), dtype=np.int32))
    result = replace(
        fitted,
        predictor=predictor,
        bands=LiftedBands(**own, lost=Rows.of(lost.clip(max=HALF).astype("f2"))),
        nodes=Nodes(rows, signal),  # type: ignore[arg-type]
    )
    if found and (left_out := fitted.summary.left_out):
        runs, columns, values = map(np.concatenate, zip(*found, strict=True))
        left_out.spike_parameters = whole.cases[runs]
        left_out.spike_coordinates = whole.scaler.standardise(whole.points[columns])
        left_out.spike_values = np.log(values) if fitted.log else values
    if not len(peaks):
        return result
    return with_peaks(name, result, whole, lift, settings, np.sort(peaks), len(rest))


def _plan(fitted: FieldModel, gp: Any, whole: Whole, sample: np.ndarray) -> tuple[Lift, np.ndarray]:
    """The lift, and the `sample` (D, n) in standard units with its gaps filled."""
    bands: Any = fitted.bands
    cases, count = whole.cases, len(whole.cases)
    assert fitted.nodes is not None
    rows = fitted.nodes.rows
    x = fitted.scaler(np.log(sample) if fitted.log else sample)[:, rows >= 0]
    sketch = np.random.default_rng(0).standard_normal((SIGNALS, count)) / np.sqrt(count)
    weights, latents, unit = np.empty((0, count)), np.empty((count, 0)), 1.0
    if gp is None:
        x = (
            fill_gaps(whole.scaler(whole.points[whole.drawn[rows >= 0]]), x)
            if np.isnan(x).any()
            else x
        )
    else:
        mean, _, *modes = gp.likelihood.table[rows[rows >= 0]].T
        basis, latents = np.transpose(modes), gp.recognition.mean(cases)
        coefficients = np.nan_to_num(x - mean) @ np.linalg.pinv(basis).T
        for i in np.flatnonzero(np.isnan(x).any(1)):
            seen = np.isfinite(x[i])
            change = (x[i] - mean - basis @ latents[i])[seen]
            coefficients[i] = latents[i] + np.linalg.lstsq(basis[seen], change, 1e-3)[0]
            x[i, ~seen] = (mean + basis @ coefficients[i])[~seen]
        weights, unit = np.linalg.pinv(coefficients - coefficients.mean(0), 1e-10), rms(basis) or 1
        sketch = sketch @ latents @ weights

    tolerance = TOLERANCE * np.exp(np.mean(bands.field.sizes) / 2)
    beyond = unit * np.sqrt(np.cumsum(np.mean(latents**2, 0)[::-1])[::-1])
    kept = min(len(beyond), max(1, int(np.sum(beyond > tolerance))))
    single = int(np.sum(HALF_ROUNDING * beyond > tolerance))

    known, novelty = subset(count, KNOWN_RUNS), bands.novelty
    factor = cholesky(novelty.kernel(cases[known], cases[known]), novelty.nugget)
    tried = subset(len(known), LEFT_OUT_RUNS)
    inverse = scipy.linalg.cho_solve((factor, True), np.eye(len(known))[:, tried]).T
    left_out = np.zeros((len(tried), count))
    left_out[:, known] = inverse / inverse[np.arange(len(tried)), tried, None]
    return Lift(
        fitted.scaler, fitted.log, weights, latents, left_out, sketch, single, kept, unit
    ), x


def _everywhere(name: str, lift: Lift, whole: Whole) -> tuple[list[Table], np.ndarray]:
    tables: list[Table] = []
    marks, start = np.empty((len(whole.points), 5), "f4"), 0
    for block in whole.field.blocks(lift, f"{name}: all points"):
        tables = tables or [Table(len(marks), part) for part in block[:-1]]
        for table, part in zip(tables, block, strict=False):
            table.write(start, part)
        marks[start : start + len(block.marks)] = block.marks
        start += len(block.marks)
    return tables, marks


def _worst_first(marks: np.ndarray, limit: float) -> np.ndarray:
    found = np.flatnonzero(marks[:, ERROR] > limit)
    return found[np.argsort(-marks[found, ERROR])]
