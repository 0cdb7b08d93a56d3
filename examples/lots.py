"""Noisy measurements in lots: tensile tests, whose specimens share the quirks of their lot."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from cvae_gprr import Surrogate


def stress(temperature: float, strain: np.ndarray) -> np.ndarray:
    return (320 - 0.5 * temperature) * np.tanh(strain * 150) + 900 * strain


def main(lots: int = 16, model: str = "auto") -> float:
    rng, strain, tests = np.random.default_rng(0), np.linspace(0, 0.05, 40), []
    for lot, oven in enumerate(np.linspace(20, 300, lots)):
        quality = rng.normal(1, 0.03)
        for temperature in oven + rng.normal(0, 2, 4):
            read = quality * stress(temperature, strain) + rng.normal(0, 3, len(strain))
            tests.append({"lot": lot, "T": temperature, "strain": strain, "stress": read})
    table = pd.concat(map(pd.DataFrame, tests))

    # Without groups, a lot's specimens would vouch for one another, and the bands be too narrow.
    surrogate = Surrogate(model).fit(
        table, parameters="T", coordinates="strain", values="stress", groups="lot"
    )
    print(surrogate.summary())
    prediction = surrogate.predict({"T": 150})
    low, high = (end[0] for end in prediction.interval())
    fresh = rng.normal(1, 0.03, (30, 1)) * stress(150, strain) + rng.normal(0, 3, (30, 40))

    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    ax.fill_between(strain, low, high, alpha=0.3, label="95 % band for a new lot")
    ax.plot(strain, prediction.mean[0], label="prediction at 150 °C")
    ax.plot(np.tile(strain, 5), fresh[:5].ravel(), "k.", ms=2, label="five new lots")
    ax.set(xlabel="strain", ylabel="stress (MPa)")
    ax.legend()
    figure.savefig("lots.png")
    return float(np.mean((low <= fresh) & (fresh <= high)))


if __name__ == "__main__":
    print(f"The band holds {main():.0%} of the readings of 30 new lots.")
