"""Plates with round holes, each meshed afresh, with a field that is known in closed form."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyvista
from scipy.spatial import Delaunay

RANGES = {"across": (0.4, 0.6), "radius": (0.12, 0.22)}


def field(points, across, radius):
    """It peaks at 3, on the top and the bottom of the hole."""
    x, y = points[..., 0] - across, points[..., 1] - 0.5
    return 1 + radius**2 / (x * x + y * y) * (1 + (y * y - x * x) / (x * x + y * y))


def plate(holes, rng, step=0.07):
    """`holes` are rows of x, y and the radius. The nodes come in no order."""
    side = np.linspace(0, 1, rng.integers(13, 16), endpoint=False)
    parts = [np.c_[side, 0 * side], np.c_[1 + 0 * side, side]]
    parts += [1 - part for part in parts]
    inner = np.mgrid[step : 1 - step / 2 : step, step : 1 - step / 2 : step].reshape(2, -1).T
    inner = inner + rng.uniform(-0.15, 0.15, inner.shape) * step
    for *centre, radius in holes:
        for ring in (radius, radius + 0.03):
            turns = np.linspace(0, 2 * np.pi, rng.integers(34, 40), endpoint=False) + rng.random()
            parts.append(centre + ring * np.c_[np.cos(turns), np.sin(turns)])
        inner = inner[np.linalg.norm(inner - centre, axis=1) > radius + 0.06]
    points = rng.permutation(np.vstack([*parts, inner]))
    cells = Delaunay(points).simplices
    for *centre, radius in holes:
        cells = cells[np.linalg.norm(points[cells].mean(1) - centre, axis=1) > radius]
    return points, cells[abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-9]


def save(path, points, cells, values, on_cells=False):
    nodes = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TRIANGLE: cells}, nodes)
    if on_cells:
        grid.cell_data["u"] = values(points[cells].mean(1))
    else:
        grid.point_data["u"] = values(points)
    grid.save(path)
    return str(path)


def run(path, across, radius, seed=0, more=(), on_cells=False):
    mesh = plate([(across, 0.5, radius), *more], np.random.default_rng(seed))
    return save(path, *mesh, lambda x: field(x, across, radius), on_cells)


def study(folder, count=16, **options):
    """The path of the table of runs."""
    low, high = np.transpose(list(RANGES.values()))
    unit = np.c_[np.linspace(0, 1, count), np.arange(count) * 7 % count / (count - 1)]
    table = pd.DataFrame(low + (high - low) * unit, columns=list(RANGES))
    table["file"] = [
        run(Path(folder) / f"{i}.vtu", *case, i, **options) for i, case in enumerate(table.values)
    ]
    table.to_csv(path := Path(folder) / "runs.csv", index=False)
    return path
