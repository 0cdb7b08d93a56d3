"""The user's mesh, kept so that predictions can go back on it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.rows import distinct
from cvae_gprr.core.tree import Tree
from cvae_gprr.io import files

TIMES = ("time", "timestep", "t")
_POLYHEDRON = 42
_SHAPES = {
    3: ("line", [0, 1]),
    5: ("triangle", [0, 1, 2]),
    8: ("quadrilateral", [0, 1, 2, 3]),
    9: ("quadrilateral", [0, 1, 3, 2]),
    10: ("tetrahedron", [0, 1, 2, 3]),
    11: ("hexahedron", [0, 1, 2, 3, 4, 5, 6, 7]),
    12: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
    13: ("wedge", [0, 1, 2, 3, 4, 5]),
}
"""By VTK's cell type: the shape in `core.between`, and its corners among VTK's."""
_SIMPLICES = {2: "line", 3: "triangle", 4: "tetrahedron"}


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

    def cells(self) -> Tree | None:
        """For `core.between.Interpolation`, on `points`. None if there are only vertices."""
        grid = self.grid()
        types = np.asarray(grid.celltypes)
        kinds, first, kind = np.unique(types, return_index=True, return_inverse=True)
        dimensions = np.array([grid.GetCell(int(i)).GetCellDimension() for i in first])
        if not len(kinds) or not dimensions.max():
            return None
        # Cells of lower dimension mark boundaries.
        chosen = dimensions[kind] == dimensions.max()
        count = len(self.points) // (1 if self.times is None else len(self.times))
        places = cell_centres(grid) if self.on_cells else np.asarray(grid.points, float)
        if self.on_cells:
            blocks, extra = _round_centres(grid, chosen, places, self.sites, count)
        else:
            blocks, extra = _between_nodes(grid, chosen, self.sites, count)
        own, columns = self.points[self.sites], []
        for column in own.T:  # Each coordinate is one of the grid's axes, or the time.
            gaps = abs(places - column[:, None]).max(0)
            flat = not np.ptp(column)
            columns.append(np.full(len(extra), column[0]) if flat else extra[:, gaps.argmin()])
        blocks = {name: cells.astype(np.int32) for name, cells in blocks.items() if len(cells)}
        return (
            {"sites": count, "extra": np.column_stack(columns), "blocks": blocks}
            if blocks
            else None
        )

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


def cell_centres(grid: Any) -> np.ndarray:
    """(C, 3): the mean of each cell's nodes."""
    nodes, starts = _ragged(grid.GetCells())
    sums = [np.add.reduceat(x[nodes], starts[:-1]) for x in np.asarray(grid.points, float).T]
    return np.column_stack(sums) / np.diff(starts)[:, None]


def pieces(grid: Any) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the connected piece that it is in, and the number of that piece's cells."""
    nodes, starts = _ragged(grid.GetCells())
    firsts = nodes[starts[:-1].repeat(np.diff(starts))]
    links = sparse.csr_array((np.ones(len(nodes), bool), (firsts, nodes)), (grid.n_points,) * 2)
    count, piece = connected_components(links, directed=False)
    sizes = np.bincount(piece[nodes[starts[:-1][np.diff(starts) > 0]]], minlength=count)
    return piece, sizes[piece]


def _between_nodes(
    grid: Any, chosen: np.ndarray, sites: np.ndarray, count: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Cells by shape, and the centres (E, 3) of polyhedra, round which those are split."""
    types, found = np.asarray(grid.celltypes), dict[str, list[np.ndarray]]()
    parts = [(grid, chosen, sites)]
    if (other := chosen & ~np.isin(types, [*_SHAPES, _POLYHEDRON])).any():
        split = grid.extract_cells(other).triangulate()
        parts.append(
            (split, np.ones(split.n_cells, bool), sites[split.point_data["vtkOriginalPointIds"]])
        )
    for part, used, rows in parts:
        nodes, starts = _ragged(part.GetCells())
        for kind, (name, corners) in _SHAPES.items():
            cells = starts[:-1][used & (np.asarray(part.celltypes) == kind)]
            found.setdefault(name, []).append(rows[nodes[cells[:, None] + corners]])
    extra = np.empty((0, 3))
    if (polyhedra := types == _POLYHEDRON).any():
        facets, owners = _facets(grid, polyhedra)
        centres = count + np.cumsum(polyhedra)[owners] - 1
        found["tetrahedron"].append(np.column_stack([sites[facets], centres]))
        extra = cell_centres(grid)[polyhedra]
    return {name: np.vstack(cells) for name, cells in found.items()}, extra


def _round_centres(
    grid: Any, chosen: np.ndarray, centres: np.ndarray, sites: np.ndarray, count: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Simplices from each cell's centre to its faces, and the nodes (E, 3) of those faces."""
    nodes = np.asarray(grid.points, float)
    facets, owners = _facets(grid, chosen)
    # A mesh that is one cell thick stands for one of a dimension less: that of its lower side.
    size = np.ptp(nodes, axis=0)
    flat = (np.ptp(centres[chosen], axis=0) <= 1e-6 * size) & (size > 1e-12 * size.max())
    for axis in np.flatnonzero(flat):
        lower = nodes[facets, axis] <= centres[owners, axis, None] + 1e-9 * size[axis]
        side = lower.sum(1) == facets.shape[1] - 1
        facets = facets[side][lower[side]].reshape(side.sum(), facets.shape[1] - 1)
        owners = owners[side]
    if not facets.size:
        return {}, nodes[:0]
    # Cells that are each written with their own nodes are neighbours all the same.
    alone = pieces(grid)[1] == 1
    names = np.arange(len(nodes))
    if alone.any():
        first, group = distinct(np.rint(nodes[alone] / (1e-12 * size.max())))
        names[alone] = names[alone][first][group]
    used = np.zeros(len(nodes), bool)
    used[names[facets]] = True
    cells = np.column_stack([(count + np.cumsum(used) - 1)[names[facets]], sites[owners]])
    return {_SIMPLICES[cells.shape[1]]: cells}, nodes[used]


def _facets(grid: Any, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The boundaries of these cells as simplices (F, dimension), and the cell (F,) of each."""
    types, faces = np.asarray(grid.celltypes), []
    nodes, starts = _ragged(grid.GetCells())
    kinds = np.where(chosen & (types != _POLYHEDRON), types + 256 * np.diff(starts), 0)
    for kind in np.unique(kinds[kinds > 0]):
        cells = np.flatnonzero(kinds == kind)
        for corners in _faces_of(grid.GetCell(int(cells[0]))):
            faces.append((nodes[starts[cells, None] + corners], cells))
    if (types == _POLYHEDRON).any():
        nodes, starts = _ragged(grid.GetPolyhedronFaces())
        listed, firsts = _ragged(grid.GetPolyhedronFaceLocations())
        cells, sizes = np.arange(len(firsts) - 1).repeat(np.diff(firsts)), np.diff(starts)[listed]
        for size in np.unique(sizes):
            own = sizes == size
            faces.append((nodes[starts[listed[own], None] + np.arange(size)], cells[own]))
    simplices, owners = [], []
    for face, cells in faces:
        size = face.shape[1]
        if size > 3:  # From the lowest node, so that both cells split a face alike.
            face = np.take_along_axis(face, (face.argmin(1)[:, None] + np.arange(size)) % size, 1)
        fan = [face[:, [0, i, i + 1]] for i in range(1, size - 1)] or [face]
        simplices += fan
        owners += [cells] * len(fan)
    return np.vstack(simplices), np.concatenate(owners)


def _faces_of(cell: Any) -> list[list[int]]:
    """The corners of each face, as places among the cell's nodes. VTK lists corners first."""
    for i in range(cell.GetNumberOfPoints()):
        cell.GetPointIds().SetId(i, i)
    if cell.GetCellDimension() == 1:
        return [[0], [cell.GetNumberOfPoints() - 1 if cell.IsLinear() else 1]]
    if cell.GetCellDimension() == 2:
        sides = map(cell.GetEdge, range(cell.GetNumberOfEdges()))
        return [[side.GetPointId(0), side.GetPointId(1)] for side in sides]
    return [
        [
            face.GetPointId(i)
            for i in ([0, 1, 3, 2] if face.IsA("vtkPixel") else range(face.GetNumberOfEdges()))
        ]
        for face in map(cell.GetFace, range(cell.GetNumberOfFaces()))
    ]


def _ragged(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    """The entries of a vtkCellArray, and where each of its rows starts."""
    numpy = files.optional("vtkmodules.util.numpy_support", "mesh").vtk_to_numpy
    return numpy(cells.GetConnectivityArray()), numpy(cells.GetOffsetsArray())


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
    reader.SetInputString(text)
    reader.Update()
    return pyvista.wrap(reader.GetOutput())


def _version_1(tree: Tree) -> Any:
    """Blocks of cells, under meshio's names and in its order of nodes."""
    pyvista, meshio = (files.optional(name, "mesh") for name in ("pyvista", "meshio"))
    blocks = [(kind, tree["cells"][str(i)]) for i, kind in enumerate(tree["cell_types"])]
    blocks = [(k, cells[:, [0, 2, 1, 3, 5, 4]] if k == "wedge" else cells) for k, cells in blocks]
    return pyvista.from_meshio(meshio.Mesh(tree["points"], blocks))
