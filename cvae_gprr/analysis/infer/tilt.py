"""How the runs crowd within a region that bounds cut out of the parameters' box.

Uniform on such a region is seldom how anyone drew them: if a is drawn evenly and then b below it,
their density is 1 / a. So the prior is the distribution of greatest entropy on the region that has
the runs' mean logarithms of the distance to each end of each range: a product of beta densities.
"""

from collections.abc import Callable

import numpy as np
import scipy.optimize
from scipy.special import logsumexp, softmax
from scipy.stats import qmc

from cvae_gprr.analysis.prior import TRIALS, prior_of
from cvae_gprr.analysis.space import Space
from cvae_gprr.model.region import BOUND, Region

LogDensity = Callable[[np.ndarray], np.ndarray | float]
"""Of cases (S, d), up to a constant."""
MOST_ON_ENDS = 0.05
"""A parameter with more of its runs on the ends of its range was set to levels, and stays uniform.
No density fits such runs, and the nearest would be a spike at each end."""


def even(_: np.ndarray) -> float:
    return 0.0


def tilt_of(whole: Space, region: Region) -> LogDensity:
    """`whole` is the training ranges. Each exponent has a standard normal prior."""
    if not (region.kinds == BOUND).any():
        return even
    prior, count = prior_of(whole, region), len(region.runs)
    on_ends = np.sum(abs(whole.unit(region.runs) - 0.5) > 0.5 - 1e-9, axis=0)
    if not (drawn := whole.numeric & (on_ends <= 2 + MOST_ON_ENDS * count)).any():
        return even

    def features(cases: np.ndarray) -> np.ndarray:
        unit = whole.unit(cases)[:, drawn].clip(0, 1)
        return np.log(np.hstack([unit, 1 - unit]) + 1 / count)

    cases = prior.cases(prior.enriched(qmc.Sobol(len(whole.free), rng=0).random(TRIALS), 0))
    if len(cases := cases[prior.holds(cases)]) < 100:
        return even
    uniform, wanted = features(cases), features(region.runs).mean(0)

    def loss(powers: np.ndarray) -> tuple[float, np.ndarray]:
        logs = uniform @ powers
        value = logsumexp(logs) - wanted @ powers + powers @ powers / (2 * count)
        return value, softmax(logs) @ uniform - wanted + powers / count

    powers = scipy.optimize.minimize(loss, 0 * wanted, jac=True, method="L-BFGS-B").x
    return lambda cases: features(cases) @ powers
