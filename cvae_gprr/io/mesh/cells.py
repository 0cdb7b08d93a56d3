"""A mesh's cells as plain arrays, between whose corners a prediction is interpolated."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvae_gprr.core.rows import distinct
from cvae_gprr.core.tree import Tree
from cvae_gprr.io import files
from cvae_gprr.io.mesh import Mesh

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


def cells_of(mesh: Mesh) -> Tree | None:
    """For `core.between.Interpolation`, on the mesh's points. None if there are only vertices."""
    grid = mesh.grid()
    types = np.asarray(grid.celltypes)
    kinds, first, kind = np.unique(types, return_index=True, return_inverse=True)
    dimensions = np.array([grid.GetCell(int(i)).GetCellDimension() for i in first])
    if not len(kinds) or not dimensions.max():
        return None
    # Cells of lower dimension mark boundaries.
    chosen = dimensions[kind] == dimensions.max()
    count = len(mesh.points) // (1 if mesh.times is None else len(mesh.times))
    places = cell_centres(grid) if mesh.on_cells else np.asarray(grid.points, float)
    if mesh.on_cells:
        blocks, extra = _round_centres(grid, chosen, places, mesh.sites, count)
    else:
        blocks, extra = _between_nodes(grid, chosen, mesh.sites, count)
    own, columns = mesh.points[mesh.sites], []
    for column in own.T:  # Each coordinate is one of the grid's axes, or the time.
        gaps = abs(places - column[:, None]).max(0)
        flat = not np.ptp(column)
        columns.append(np.full(len(extra), column[0]) if flat else extra[:, gaps.argmin()])
    blocks = {name: cells.astype(np.int32) for name, cells in blocks.items() if len(cells)}
    return {"sites": count, "extra": np.column_stack(columns), "blocks": blocks} if blocks else None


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
