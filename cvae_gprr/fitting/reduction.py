"""A costly model's field on a fixed mesh, from its values at a few of the points.

This is discrete empirical interpolation, with points from a pivoted QR (Drmac and Gugercin's
Q-DEIM), on the POD modes of the model's own predictions.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from cvae_gprr.core import metrics
from cvae_gprr.core.devices import in_single
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.basis import PodBasis, Probes
from cvae_gprr.model.form import Blend, Member, Sites
from cvae_gprr.model.modulated import ModulatedNetwork
from cvae_gprr.model.predictor import Predictor

UNSEEN, COUNTS = 32, (96, 256)
"""Snapshots that choose the number of modes, and from how many others the modes are tried."""
MOST_SHARE = 1 / 3
"""A reduction that keeps more of the points than this does not pay."""
LEAST_POINTS, MOST_POINTS = 50, 250_000
USUAL_ERROR, LARGEST_ERROR = 0.07, 1.0
"""Of a reduction, in units of the model's own deviation. The first adds 0.25 % to its error."""


def compact(task: Task, blend: Blend, bands: Bands) -> Member:
    """`blend`, with its networks reduced where that changes next to nothing."""
    points, pairs = task.data.coordinates, list(zip(blend.members, blend.weights, strict=True))
    costly = [p for p in pairs if isinstance(getattr(p[0], "likelihood", 0), ModulatedNetwork)]
    on_nodes = task.data.nodes is not None and not task.settings.sampled
    if costly and on_nodes and LEAST_POINTS <= len(points) <= MOST_POINTS:
        networks, cases = Blend(*map(list, zip(*costly, strict=True))), _cases(task.data.parameters)
        mean = networks.at(Sites(points, runner=in_single))
        std = np.sqrt(bands.at(blend, Sites(points))(cases[:UNSEEN])[0])

        def acceptable(errors: np.ndarray) -> bool:
            sizes = abs(errors) / std
            return metrics.rms(sizes) < USUAL_ERROR and sizes.max() < LARGEST_ERROR

        if found := reduced(networks, points, lambda rows: mean(cases[rows]), acceptable):
            pairs = [*(pair for pair in pairs if pair not in costly), (found, 1.0)]
    return pairs[0][0] if len(pairs) == 1 else Blend(*map(list, zip(*pairs, strict=True)))


def _cases(runs: np.ndarray) -> np.ndarray:
    """Half lie anywhere in the runs' box, often on its faces. The others lie between two runs."""
    rng, count = np.random.default_rng(0), UNSEEN + COUNTS[-1]
    unit = rng.uniform(-0.1, 1.1, (count, runs.shape[1])).clip(0, 1)
    cases, ends = runs.min(0) + np.ptp(runs, axis=0) * unit, rng.choice(runs, (2, count // 2))
    cases[::2] = ends[0] + (ends[1] - ends[0]) * rng.uniform(0, 0.3, (count // 2, 1))
    return cases


def reduced(
    model: Member,
    points: np.ndarray,
    snapshots: Callable[[slice], np.ndarray],
    acceptable: Callable[[np.ndarray], bool],
    counts: tuple[int, ...] = COUNTS,
) -> Predictor | None:
    """None if no reduction pays.

    `snapshots(cases)` is `model` at `points`, for some of an endless list of cases. `acceptable`
    judges the errors (UNSEEN, M) at the first of them.
    """
    unseen, seen = snapshots(slice(UNSEEN)).astype(float), np.empty((0, len(points)))
    for count in counts:
        seen = np.vstack([seen, snapshots(slice(UNSEEN + len(seen), UNSEEN + count))])
        centred = seen - (mean := seen.mean(0))
        most = int(min(0.6 * count, MOST_SHARE * len(points)))
        vectors = np.linalg.eigh(centred @ centred.T)[1][:, : -most - 1 : -1]
        modes, new = np.linalg.qr(centred.T @ vectors)[0].T, unseen - mean
        coefficients = new @ modes.T
        for rank in np.unique(np.geomspace(1, max(most, 1), 24).round().astype(int)[: 24 * most]):
            if not acceptable(coefficients[:, :rank] @ modes[:rank] - new):
                continue  # Interpolation will hardly do better than projection.
            chosen = scipy.linalg.qr(modes[:rank], mode="r", pivoting=True)[1][:rank]
            table = np.linalg.solve(modes[:rank, chosen], modes[:rank])
            if acceptable(new[:, chosen] @ table - new):
                columns = np.vstack([mean - mean[chosen] @ table, 0 * mean, table]).T
                basis = PodBasis(points, np.ascontiguousarray(columns, np.float32))
                return Predictor(Probes(model, points[chosen]), basis)
    return None
