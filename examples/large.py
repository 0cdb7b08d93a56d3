"""A large mesh: a million points, read from disk a block at a time, with a hot spot of one cell."""

import h5py
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import qmc

from cvae_gprr import Surrogate


def temperature(points: np.ndarray, power: float, flow: float) -> np.ndarray:
    x, y = points.T
    values = 20 + 30 * power * np.exp(-flow * x) * np.sin(np.pi * y)
    values[np.hypot(x - 0.7, y - 0.5).argmin()] += 80 * power**2 / flow
    return values


def main(side: int = 1001, runs: int = 32) -> float:
    axis = np.linspace(0, 1, side)
    points = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    cases = qmc.scale(qmc.Sobol(2, rng=0).random(runs), [1, 1], [2, 3])
    with h5py.File("runs.h5", "w") as file:
        file["cases"], file["points"] = cases, points
        values = file.create_dataset("T", (runs, len(points)), "f4")
        for i, case in enumerate(cases):
            values[i] = temperature(points, *case)

    # Nothing says that the data are large. An active Dask client would take the heavy passes.
    surrogate = Surrogate("gp").fit("runs.h5", parameters="cases", coordinates="points", values="T")
    surrogate.save("large.h5")
    line = points[side * (side // 2) :][:side]
    found, truth = Surrogate.load("large.h5").predict([1.5, 2], line), temperature(line, 1.5, 2)

    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    ax.plot(axis, truth, "0.75", lw=5, label="true")
    ax.plot(axis, found.mean[0], label="predicted")
    ax.set(xlabel="x", ylabel="temperature", title=f"One line through {len(points):,} points")
    ax.legend()
    figure.savefig("large.png")
    return float(abs(found.mean[0] - truth).max() / truth.max())


if __name__ == "__main__":
    print(f"The largest error is {main():.3%} of the peak.")
