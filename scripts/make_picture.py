"""Draw the README's picture from a fit: `python -m scripts.make_picture`, in a few minutes."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from cvae_gprr import Prediction, Surrogate
from cvae_gprr.core.metrics import Z95
from cvae_gprr.problems import diffusion, grids

PATH = Path(__file__).parents[1] / "docs" / "picture.png"
RUNS, NOISE, COARSE, FINE = 40, 0.1, 26, 101
NEW, CUT = np.array([0.45, 0.55, 0.07]), 0.5
BLUE, ORANGE = "#1f5fa8", "#d9730d"


def run() -> tuple[np.ndarray, Prediction, np.ndarray]:
    """The noisy snapshots, the prediction at `NEW`, and the solver's answer there."""
    rng, step = np.random.default_rng(0), (FINE - 1) // (COARSE - 1)
    parameters = diffusion.draw(rng, RUNS)
    fields = np.array([diffusion.solve(row, nodes=FINE) for row in parameters])
    snapshots = fields.reshape(RUNS, FINE, FINE)[:, ::step, ::step].reshape(RUNS, -1)
    snapshots += NOISE * rng.standard_normal(snapshots.shape)
    surrogate = Surrogate().fit(parameters, grids.square(COARSE), snapshots)
    return snapshots, surrogate.predict(NEW, grids.square(FINE)), diffusion.solve(NEW, nodes=FINE)


def image(values: np.ndarray) -> np.ndarray:
    """With a row for each y."""
    nodes = round(values.size**0.5)
    return values.ravel()[np.lexsort(grids.square(nodes).T)].reshape(nodes, nodes)


def draw(snapshots: np.ndarray, prediction: Prediction, truth: np.ndarray) -> Figure:
    figure = Figure((11, 3.6), layout="constrained")
    parts = figure.subfigures(1, 3, squeeze=False, width_ratios=[1, 1.17, 1.4], wspace=0.04)
    given, found, cut = parts[0]
    colours = {"vmin": 0, "vmax": 1, "origin": "lower", "extent": (0, 1, 0, 1), "cmap": "viridis"}

    given.suptitle(f"In: {RUNS} noisy snapshots")
    for ax, snapshot in zip(given.subplots(3, 3).ravel(), snapshots, strict=False):
        ax.imshow(image(snapshot), **colours)
        ax.set_axis_off()

    found.suptitle("Out: the field at new parameters")
    ax = found.subplots()
    found.colorbar(ax.imshow(image(prediction.mean), **colours), shrink=0.8, ticks=[0, 0.5, 1])
    ax.axhline(CUT, color="white", lw=1, ls=":")
    ax.set_axis_off()

    cut.suptitle("with its error bars, along the dotted line")
    ax, x, row = cut.subplots(), np.linspace(0, 1, FINE), round(CUT * (FINE - 1))
    mean, half = image(prediction.mean)[row], Z95 * image(prediction.field_std)[row]
    ax.fill_between(x, mean - half, mean + half, color=BLUE, alpha=0.25, lw=0, label="95 % band")
    ax.plot(x, mean, color=BLUE, label="prediction")
    ax.plot(x, image(truth)[row], color=ORANGE, ls="--", label="the solver, without noise")
    ax.set(xlabel="x", xlim=(0, 1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="lower center")
    return figure


def save(figure: Figure) -> None:
    """With a palette, which keeps the file small."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=130)
    Image.open(buffer).convert("RGB").quantize(256).save(PATH, optimize=True)


if __name__ == "__main__":
    save(draw(*run()))
