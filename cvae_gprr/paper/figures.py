"""The paper's twelve data figures. `experiments/figure*.yaml` names the function for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D
from scipy.linalg import block_diag

from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.paper.tables import LABELS
from cvae_gprr.problems import cavity, grids
from cvae_gprr.report.drawing import case_label, grid, size_style


@dataclass(frozen=True)
class Run:
    config: dict[str, Any]
    pictured: dict[str, np.ndarray]
    loss: pd.DataFrame


@dataclass(frozen=True)
class Material:
    truth: Snapshots
    runs: Sequence[Run]
    field: str | None

    def label(self, row: int) -> str:
        return case_label(self.truth.parameter_names, self.truth.parameters[row])

    def observed(self, noise: float) -> np.ndarray:
        """The pictured cases are test cases, so this noise is drawn for the picture alone."""
        return self.truth.values + noise * np.random.default_rng(0).standard_normal(
            self.truth.values.shape
        )


def latent(material: Material) -> Figure:
    figure, ((whole, detail),) = grid(1, 2, (5.2, 3.6))
    (run,) = material.runs
    f, true, observed, mean, std = (
        run.pictured[f"latent_{key}"] for key in ("f", "true", "observed", "mean", "std")
    )
    for ax, base, label in (
        (whole, 0 * true, "first latent"),
        (detail, true, "first latent minus its noise-free value"),
    ):
        ax.plot(
            f,
            observed - base,
            ".",
            color="0.5",
            ms=4,
            label=f"observed, noise {run.config['noise']}",
        )
        ax.plot(f, true - base, "k--", lw=1, label="noise-free", zorder=3)
        ax.plot(f, mean - base, label="GP mean")
        ax.fill_between(
            f,
            mean - base - 2 * std,
            mean - base + 2 * std,
            alpha=0.25,
            lw=0,
            label="two deviations",
        )
        ax.set(xlabel="f (Hz)", ylabel=label)
    whole.legend()
    return figure


def wavelets(material: Material) -> Figure:
    figure, (axes,) = grid(1, 2, (4.8, 3.2), sharey=True)
    for i, ax in enumerate(axes):
        ax.plot(material.truth.coordinates, material.truth.values[i], lw=1)
        ax.set(title=material.label(i), xlabel="t (s)", ylabel="u")
    return figure


def pointwise_and_discrete(material: Material) -> Figure:
    figure, axes = grid(2, 3, (4.2, 2.7), sharex=True, sharey=True)
    t = material.truth.coordinates[:, 0]
    coarse = grids.coarse(len(t), 1)
    for ax, run in zip(axes.T.flat, material.runs, strict=True):
        noise, mean = run.config["noise"], run.pictured["mean"][0, :, 0]
        ax.plot(
            t[coarse],
            material.observed(noise)[0, coarse],
            ".",
            color="0.75",
            ms=2,
            label="noisy sample",
        )
        ax.plot(t if len(mean) == len(t) else t[coarse], mean, lw=1.4, label="predicted mean")
        ax.plot(t, material.truth.values[0], "k--", lw=0.9, label="truth")
        ax.set(
            title=f"{LABELS[run.config['model']['name']]}, noise {noise}",
            xlabel="t (s)",
            ylabel="u",
        )
        ax.locator_params("x", nbins=5)
        ax.label_outer()
    axes[0, 0].legend(fontsize="small")
    figure.suptitle(material.label(0))
    return figure


def solutions(material: Material) -> Figure:
    values = material.truth.values[..., 0]
    figure, (axes,) = grid(1, len(values), (4.2, 3.7))
    _panels(axes, values, "u")
    for i, ax in enumerate(axes):
        ax.set_title(material.label(i), fontsize="small")
    return figure


def predictions(material: Material) -> Figure:
    runs, truth = material.runs, material.truth.values[0, :, 0]
    figure, axes = grid(len(runs), 4, (3.5, 2.9))
    means, stds = ([run.pictured[key][0, :, 0] for run in runs] for key in ("mean", "std"))
    _panels(axes[:, :2].ravel(), [x for mean in means for x in (truth, mean)], "u")
    _panels(axes[:, 2], [abs(mean - truth) for mean in means], "absolute error", kind="size")
    noises = np.array([run.config["noise"] for run in runs])
    for noise in np.unique(noises):  # A deviation is read against its own noise.
        rows = noises == noise
        _panels(axes[rows, 3], np.array(stds)[rows], "standard deviation", kind="level")
    for row, run in zip(axes, runs, strict=True):
        case = f"noise {run.config['noise']}, {run.config['n_train']} snapshots"
        for ax, title in zip(row, ("truth", "mean", "error", "deviation"), strict=True):
            ax.set_title(title if title == "truth" else f"{title}: {case}", fontsize="small")
    figure.suptitle(material.label(0))
    return figure


def losses(material: Material) -> Figure:
    figure, (axes,) = grid(1, 2, (5.0, 3.5))
    for i, run in enumerate(material.runs):
        ax = axes[i // 2]
        ax.semilogx(run.loss.step, run.loss.loss, lw=1, label=LABELS[run.config["model"]["name"]])
        ax.set(
            title=f"noise {run.config['noise']}", xlabel="step", ylabel="loss, in standard units"
        )
        ax.legend()
    return figure


def cavity_example(material: Material) -> Figure:
    figure, axes = grid(2, 2, (4.6, 3.5))
    velocity, case = material.truth.values[0], material.truth.parameters[:1]
    speed = np.linalg.norm(velocity, axis=1)
    for ax, values, name in zip(
        axes.flat, (*velocity.T, speed), ("vx", "vy", "speed"), strict=False
    ):
        _panels([ax], [values], name, cases=case)
    figure.colorbar(_streamlines(axes[1, 1], case[0], velocity), label="speed")
    figure.suptitle(material.label(0))
    return figure


def cavity_component(material: Material) -> Figure:
    (run,), name, cases = material.runs, material.field or "", material.truth.parameters
    figure, axes = grid(5, 3, (4.5, 2.3), width_ratios=_aspects(cases))
    truth, observed, mean, std = (
        array[..., cavity.FIELDS.index(name)]
        for array in (
            material.truth.values,
            material.observed(run.config["noise"]),
            run.pictured["mean"],
            run.pictured["std"],
        )
    )
    _panels(axes[:3].ravel(), [*truth, *observed, *mean], name, cases=np.tile(cases, (3, 1)))
    _panels(axes[3], abs(mean - truth), "absolute error", cases=cases, kind="size")
    _panels(axes[4], std, "standard deviation", cases=cases, kind="level")
    _title_grid(axes, ("truth", "noisy sample", "mean", "error", "deviation"), material)
    return figure


def cavity_streamlines(material: Material) -> Figure:
    (run,) = material.runs
    figure, axes = grid(3, 3, (4.5, 2.4), width_ratios=_aspects(material.truth.parameters))
    rows = (material.truth.values, material.observed(run.config["noise"]), run.pictured["mean"])
    for row, velocities in zip(axes, rows, strict=True):
        for ax, case, velocity in zip(row, material.truth.parameters, velocities, strict=True):
            lines = _streamlines(ax, case, velocity)
    figure.colorbar(lines, ax=axes, label="speed", aspect=40)
    _title_grid(axes, ("truth", "noisy sample", "mean"), material)
    return figure


def _aspects(cases: np.ndarray) -> list[float]:
    """The width over the height of each cavity."""
    sizes = [np.ptp(cavity.physical(case, grids.square(2)), axis=0) for case in cases]
    return [width / height for width, height in sizes]


def _title_grid(axes: Any, rows: Sequence[str], material: Material) -> None:
    for (i, j), ax in np.ndenumerate(axes):
        ax.set_title(f"{material.label(j)}\n" * (i == 0) + rows[i], fontsize="small")


def _panels(
    axes: Any, fields: Any, label: str, *, cases: np.ndarray | None = None, kind: str = "value"
) -> None:
    """Fields on square grids under one colour scale, on the parallelograms of `cases` if given.

    The scale spans a `value`, starts at zero for a `size`, and closes in on a nearly even `level`.
    """
    style, extend = {
        "value": ({"vmin": np.min(fields), "vmax": np.max(fields)}, "neither"),
        "size": (size_style(fields), "max"),
        "level": (size_style(fields) | {"vmin": np.quantile(fields, 0.005)}, "both"),
    }[kind]
    for i, (ax, values) in enumerate(zip(axes, fields, strict=True)):
        nodes = isqrt(len(values))
        points = (
            grids.square(nodes) if cases is None else cavity.physical(cases[i], grids.square(nodes))
        )
        x, y, z = (array.reshape(nodes, nodes) for array in (*points.T, values))
        image = ax.pcolormesh(x, y, z, shading="gouraud", **style)
        ax.set(aspect="equal", xlabel="$x_1$", ylabel="$x_2$")
    ax.figure.colorbar(
        image, ax=list(axes), label=label, extend=extend, aspect=30 if len(axes) > 3 else 20
    )


def _streamlines(ax: Axes, case: np.ndarray, velocity: np.ndarray) -> Any:
    """Traced on the unit square, with velocities in its frame, then mapped to the parallelogram."""
    nodes, mapping = isqrt(len(velocity)), cavity.physical(case, np.eye(2))
    axis = np.linspace(0, 1, nodes)
    u, v = (velocity @ np.linalg.inv(mapping)).T.reshape(2, nodes, nodes)
    stream = ax.streamplot(
        *(axis, axis, u, v),
        color=np.linalg.norm(velocity, axis=1).reshape(nodes, nodes),
        norm=Normalize(0, 1),
        density=1.3,
        linewidth=0.7,
        arrowsize=0.5,
        transform=Affine2D(block_diag(mapping.T, 1)) + ax.transData,
    )
    corners = cavity.physical(case, np.array([[0, 0], [1, 0], [1, 1], [0, 1]]))
    ax.add_patch(Polygon(corners, fill=False, lw=0.8))
    low, high = corners.min(0) - 0.02, corners.max(0) + 0.02
    ax.set(
        aspect="equal",
        xlabel="$x_1$",
        ylabel="$x_2$",
        xlim=(low[0], high[0]),
        ylim=(low[1], high[1]),
    )
    return stream.lines
