"""The one rule for whether some numbers span decades, and so call for a logarithmic axis."""

import numpy as np

RATIO, RATIO_ACROSS_ZERO = 100, 1e5
"""Of the greatest magnitude to the least. Numbers of both signs come close to zero by chance."""


def spans_decades(numbers: np.ndarray) -> bool:
    """Whether their magnitudes cover two decades, and crowd at the small end.

    Numbers spread evenly from zero cover two decades too. Their median tells the two apart: it is
    near the middle of the range, and not near the geometric middle. Zeros and NaN do not count.
    """
    sizes = np.unique(abs(numbers))
    sizes = sizes[sizes > 0]
    across = np.any(numbers > 0) and np.any(numbers < 0)
    if len(sizes) < 3 or sizes[-1] < 0.999 * (RATIO_ACROSS_ZERO if across else RATIO) * sizes[0]:
        return False
    logs = np.log(sizes)
    geometric, arithmetic = (logs[0] + logs[-1]) / 2, logs[-1] - np.log(2)
    return bool(np.median(logs) < (geometric + arithmetic) / 2)
