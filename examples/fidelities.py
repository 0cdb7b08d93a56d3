"""Cheap and expensive runs: sixty with a coarse time step, and twelve with a fine one."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import qmc

from cvae_gprr import Surrogate

TIMES = np.linspace(0, 6, 31)


def swing(cases: np.ndarray, steps: int) -> np.ndarray:
    """A pendulum's angle, by Euler's method with so many steps between readings."""
    angle, speed, step = cases[:, 0], np.zeros(len(cases)), TIMES[1] / steps
    angles = []
    for _ in range(steps * len(TIMES)):
        angles.append(angle)
        speed = speed - step * (cases[:, 1] * np.sin(angle) + 0.2 * speed)
        angle = angle + step * speed
    return np.transpose(angles[::steps])


def main(model: str = "auto") -> float:
    cheap, dear = (
        qmc.scale(qmc.LatinHypercube(2, rng=n).random(n), [0.3, 1], [2.5, 6]) for n in (60, 12)
    )
    values = np.vstack([swing(cheap, 1), swing(dear, 50)])
    both = Surrogate(model).fit(
        np.vstack([cheap, dear]), TIMES, values, fidelity=[0] * 60 + [1] * 12
    )
    alone = Surrogate(model).fit(dear, TIMES, values[60:])
    print(both.summary())
    print(both.suggest(4, costs={0: 1, 1: 50}))

    new = np.array([[1.8, 4.2]])
    truth, found, plain = swing(new, 50)[0], both.predict(new), alone.predict(new).mean[0]
    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    ax.fill_between(TIMES, *(end[0] for end in found.interval()), alpha=0.3)
    ax.plot(TIMES, found.mean[0], label="with the cheap runs")
    ax.plot(TIMES, plain, "--", label="from twelve runs alone")
    ax.plot(TIMES, truth, "k.", label="a new fine run")
    ax.set(xlabel="time", ylabel="angle")
    ax.legend()
    figure.savefig("fidelities.png")
    return float(np.linalg.norm(found.mean[0] - truth) / np.linalg.norm(plain - truth))


if __name__ == "__main__":
    print(f"The cheap runs leave {main():.0%} of the error.")
