"""Fit each cheaper level as a field of its own, the cheapest first (Le Gratiet's recursion)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import scipy.linalg

from cvae_gprr.core import metrics
from cvae_gprr.core.between import Interpolation
from cvae_gprr.core.scaling import MIN_SNAPSHOTS, FieldData, Scaler, standard_order, subset
from cvae_gprr.fitting.bands.calibration import novelty_from
from cvae_gprr.fitting.candidates import cheap
from cvae_gprr.fitting.cheaper import Cheaper, tied, ties_of
from cvae_gprr.fitting.gp.levels import forms
from cvae_gprr.fitting.gp.modal import merged
from cvae_gprr.fitting.outliers import without_outliers
from cvae_gprr.fitting.selection import Selection
from cvae_gprr.fitting.stacking import blended, stack
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.basis import PodBasis
from cvae_gprr.model.fidelity import Corrected, Help, Latents, Level
from cvae_gprr.model.form import Blend, Sites
from cvae_gprr.model.network import Network

SPARED = 0.15
"""If at most this share of a level's runs are twins, one fit without them serves every fold."""
MOST_INPUTS, LEAST_SIZE, UNEXPLAINED = 8, 0.01, 0.7
"""The latents that a GP takes: their size beside the first, and the variance left unpredicted."""
EXTRA_POINTS, EXAMPLES = 64, 200


def fit_cheaper(
    above: Task,
    level: FieldData | None,
    log: bool,
    select: Callable[[Task], Selection],
    twins: frozenset[int] = frozenset(),
) -> Cheaper | None:
    """The first level from `level` down that can be predicted at all. `twins` are higher ties."""
    if level is None:
        return None
    twins, (whole, bad) = twins | ties_of(above.data), _task(above, level, log)
    whole.cheaper = fit_cheaper(whole, level.cheaper, log, select, twins)
    # A network is too slow to fit once for each fold, and so never sees a twin.
    spared = 0 < (share := float(tied(whole.data, twins).mean())) <= SPARED
    task = _without(whole, twins) if spared else whole
    if share > SPARED:
        task.settings = replace(task.settings, model="gp")
    chosen, basis = select(task), whole.modes.basis
    rows, reader = np.concatenate(chosen.folds), _reader(chosen.blend, basis, task.cells)
    guesses = chosen.mean[rows, -len(task.cells) :] @ reader.projection.T + reader.offset
    truth = whole.modes.latents[~tied(whole.data, twins) if spared else slice(None)]
    useful = np.mean((guesses - truth[rows]) ** 2, 0) < UNEXPLAINED * truth.var(0)
    if not len(inputs := np.flatnonzero(useful & (truth.std(0) > LEAST_SIZE))[:MOST_INPUTS]):
        return fit_cheaper(above, level.cheaper, log, select, twins)

    pivots = scipy.linalg.qr(modes := basis.table[:, 2:].T, mode="r", pivoting=True)[1]
    probes = np.union1d(pivots[: len(modes)], subset(len(pivots), EXTRA_POINTS))
    first = _reader(chosen.blend, basis, basis.points[probes])

    @cache
    def fit(hidden: frozenset[int]) -> Latents:
        same = bool(hidden) == spared
        return first if same else _refitted(first, _without(whole, hidden), chosen)

    errors = guesses - first.extended(task.data.parameters[rows])[:, -len(modes) :]
    below = _levels(task, chosen)
    novelty = novelty_from(whole, chosen.likeliest, np.arange(len(whole.groups)))
    own = Level(level.fidelity, len(whole.groups), bad, 1 - sum(x.share for x in below), novelty)
    runs = FieldData(whole.data.parameters, basis.points, whole.modes.latents, ties=whole.data.ties)
    known = _all_ties(level)
    return Cheaper(
        lambda hidden: fit(hidden & known),
        runs,
        _moved(whole, above.data),
        inputs,
        errors[subset(len(errors), EXAMPLES)],
        [own, *below],
    )


def help_of(task: Task, chosen: Selection, scaler: Scaler, log: bool) -> Help:
    """The candidates that use no cheaper run, blended, against the blend of all."""
    leaning, tried = forms(task), {n: task.at_probe(x) for n, x in chosen.predictions.items()}
    if not (weight := sum(chosen.weights.get(name, 0) for name in leaning)):
        return Help()
    plain = {name: x for name, x in tried.items() if name not in leaning}
    means = [
        blended(w, tried) for w in (chosen.weights, stack(task.probe.values, plain, task.noise))
    ]
    rows = np.isfinite(sum(means)).any(1)
    *means, values = (scaler.restore(x[rows]) for x in (*means, task.probe.values))
    if log:
        *means, values = (np.exp(x.clip(max=300)) for x in (*means, values))
    ours, alone = (metrics.relative_error(x, values, scaler.near_zero * (not log)) for x in means)
    return Help((ours + 1e-300) / (alone + 1e-300), weight, _levels(task, chosen))


def _all_ties(level: FieldData | None) -> frozenset[int]:
    return frozenset() if level is None else ties_of(level) | _all_ties(level.cheaper)


def _task(above: Task, data: FieldData, log: bool) -> tuple[Task, int]:
    """With the count of bad runs."""
    data, bad = standard_order(data), 0
    if log and np.nanmin(data.values) > 0:
        data = replace(data, values=np.log(data.values))
    if above.settings.robust:
        data, left_out = without_outliers(data)
        bad = len(left_out.runs)
    data = replace(data, values=Scaler.of_field(data.values).standardise(data.values))
    settings = replace(above.settings, n_pod="auto", pod_tolerance=None)
    checkpoint = above.checkpoint and above.checkpoint.part(f"fidelity{data.fidelity:g}")
    name = f"{above.name}, fidelity {data.fidelity:g}"
    return Task(name, data, settings, above.device, checkpoint, above.stop), bad


def _without(task: Task, ties: frozenset[int]) -> Task:
    data = task.data.select(~tied(task.data, ties))
    cheaper = task.cheaper and replace(task.cheaper, hidden=ties)
    return Task(
        task.name, data, task.settings, task.device, task.checkpoint, task.stop, cheaper=cheaper
    )


def _reader(model: Blend, basis: PodBasis, points: np.ndarray) -> Latents:
    mean, _, *modes = basis.columns(Sites(points))
    projection = np.linalg.pinv(np.transpose(modes))
    return Latents(model, points, projection, -projection @ mean)


def _refitted(latents: Latents, task: Task, chosen: Selection) -> Latents:
    """The same blend, with its GPs fitted to the runs of `task`."""
    if len(task.data.values) < MIN_SNAPSHOTS - 1:
        return replace(latents, projection=0 * latents.projection, offset=0 * latents.offset)
    gps, blend = cheap(task), chosen.blend
    pairs = [(gps[name].finals()[0](), w) for name, w in chosen.weights.items() if name in gps]
    pairs += [
        pair
        for pair in zip(blend.members, blend.weights, strict=True)
        if isinstance(getattr(pair[0], "likelihood", None), Network)
    ]
    return replace(latents, model=Blend(*merged(*zip(*pairs, strict=True))))


def _moved(task: Task, top: FieldData) -> PodBasis:
    basis, points = task.modes.basis, top.coordinates
    if not top.shared_points or np.array_equal(points, basis.points):
        return basis
    stencil = Interpolation.of(basis.points, task.modes.signal).at(points)
    return PodBasis(points, stencil.weights @ basis.table[stencil.nodes])


def _levels(task: Task, chosen: Selection) -> list[Level]:
    """Those below `task`, with shares from how far the latents' errors move its mean."""
    pairs = zip(chosen.blend.members, chosen.blend.weights, strict=True)
    member, weight = next(((m, w) for m, w in pairs if isinstance(m, Corrected)), (None, 0))
    if member is None or (cheaper := task.cheaper) is None:
        return []
    errors, mean = cheaper.errors, member.given_latents(Sites(task.cells))
    x = member.cheaper.extended(task.data.parameters)[np.arange(len(errors)) % len(task.groups)]
    moved = mean(x + np.pad(errors, ((0, 0), (x.shape[1] - errors.shape[1], 0)))) - mean(x)
    total = metrics.rms(task.at_probe(chosen.mean) - task.probe.values)
    part = (weight * metrics.rms(moved)) ** 2
    share = part / max(total**2, part / 0.95, 1e-300)
    return [replace(one, share=one.share * share) for one in cheaper.levels]
