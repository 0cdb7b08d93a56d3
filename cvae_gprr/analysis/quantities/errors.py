"""Joint draws of a model's standardised error, in space, between fields and between cases.

error(case, point) = loadings(point) . z(case). The loadings are the principal components of the
model's own samples. Each z is a path of the bands' Gaussian process, given the runs, and scaled to
unit variance. The bands were sized on few runs, so a draw's paths share one random scale, which
makes them a Student t process.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats
from scipy.linalg import lapack, solve_triangular

from cvae_gprr.analysis.response import Response
from cvae_gprr.analysis.runs import error_of, novelty_of
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.model import Model

SAMPLES, MOST_COMPONENTS, MOST_FEATURES = 256, 24, 96

Paths = Callable[[np.ndarray], np.ndarray]
"""From cases (S, d) to z (S, K, components)."""


def loadings(parts: Sequence[tuple[Response, np.ndarray]], case: np.ndarray) -> list[np.ndarray]:
    """(components, P) for each field at its points, with columns of length one."""
    count = int(np.clip(2**25 // sum(len(points) for _, points in parts), MOST_COMPONENTS, SAMPLES))
    samples = []
    for response, points in parts:
        # With one seed, all fields mix the errors of the same held-out runs in the same way.
        drawn = response.model.sample(case[None], points, draws=count, noise=False, seed=0)
        samples.append(_unit(drawn[:, 0, :, 0] - drawn[:, 0, :, 0].mean(0)))
    vectors = np.linalg.eigh(sum(x @ x.T / x.shape[1] for x in samples))[1]
    return [_unit(vectors[:, ::-1][:, :MOST_COMPONENTS].T @ x) for x in samples]


def paths(
    model: Model, fields: Sequence[str], count: int, seed: int, anchors: np.ndarray | None
) -> Paths:
    """`count` is a power of two. Without `anchors`, all cases get the same z, which is enough to
    judge each on its own. With them, the correlation is right among cases like those.
    """
    rng, fitted = np.random.default_rng([seed, 20]), [model.fields[name] for name in fields]
    unit = stats.qmc.Sobol(1 + MOST_COMPONENTS, rng=rng).random(count // 2).clip(1e-12, 1 - 1e-12)
    held = [f.summary.held_out for f in fitted]
    freedom = max(2, min((h.groups or h.snapshots) if h else 10 for h in held) - 1)
    scales = np.sqrt(freedom / stats.chi2.ppf(unit[:, :1], freedom))
    shared = scales * stats.norm.ppf(unit[:, 1:])
    shared = np.vstack([shared, -shared])[None]
    if anchors is None:
        return lambda _: shared
    worst = max(fitted, key=error_of)
    features = _features(model, worst, anchors)
    size = features(anchors[:1]).shape[1]
    weights = scales * rng.standard_normal((size - 1, count // 2, MOST_COMPONENTS))
    weights = np.vstack([shared, np.hstack([weights, -weights])]).reshape(size, -1)
    return lambda cases: (features(cases) @ weights).reshape(len(cases), count, -1)


def _features(model: Model, field: FieldModel, anchors: np.ndarray) -> Paths:
    """Rows whose products are correlations, by Nystrom's method with pivoting.

    The first stands for the error that remains at the runs themselves, which all cases share.
    """
    gp, x = novelty_of(model, field), model.scaled(anchors)
    known, variances = gp.known.whitened(x), gp(x)
    floor = max(getattr(field.bands, "least_novelty", np.median(variances)), gp.nugget)
    sizes = np.sqrt(variances + floor)
    correlations = (gp.kernel(x, x) - known @ known.T) / np.outer(sizes, sizes)
    root, order, rank, _ = lapack.dpstrf(correlations, 1e-3, lower=True)
    rank = min(rank, MOST_FEATURES)
    kept = order[:rank] - 1
    root, towards = sizes[kept, None] * root[:rank, :rank], gp.kernel.towards(x[kept])

    def features(cases: np.ndarray) -> np.ndarray:
        scaled = model.scaled(cases)
        covariances = towards(scaled) - gp.known.whitened(scaled) @ known[kept].T
        found = solve_triangular(root, covariances.T, lower=True)
        return _unit(np.vstack([np.full(len(cases), floor**0.5), found])).T

    return features


def _unit(columns: np.ndarray) -> np.ndarray:
    return columns / np.linalg.norm(columns, axis=0).clip(1e-300)
