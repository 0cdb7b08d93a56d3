"""The 95 % interval of a parameter."""

import numpy as np


def interval(unit: np.ndarray) -> np.ndarray:
    """Of draws in the unit interval: the central one or, if that is shorter, one from a bound.

    A central interval could never hold a value that lies on a bound.
    """
    low, high, above, below = np.quantile(unit, [0.025, 0.975, 0.05, 0.95])
    options = np.array([[low, high], [0, below], [above, 1]])
    return options[np.diff(options).argmin()]
