"""Which parameters gave these readings?

`peaks` climbs from 16 starts. Two independent runs of the `sampler` go from there to the posterior,
and R-hat compares them. A well-determined problem takes about 3,000 evaluations. A field on its
logarithm is compared on a generalised one, which turns linear where the noise takes over.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from cvae_gprr.analysis.infer import diagnosis, peaks
from cvae_gprr.analysis.infer.check import Check, check
from cvae_gprr.analysis.infer.discrepancy import discrepancy_of
from cvae_gprr.analysis.infer.likelihood import Likelihood, Sensors
from cvae_gprr.analysis.infer.posterior import Posterior
from cvae_gprr.analysis.infer.sampler import Mixture, sample
from cvae_gprr.analysis.infer.tilt import LogDensity, tilt_of
from cvae_gprr.analysis.prior import Prior, prior_of
from cvae_gprr.analysis.response import Response
from cvae_gprr.analysis.runs import region_of
from cvae_gprr.analysis.space import Space, space_of
from cvae_gprr.core import checks, names
from cvae_gprr.core.devices import plain_torch
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.progress import progress
from cvae_gprr.core.scaling import subset
from cvae_gprr.io.reading.sensors import Measurements
from cvae_gprr.model.model import Model

POPULATIONS, PARTICLES = 2, 500
MOST_READINGS = 1000
"""Their matrix is factorised, and the model is evaluated at each thousands of times."""


@dataclass(frozen=True)
class Experiment:
    """All that depends on where the readings are taken, but not on what they are."""

    model: Model
    prior: Prior
    sensors: list[Sensors]
    used: list[tuple[np.ndarray, int]]
    """The rows and the column of the measurements that each field's sensors read."""
    check: Check
    warnings: list[str]
    tilt: LogDensity


@plain_torch()
def prepare(model: Model, space: Space, measured: Measurements, noise: Any = None) -> Experiment:
    model = model.unmoved if measured.points is model.points else model
    deviations, seen = _noise(noise, model), np.isfinite(measured.values)
    seen &= [float(field.scaler.spread) > 0 for field in model.fields.values()]
    if not seen.any():
        raise InputError("There is no reading of a field that varied in the training runs.")
    # It warns of sensors outside the training range.
    centre = space.cases(np.full((1, len(space.free)), 0.5))
    replace(model, region=None).predict(
        centre, measured.points[seen.any(1)], mean_only=True, draws=1
    )
    sensors, used, warnings, most = [], [], [], _quota(seen.sum(0))
    for column, name in enumerate(model.fields):
        if len(rows := np.flatnonzero(seen[:, column])):
            rows, response = rows[subset(len(rows), most)], Response(model, name, as_fitted=True)
            where, values = measured.points[rows], measured.values[rows, column]
            if response.log and not deviations[column] and (values <= 0).any():
                deviations[column] = _least_noise(name, values)
                warnings.append(
                    f"{name} was positive in every run, but not in these readings. So they were "
                    f"taken to have a noise of {deviations[column]:.3g}. Give their own as noise."
                )
            sensors.append(Sensors(response, discrepancy_of(response), where, deviations[column]))
            used.append((rows, column))
    prior = prior_of(space, region := region_of(model))
    tilt = tilt_of(space_of(model), region)
    return Experiment(model, prior, sensors, used, check(sensors, prior), warnings, tilt)


@plain_torch()
def infer(experiment: Experiment, measured: Measurements, seed: int) -> Posterior:
    prior, sensors, rng = experiment.prior, experiment.sensors, np.random.default_rng(seed)
    space, values = prior.space, [measured.values[place] for place in experiment.used]
    with progress(None, "Sampling (evaluations of the model)") as bar:
        pool = peaks.pool(prior, rng)
        rough = peaks.Target(Likelihood.near(prior.cases(ndtr(pool[:8])), sensors, values), prior)
        starts = peaks.starts(rough, pool)
        found = peaks.climb(rough, starts, starts)
        places, zeros = found.positions, np.zeros_like(found.positions)
        near = rough.cases(Mixture(found, rough.holds).draw(16, rng))
        likelihood = Likelihood.near(near, sensors, values)
        least = peaks.climb(peaks.Target(likelihood, prior), places[:1], zeros[:1]).least
        widened = likelihood.widened(experiment.check.widening, least)
        target = peaks.Target(widened, prior, tilt=experiment.tilt)
        found = peaks.climb(target, np.vstack([places] * 2), np.vstack([zeros, places]))
        mixture = Mixture(found, target.holds)

        def density(positions: np.ndarray) -> np.ndarray:
            bar.update(len(positions))
            return target.density(positions)

        runs = [sample(density, mixture, PARTICLES, stream) for stream in rng.spawn(POPULATIONS)]
    cases = [target.cases(positions) for positions, _ in runs]
    unit, count = [space.unit(own).clip(0, 1) for own in cases], likelihood.count
    warnings = [
        *experiment.warnings,
        *diagnosis.misfit(least / count, count, likelihood.freedom, experiment.check),
        *diagnosis.convergence(np.stack(unit), space, crossed=all(crossed for _, crossed in runs)),
        *diagnosis.shape(np.vstack(unit), space),
        *diagnosis.beyond(target, runs[0][0]),
        *diagnosis.troubled(prior.region, np.vstack(cases)),
        *diagnosis.unchecked(experiment.check),
    ]
    if (given := int(np.isfinite(measured.values).sum())) > count:
        warnings.append(f"Only {count:,} of the {given:,} readings were used.")
    return Posterior(
        experiment.model, space, np.vstack(unit), likelihood, experiment.check, warnings
    )


def _least_noise(name: str, values: np.ndarray) -> float:
    """What would bring a positive field to these readings. A zero was too small to read."""
    if not values.any():
        raise InputError(
            f"{name} was positive in every run, and its readings are all zero. Give the least that "
            "the sensor can tell from zero as noise."
        )
    below = values[values < 0]
    return float(np.sqrt(np.mean(below**2)) if len(below) else values[values > 0].min())


def _quota(counts: np.ndarray) -> int:
    """The most readings of any one field, so that a field with few keeps them all."""
    totals = np.minimum(counts, np.arange(1, MOST_READINGS + 1)[:, None]).sum(1)
    return max(1, int(np.sum(totals <= MOST_READINGS)))


def _noise(given: Any, model: Model) -> np.ndarray:
    fields, deviations = list(model.fields), np.zeros(len(model.fields))
    if not isinstance(given, Mapping):
        given = dict.fromkeys(fields, 0 if given is None else given)
    keys = [names.as_known(str(key), fields, model.about.units, "noise") for key in given]
    places = names.locate(keys, fields, "The model", "field")
    for place, deviation in zip(places, given.values(), strict=True):
        checks.number("noise", deviation, zero=True)
        deviations[place] = deviation
    return deviations
