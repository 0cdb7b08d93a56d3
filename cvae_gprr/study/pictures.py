"""The two pictures in a run's folder."""

import textwrap
from pathlib import Path

from cvae_gprr.core.prediction import Prediction
from cvae_gprr.core.snapshots import Snapshots, meshes
from cvae_gprr.report import drawing

BANDS = {"std": "std, on noisy observations", "field_std": "field_std, on the true field"}


def prediction(test: Snapshots, predicted: Prediction, source: str, path: Path) -> None:
    """The first snapshot of `test`, beside its prediction."""
    figure, axes = drawing.grid(len(test.field_names), 4)
    present = next(meshes(test.coordinates, len(test.values)))[1]
    for i, name in enumerate(test.field_names):
        readings = [array[0, present, i] for array in (test.values, predicted.mean, predicted.std)]
        drawing.snapshot_row(
            axes[i], test.points(0), test.coordinate_names, name, readings, "reference"
        )
    case = drawing.plain(textwrap.shorten(test.describe_case(0), 90))
    figure.suptitle(f"{case}   (data: {drawing.plain(source)})")
    drawing.save(figure, path)


def calibration(curves: dict[str, dict[str, list[float]]], path: Path) -> None:
    figure, axes = drawing.grid(1, len(curves), (4.2, 3.8))
    for ax, (name, bands) in zip(axes[0], curves.items(), strict=True):
        drawing.calibration_panel(ax, {BANDS[band]: curve for band, curve in bands.items()})
        ax.set_title(f"{drawing.plain(name)}, test snapshots")
    drawing.save(figure, path)
