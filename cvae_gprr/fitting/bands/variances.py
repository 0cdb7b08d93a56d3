"""The variances of the field and of the noise, regressed on the errors of some held-out runs."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core import metrics
from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.bands.components import TINY, Components, Misses, split, without_noise
from cvae_gprr.fitting.bands.profiles import fit_profile
from cvae_gprr.fitting.bands.regression import fit_powers
from cvae_gprr.model.bands import LogVariance
from cvae_gprr.model.covariates import Cells, nearby_weights

# For the profile, the nearby runs' errors, novelty and steepness.
FIELD_PRIOR, NOISE_PRIOR = (0.7, 0.3, 0.7, 0.3), (1.0, 0.5, None, 0.0)


@dataclass(frozen=True)
class Judged:
    """Runs that cross-validation held out, and their covariates as they were then."""

    data: FieldData
    runs: np.ndarray
    groups: np.ndarray
    misses: Misses
    rough: Misses
    cells: np.ndarray
    """The nearest to each reading."""
    places: np.ndarray
    novelty: np.ndarray
    steepness: np.ndarray

    def select(self, rows: np.ndarray) -> "Judged":
        parts = (getattr(self, field.name) for field in fields(self))
        return Judged(*(x[rows] if isinstance(x, np.ndarray) else x.select(rows) for x in parts))


@dataclass(frozen=True)
class Variances:
    field: LogVariance
    noise: LogVariance
    places: np.ndarray
    softness: float
    least_novelty: float
    least_steepness: float
    parts: Components
    errors: np.ndarray
    """Stand-ins for the field's errors at the readings that these were fitted to."""

    def std(self, new: Judged) -> np.ndarray:
        nearby = nearby_weights(KDTree(self.places), new.places, self.softness)
        novelty = np.log(new.novelty + self.least_novelty)
        steepness = np.log(new.steepness + self.least_steepness)
        logs = (part(new.cells, nearby, novelty, steepness) for part in (self.field, self.noise))
        return np.sqrt(sum(map(np.exp, logs)))


def fit_variances(judged: Judged, cells: Cells, ceiling: float, variation: float) -> Variances:
    """`ceiling` bounds the variance of white noise, and `variation` is the largest likely error."""
    misses, places, groups = judged.misses, judged.places, judged.groups
    parts = split(judged.data, judged.runs, misses, judged.rough, ceiling)
    errors = without_noise(misses, parts)
    # At a training run the novelty is zero, and the misfit remains. A new group is new even there.
    remains = np.clip(parts.misfit / parts.field, 1e-4 if judged.data.groups is None else 0.5, 0.9)
    least_novelty = float(np.median(judged.novelty) * remains / (1 - remains))
    least_steepness = 0.03 * float(np.nanmean(judged.steepness)) + TINY
    softness = 0.1 * float(np.median(nearest(places, places, 6)[0][:, -1])) ** 2 + 1e-12
    index, weights = _nearby_others(places, groups, softness)
    novelty = np.log(judged.novelty + least_novelty)[:, None]
    steepness = np.log(judged.steepness + least_steepness)

    def regress(
        errors: np.ndarray, prior: tuple[float | None, ...], largest: float
    ) -> tuple[LogVariance, np.ndarray]:
        """A variance model up to its scale, and what it gives at the judged readings."""
        sizes = np.nanmean(errors**2, axis=1) + TINY
        shapes = (abs(errors) + TINY**0.5) / np.sqrt(sizes[:, None])
        profile, held_profile = fit_profile(cells.points, judged.cells, shapes, groups)
        nearby = np.average(np.log(sizes)[index], 1, weights)[:, None]
        covariates = (held_profile, nearby, novelty, steepness)
        slopes, limit = fit_powers(errors, covariates, prior, largest, len(np.unique(groups)))
        logs = np.where(np.isnan(errors), np.nan, sum(map(np.multiply, slopes, covariates)))
        model = LogVariance(
            profile=profile,
            sizes=np.log(sizes),
            slopes=slopes.tolist(),
            offset=-limit,
            most=0.0,
        )
        return model, np.exp(np.minimum(logs - limit, 0))

    field, field_at = regress(errors, FIELD_PRIOR, variation)
    noise, noise_at = regress(misses.included, NOISE_PRIOR, np.nanmax(abs(misses.included)))
    noise_level = (parts.white + parts.run + TINY) / np.nanmean(noise_at)
    levels = np.array([_covering(errors, field_at), noise_level])
    levels *= _covering(misses.left_out, levels[0] * field_at + levels[1] * noise_at)
    for part, level in zip((field, noise), np.log(levels + TINY), strict=True):
        part.offset, part.most = part.offset + float(level), float(level)
    return Variances(field, noise, places, softness, least_novelty, least_steepness, parts, errors)


def _nearby_others(
    places: np.ndarray, groups: np.ndarray, softness: float
) -> tuple[np.ndarray, np.ndarray]:
    """`nearby_weights` for each run, among the runs of other groups."""
    index, weights = nearby_weights(KDTree(places), places, softness)
    own = groups[index] == groups[:, None]
    weights = weights * ~own + 1e-300
    for group in np.unique(groups[own.sum(1) > 1]):
        if len(others := np.flatnonzero(groups != group)):
            found, near = nearby_weights(KDTree(places[others]), places[groups == group], softness)
            filled = np.ix_(groups == group, np.arange(found.shape[1]))
            weights[groups == group] = 0
            index[filled], weights[filled] = others[found], near
    return index, weights


def _covering(errors: np.ndarray, variance: np.ndarray) -> float:
    """The factor on `variance` under which 95 % of the errors lie in their bands."""
    return float(np.nanquantile(errors**2 / (variance + 1e-300), 0.95)) / metrics.Z95**2 + TINY
