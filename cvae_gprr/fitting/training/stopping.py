"""When to give up on a network, and when to go on. Errors are those of readings, (runs, points).

A network is stopped halfway if its held-out error is twice both the GPs' and its own on the
training runs, and after a trial if it is 15 % behind the GPs and a blend would gain under 2 %.
On clean data it goes on for longer while its held-out error is under 1.5 times its training error.
"""

from collections.abc import Callable

import numpy as np

from cvae_gprr.core import metrics

HOPELESS = 2
"""A held-out error, as a multiple of the rival's and of the network's own on its training runs."""
BEHIND, LEAST_GAIN = 1.15, 0.02
"""A trial that ends this far behind its rival must lower the rival's error by this much."""
OVERFIT = 1.5
"""A held-out error, as a multiple of the training error, that more steps would not lower."""


class Hopeless(Exception):
    """The network is too far behind its rival to be worth more time."""


def require_hope(errors: Callable[[], list[np.ndarray]], rival: np.ndarray) -> None:
    """Halfway through a trial. `errors` gives those on the held-out runs and on training runs."""
    error, training = map(metrics.rms, errors())
    # While it fits its own runs no better, the second half can still gain a factor of ten.
    if error > HOPELESS * max(metrics.rms(rival), training):
        raise Hopeless("the network was far behind halfway, and was stopped")


def require_gain(errors: np.ndarray, rival: np.ndarray) -> None:
    """At the end of a trial, on its held-out runs."""
    alone, own = metrics.typical(rival), metrics.typical(errors)
    mixed = min(metrics.typical(rival + share * (errors - rival)) for share in (0.1, 0.2, 0.4))
    if own > BEHIND * alone and mixed > (1 - LEAST_GAIN) * alone:
        raise Hopeless("a trial of the network added nothing")


def underfits(held_out: np.ndarray, training: np.ndarray) -> bool:
    return metrics.typical(held_out) < OVERFIT * metrics.typical(training)
