"""The user's mesh, kept so that predictions can go back on it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.tree import Tree
from cvae_gprr.io import files
from cvae_gprr.io.mesh import stored_vtu

TIMES = ("time", "timestep", "t")


@dataclass(frozen=True)
class Mesh:
    grid: Callable[[], Any]
    """Makes a PyVista UnstructuredGrid without arrays. It is seldom needed, and can be large."""
    points: np.ndarray
    """(P, m): the model's coordinates at each distinct node or cell, one time after another."""
    sites: np.ndarray
    """For each node or cell of the grid, its row among the points of one time."""
    on_cells: bool = False
    times: np.ndarray | None = None
    """If time is a coordinate."""

    def frames(self) -> Iterator[np.ndarray]:
        """For each time, the rows of `points` that fill the grid."""
        count = 1 if self.times is None else len(self.times)
        return (self.sites + i * (len(self.points) // count) for i in range(count))

    def moved(self, move: Callable[[np.ndarray], np.ndarray]) -> "Mesh":
        """`move` takes points (N, m) in the model's coordinates to where they go."""
        from cvae_gprr.io.mesh.cells import cell_centres  # Slow to import.

        grid, own = self.grid().copy(deep=True), self.points[self.sites]
        nodes = np.array(grid.points, float)
        places = cell_centres(grid) if self.on_cells else nodes
        columns = np.flatnonzero(np.ptp(own, axis=0))
        axes = [abs(places - own[:, [i]]).max(0).argmin() for i in columns]
        points = np.tile(own[0], (len(nodes), 1))
        points[:, columns] = nodes[:, axes]
        nodes[:, axes] = move(points)[:, columns]
        grid.points = nodes
        return replace(self, grid=lambda: grid, points=move(self.points))

    def to_tree(self) -> Tree:
        writer = _writer(self.grid())
        writer.SetWriteToOutputString(True)
        writer.Write()
        return {
            "vtu": np.frombuffer(writer.GetOutputString().encode(), np.uint8),
            "points": self.points,
            "sites": self.sites,
            "on_cells": self.on_cells,
            "times": self.times,
        }

    @classmethod
    def from_tree(cls, tree: Tree, training_points: np.ndarray) -> "Mesh":
        if "vtu" not in tree:
            sites = np.arange(len(training_points))
            return cls(partial(_version_1, tree), training_points, sites, tree["on_cells"])
        grid = partial(_from_text, tree["vtu"].tobytes().decode())
        return cls(grid, tree["points"], tree["sites"], tree["on_cells"], tree["times"])


def axis_of(name: str) -> int | None:
    """0, 1 or 2 for such names as `x`, `Y [m]` and `CoordinateZ`."""
    bare = names.normal(names.split_unit(name)[0]).replace("coordinate", "").strip(" _-")
    return names.AXES.index(bare) if bare in names.AXES else None


def is_time(name: str) -> bool:
    return names.normal(names.split_unit(name)[0]) in TIMES


def point_cloud(coordinates: np.ndarray, labels: Sequence[str]) -> Mesh:
    """Coordinates called x, y or z lie along their own axes, and others take the free ones."""
    if len(labels) > 3:
        raise InputError(f"VTU holds three coordinates, not {len(labels)}. Write .csv.")
    axes = [axis_of(label) for label in labels]
    axes = [axis if axes.index(axis) == i else None for i, axis in enumerate(axes)]
    free = (axis for axis in range(3) if axis not in axes)
    points = np.zeros((len(coordinates), 3))
    points[:, [next(free) if axis is None else axis for axis in axes]] = coordinates
    return Mesh(partial(vertices, points), coordinates, np.arange(len(points)))


def vertices(points: np.ndarray) -> Any:
    pyvista = files.optional("pyvista", "mesh")
    cells = {pyvista.CellType.VERTEX: np.arange(len(points))[:, None]}
    return pyvista.UnstructuredGrid(cells, np.array(points, dtype=float))


def write_vtu(
    path: Path,
    grid: Any,
    columns: Mapping[str, np.ndarray],
    words: Mapping[str, str],
    on_cells: bool,
) -> None:
    grid = grid.copy(deep=False)
    for name, column in columns.items():
        (grid.cell_data if on_cells else grid.point_data).set_array(column, _escaped(name))
    for name, word in words.items():
        array = files.optional("vtkmodules.vtkCommonCore", "mesh").vtkStringArray()
        array.SetName(_escaped(name))
        array.InsertNextValue(word)  # PyVista would take only ASCII.
        grid.GetFieldData().AddArray(array)
    writer = _writer(grid)
    writer.SetWriteToOutputString(True)  # Python reports a failed write. VTK would only log it.
    writer.Write()
    path.write_text(writer.GetOutputString(), encoding="utf-8")


def _escaped(name: str) -> str:
    """VTK writes a name into the XML as it comes."""
    return escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()


def _writer(grid: Any) -> Any:
    writer = files.optional("vtkmodules.vtkIOXML", "mesh").vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.SetHeaderTypeToUInt64()
    return writer


def _from_text(text: str) -> Any:
    pyvista = files.optional("pyvista", "mesh")
    reader = files.optional("vtkmodules.vtkIOXML", "mesh").vtkXMLUnstructuredGridReader()
    reader.ReadFromInputStringOn()
    if stored_vtu.is_plausible(text):
        reader.SetInputString(text)
        reader.Update()
    if not (reader.GetOutput() and reader.GetOutput().GetNumberOfPoints()):
        raise InputError("The model's mesh is damaged, or claims more than it holds.")
    return pyvista.wrap(reader.GetOutput())


def _version_1(tree: Tree) -> Any:
    """Blocks of cells, under meshio's names and in its order of nodes."""
    pyvista, meshio = (files.optional(name, "mesh") for name in ("pyvista", "meshio"))
    blocks = [(kind, tree["cells"][str(i)]) for i, kind in enumerate(tree["cell_types"])]
    blocks = [(k, cells[:, [0, 2, 1, 3, 5, 4]] if k == "wedge" else cells) for k, cells in blocks]
    return pyvista.from_meshio(meshio.Mesh(tree["points"], blocks))
