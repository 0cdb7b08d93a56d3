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
    cheap, dear, unseen = (
        qmc.scale(qmc.LatinHypercube(2, rng=n).random(n), [0.3, 1], [2.5, 6]) for n in (60, 12, 40)
    )
    values = np.vstack([swing(cheap, 1), swing(dear, 50)])
    both = Surrogate(model).fit(
        np.vstack([cheap, dear]), TIMES, values, fidelity=[0] * 60 + [1] * 12
    )
    alone = Surrogate(model).fit(dear, TIMES, values[60:])
    print(both.summary())
    print(both.suggest(4, costs={0: 1, 1: 50}))

    truth = swing(unseen, 50)
    errors = [np.linalg.norm(x.predict(unseen).mean - truth, axis=1) for x in (both, alone)]
    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for own, label in zip(errors, ["with the cheap runs", "from twelve runs alone"], strict=True):
        ax.semilogy(np.sort(own / np.linalg.norm(truth, axis=1)), "o", label=label)
    ax.set(xlabel="forty new runs, from the best to the worst", ylabel="relative error")
    ax.legend()
    figure.savefig("fidelities.png")
    return float(errors[0].mean() / errors[1].mean())


if __name__ == "__main__":
    print(f"The cheap runs leave {main():.0%} of the error.")
