"""Panels and saving, shared by all figures. No figure touches pyplot's global state."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cvae_gprr.core import metrics
from cvae_gprr.core.atomic import replacing

DPI = 110


def grid(
    rows: int, columns: int, panel: tuple[float, float] = (3.4, 2.8), **options: Any
) -> tuple[Figure, Any]:
    figure = Figure((panel[0] * columns, panel[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, metadata={"Software": None})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(png(figure))


def plain(name: str) -> str:
    """A user's name, safe from Matplotlib's mathematics mode."""
    return name.replace("$", r"\$")


def case_label(names: Sequence[str], values: np.ndarray) -> str:
    pairs = [f"{plain(name)} = {value:.3g}" for name, value in zip(names, values, strict=True)]
    return ", ".join(pairs[:6]) + (", ..." if len(pairs) > 6 else "")


def snapshot_row(
    axes: Sequence[Axes],
    points: np.ndarray,
    axis_names: Sequence[str],
    field: str,
    readings: Sequence[np.ndarray],
    reference: str,
) -> None:
    """Four panels for one snapshot, from `readings`: the reference, the mean and `std`."""
    values, mean, std = readings
    varying = np.flatnonzero(np.ptp(points, axis=0) > 0)
    labels = [plain(axis_names[i]) for i in varying.tolist()]
    titles = (reference, "predicted mean", "absolute difference", "predicted deviation")
    panels = (values, mean, abs(mean - values), std)
    low, high = np.nanmin([values, mean]), np.nanmax([values, mean])
    for i, (ax, title, panel) in enumerate(zip(axes, titles, panels, strict=True)):
        ax.set_title(title, fontsize="medium")
        if len(varying) == 2:
            style = {"vmin": low, "vmax": high} if i < 2 else size_style(panel)
            image = _map(ax, points[:, varying], panel, style)
            ax.figure.colorbar(image, label=plain(field), extend="neither" if i < 2 else "max")
            ax.set(xlabel=labels[0], ylabel=labels[1])
            continue
        # More than two coordinates have no faithful picture, so the first one stands for them.
        x = points[:, varying[0] if len(varying) else 0]
        order = np.argsort(x)
        ax.plot(x[order], panel[order], "-" if len(varying) == 1 else ".", lw=1, ms=2)
        ax.set(xlabel=labels[0] if labels else "", ylabel=plain(field))
        if i == 1 and len(varying) == 1:
            band = (mean + sign * metrics.Z95 * std for sign in (-1, 1))
            ax.fill_between(x[order], *(edge[order] for edge in band), alpha=0.25, lw=0)
            ax.set_title("predicted mean, 95% band", fontsize="medium")
            axes[0].sharey(ax)
        if i > 1:
            ax.set_ylim(0, 1.1 * np.nanmax(panel) or 1)


def size_style(sizes: Any) -> dict[str, Any]:
    """A colour scale from zero that ignores the top half per cent, which corners tend to fill."""
    return {"cmap": "magma", "vmin": 0, "vmax": np.nanquantile(sizes, 0.995)}


def _map(ax: Axes, points: np.ndarray, values: np.ndarray, style: dict[str, Any]) -> Any:
    (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in points.T)
    if len(x) * len(y) > 1.5 * len(points):
        # Dots, since a triangulation would paint over holes in the domain.
        return ax.scatter(
            points[:, 0], points[:, 1], c=values, s=min(30, 2e4 / len(points)), lw=0, **style
        )
    image = np.full((len(y), len(x)), np.nan)
    image[row, column] = values
    return ax.pcolormesh(x, y, image, **style)


def calibration_panel(ax: Axes, curves: dict[str, Sequence[float]]) -> None:
    ax.plot([0, 1], [0, 1], color="0.6", lw=1, ls="--", label="ideal")
    for label, curve in curves.items():
        ax.plot(metrics.LEVELS, curve, marker="o", ms=3, label=label)
    ax.set(xlabel="nominal probability of the band", ylabel="share of values inside")
    ax.legend(fontsize="small")
