"""The one rule for whether some numbers span decades, and so call for a logarithmic axis."""

import numpy as np

RATIO, RATIO_ACROSS_ZERO = 100, 1e5
"""Of the greatest magnitude to the least. Numbers of both signs come close to zero by chance."""


def spans_decades(numbers: np.ndarray) -> bool:
    """Whether their magnitudes cover two decades, and crowd at the small end.

    Numbers spread evenly from zero cover two decades too, so a log-uniform distribution must also
    be likelier than a uniform one. Zeros and NaN do not count.
    """
    sizes = np.unique(abs(numbers))
    sizes = sizes[sizes > 0]
    across = np.any(numbers > 0) and np.any(numbers < 0)
    if len(sizes) < 3 or sizes[-1] < 0.999 * (RATIO_ACROSS_ZERO if across else RATIO) * sizes[0]:
        return False
    logs = np.log(sizes)
    return bool(logs.mean() + np.log(logs[-1] - logs[0]) < np.log(sizes[-1] - sizes[0]))
