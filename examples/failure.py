"""A chance of failure: how often does scatter in the load and the height overstress a beam?"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from cvae_gprr import Surrogate

X = np.linspace(0, 1, 50)


def stress(load: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Along a tapered cantilever, in MPa."""
    return 3e5 * load[:, None] * (1 - X) / (height[:, None] * (1 - 0.7 * X)) ** 2


def main(runs: int = 32, model: str = "auto") -> pd.DataFrame:
    load, height = stats.qmc.scale(stats.qmc.Sobol(2, rng=0).random(runs), [0.5, 34], [1.7, 46]).T
    surrogate = Surrogate(model).fit(
        {"load": load, "height": height}, X, {"stress": stress(load, height)}
    )
    scatter = {"load": stats.lognorm(0.1), "height": stats.norm(40, 1)}
    limits = np.arange(240, 341, 20)
    found = surrogate.propagate(scatter, [f"max(stress) > {limit}" for limit in limits])
    print(found[["mean", "low", "high", "outside"]])

    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    ax.fill_between(limits, found.low, found.high, alpha=0.3, label="95 % interval")
    ax.semilogy(limits, found["mean"], "o-", label=f"from {runs} runs")
    ax.set(xlabel="strength (MPa)", ylabel="chance of failure")
    ax.legend()
    figure.savefig("failure.png")
    return found


if __name__ == "__main__":
    main()
