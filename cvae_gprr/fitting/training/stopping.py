"""When to give up on a network."""

from copy import deepcopy
from typing import Any

from cvae_gprr.core import metrics
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.model.blend import mean_at
from cvae_gprr.model.network import Network
from cvae_gprr.model.predictor import Predictor

HOPELESS = 2
"""A held-out error, as a multiple of the rival's and of the network's own on its training runs."""


class Hopeless(Exception):
    """Halfway through a trial, the network is too far behind its rival to catch up."""


def require_hope(
    recognition: Any, likelihood: Network, held: FieldData, seen: FieldData, rival_error: float
) -> None:
    network = Predictor(recognition, deepcopy(likelihood).requires_grad_(False), 0)
    error, training = (metrics.rms(mean_at(network, x) - x.values) for x in (held, seen))
    # While it fits its own runs no better, the second half can still gain a factor of ten.
    if error > HOPELESS * max(rival_error, training):
        raise Hopeless
