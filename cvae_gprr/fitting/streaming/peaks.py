"""The few points, such as a hot spot's, that a sample does not speak for. They get their own GP."""

from dataclasses import replace

import numpy as np
import torch
from scipy.spatial import KDTree

from cvae_gprr.core.devices import in_single, plain_torch
from cvae_gprr.core.scaling import FieldData, subset
from cvae_gprr.fitting.field import fit_field
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.fitting.streaming.lift import DEVIATION, LEFT_OUT, MEAN, Lift
from cvae_gprr.fitting.streaming.whole import Whole
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.form import Member, Sites
from cvae_gprr.model.lifted import Peaks

MOST_PEAKS, TRIED_RUNS = 4000, 32
WORSE = 4
"""How many times a GP's squared error on new runs a network's must be on its own, to give way."""


def missed_by_network(
    model: Member, whole: Whole, lift: Lift, marks: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """A network is smooth between the points that it saw. Those least like them are tried."""
    seen = whole.drawn[np.isfinite(marks[whole.drawn, MEAN])]
    tree, kinds = KDTree(whole.scaler(whole.points[seen])), marks[:, [MEAN, DEVIATION]]
    near = seen[tree.query(whole.scaler(whole.points), eps=1)[1]]
    unlike = np.nan_to_num(abs(kinds - kinds[near]).sum(1), nan=-1)
    usual = seen[subset(len(seen), MOST_PEAKS // 4)]
    tried = np.unique(np.r_[np.argsort(-unlike)[:MOST_PEAKS], others, usual])
    tried, runs = tried[unlike[tried] >= 0], subset(len(whole.cases), TRIED_RUNS)
    mean = model.at(Sites(whole.scaler(whole.points[tried]), tried, runner=in_single))
    misses = lift.standard(whole.without_spikes(tried)[0][runs]) - mean(whole.cases[runs])
    misfit = np.nansum(misses**2, 0) / len(runs)
    return tried[
        misfit > WORSE * (marks[tried, LEFT_OUT] + WORSE * misfit[np.isin(tried, usual)].mean())
    ]


@plain_torch()
def with_peaks(
    name: str,
    fitted: FieldModel,
    whole: Whole,
    lift: Lift,
    settings: Settings,
    rows: np.ndarray,
    more: int,
) -> FieldModel:
    """`rows` are sorted. `more` stand out too, but only have wider bands."""
    raw, points = whole.without_spikes(rows)[0], whole.points[rows]
    places, nodes = whole.scaler.standardise(points), np.arange(len(rows))
    data = FieldData(whole.cases, places, lift.standard(raw), whole.groups, nodes)
    plain = replace(settings, model="gp", n_pod="auto", pod_tolerance=None)
    options = {"scale": "linear", "validate": True, "points": points}
    own = fit_field(f"{name}, peaks", data, plain, torch.device("cpu"), None, **options)
    summary, held, errors = fitted.summary, fitted.summary.held_out, own.summary.field_error
    assert held is not None
    assert errors is not None

    # The sample's scores, with what these points add to the errors of the whole field.
    spread, share = float(fitted.scaler.spread), len(rows) / len(whole.points)
    squares = spread**2 * (errors**2 + (own.summary.noise or 0) ** 2)
    usual = np.nanmean(whole.field.at(whole.drawn[subset(len(whole.drawn), 2000)]) ** 2)
    theirs = np.nanmean(raw**2)
    squares *= theirs if fitted.log else 1
    total = ((1 - share) * usual * held.error**2 + share * squares) / (
        (1 - share) * usual + share * theirs
    )
    factor = float(np.sqrt(total) / (held.error or 1))
    note = (
        f"{len(rows):,} points stand out from the rest, and have a GP of their own (rms "
        f"{spread * errors:.4g})" + f"; {more:,} more only have wider bands" * bool(more)
    )
    left_out = summary.left_out
    if left_out and len(own.summary.bad_runs):  # They are wrong at these points alone.
        left_out = replace(left_out, runs=np.vstack([left_out.runs, own.summary.bad_runs]))
    summary = replace(
        summary,
        reason="; ".join(filter(None, [summary.reason, note])),
        field_error=float(np.hypot(summary.field_error or 0, np.sqrt(share) * spread * errors)),
        held_out=replace(
            held, error=held.error * factor, error_range=[x * factor for x in held.error_range]
        ),
        left_out=left_out,
    )
    own = replace(own, summary=replace(own.summary, examples=None, held_out=None))
    return replace(fitted, predictor=Peaks(fitted.predictor, rows, own), summary=summary)
