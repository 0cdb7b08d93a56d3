"""A load history as the input: the sway of a mast in a gusty wind that it has never met."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

from cvae_gprr import Surrogate


def main(runs: int = 20, model: str = "auto") -> float:
    rng, times = np.random.default_rng(0), np.linspace(0, 20, 200)
    wind = signal.lfilter([0.4], [1, -0.8], rng.standard_normal((runs + 1, len(times))))
    sway = np.array([signal.lsim(([4], [1, 0.4, 4]), gusts, times)[1] for gusts in wind])
    read = sway + rng.normal(0, 0.03, sway.shape)

    surrogate = Surrogate(model).fit(None, times, read[1:], inputs={"wind": wind[1:]})
    print(surrogate.summary())
    prediction = surrogate.predict(None, inputs={"wind": wind[0]})

    figure, (top, bottom) = plt.subplots(2, figsize=(7, 3.8), sharex=True, layout="constrained")
    top.plot(times, wind[0], "0.4")
    top.set(ylabel="a new wind")
    bottom.fill_between(times, *(end[0] for end in prediction.interval()), alpha=0.3)
    bottom.plot(times, prediction.mean[0], label="predicted")
    bottom.plot(times, read[0], "k.", ms=2, label="measured")
    bottom.set(xlabel="time", ylabel="sway")
    bottom.legend(ncols=2)
    figure.savefig("history.png")
    return float(np.linalg.norm(prediction.mean[0] - sway[0]) / np.linalg.norm(sway[0]))


if __name__ == "__main__":
    print(f"The relative error is {main():.1%}.")
