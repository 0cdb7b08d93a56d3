"""VTK and VTU files, through meshio."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.tree import Tree
from cvae_gprr.io import files

AXES = ("x", "y", "z")


@dataclass(frozen=True)
class Mesh:
    points: np.ndarray
    """(N, 3)"""
    cells: list[tuple[str, np.ndarray]]
    on_cells: bool = False
    """Whether values belong to the cells rather than to the points."""

    @property
    def sites(self) -> np.ndarray:
        """Where the values are: the points, or the cells' centres."""
        if not self.on_cells:
            return self.points
        return np.vstack([self.points[corners].mean(1) for _, corners in self.cells])

    def to_tree(self) -> Tree:
        return {
            "points": self.points,
            "cell_types": [kind for kind, _ in self.cells],
            "cells": {str(i): corners for i, (_, corners) in enumerate(self.cells)},
            "on_cells": self.on_cells,
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> "Mesh":
        cells = [(kind, tree["cells"][str(i)]) for i, kind in enumerate(tree["cell_types"])]
        return cls(tree["points"], cells, tree["on_cells"])


def read_mesh(path: Path, fields: Sequence[str] = ()) -> tuple[Mesh, dict[str, np.ndarray]]:
    """The mesh, and the named arrays by component: `v` gives `v_x`, `v_y` and `v_z`."""
    meshio = files.optional("meshio", "mesh")
    with files.reading(path, "a VTK mesh"):
        limits.check_bytes(path, path.stat().st_size)
        with path.open("rb") as file:
            declared = re.search(rb'(?:NumberOfPoints="|POINTS )\s*(\d+)', file.read(4096))
        limits.check_shape(str(path), (int(declared[1]) if declared else 0, 3))
        source = (meshio.vtu if files.suffix(path) == ".vtu" else meshio.vtk).read(str(path))
        cells = [(block.type, np.asarray(block.data, dtype=np.int64)) for block in source.cells]
        arrays = {name: (np.concatenate(blocks), True) for name, blocks in source.cell_data.items()}
    arrays |= {name: (array, False) for name, array in source.point_data.items()}
    for name, (array, on_cells) in list(arrays.items()):
        parts = _components(name, array)
        arrays |= {part: (column, on_cells) for part, column in parts.items() if len(parts) > 1}

    columns: dict[str, np.ndarray] = {}
    chosen = [
        list(arrays.values())[i] for i in names.locate(fields, list(arrays), str(path), "array")
    ]
    for name, (array, _) in zip(fields, chosen, strict=True):
        columns |= _components(name, array)
    places = {on_cells for _, on_cells in chosen}
    if len(places) > 1:
        raise InputError(f"{path}: fit point data and cell data as separate models.")
    points = np.pad(source.points.astype(float), ((0, 0), (0, 3 - source.points.shape[1])))
    return Mesh(points, cells, True in places), columns


def mesh_coordinates(path: Path, mesh: Mesh, wanted: Sequence[str]) -> np.ndarray:
    """The mesh's axes by name or, if none of `wanted` is x, y or z, its leading axes."""
    sites = mesh.sites
    if any(names.normal(name) in AXES for name in wanted):
        axes = names.locate(wanted, AXES, str(path), "axis")
    else:
        axes = list(range(min(len(wanted), 3)))
    dropped = [AXES[i] for i in range(3) if i not in axes and np.ptp(sites[:, i]) > 0]
    if dropped or len(axes) < len(wanted):
        raise InputError(
            f"The mesh in {path} does not match the coordinates {', '.join(wanted)}"
            + (f": it also extends along {', '.join(dropped)}." if dropped else ".")
        )
    return sites[:, axes]


def write_vtu(path: Path, mesh: Mesh, columns: dict[str, np.ndarray]) -> None:
    meshio = files.optional("meshio", "mesh")
    # meshio writes names into the XML as they come, in the locale's encoding.
    data: dict[str, Any] = {
        escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode(): column
        for name, column in columns.items()
    }
    if mesh.on_cells:
        ends = np.cumsum([len(corners) for _, corners in mesh.cells])[:-1]
        place = {"cell_data": {name: np.split(column, ends) for name, column in data.items()}}
    else:
        place = {"point_data": data}
    meshio.vtu.write(str(path), meshio.Mesh(mesh.points, mesh.cells, **place))


def point_cloud(coordinates: np.ndarray) -> Mesh:
    if coordinates.shape[1] > 3:
        raise InputError(f"VTU holds three coordinates, not {coordinates.shape[1]}. Write .csv.")
    points = np.pad(coordinates, ((0, 0), (0, 3 - coordinates.shape[1])))
    return Mesh(points, [("vertex", np.arange(len(points))[:, None])])


def _components(name: str, array: np.ndarray) -> dict[str, np.ndarray]:
    table = np.asarray(array, dtype=float).reshape(len(array), -1)
    if table.shape[1] == 1:
        return {name: table[:, 0]}
    labels = AXES if table.shape[1] <= 3 else range(1, table.shape[1] + 1)
    return {f"{name}_{label}": column for label, column in zip(labels, table.T, strict=False)}
