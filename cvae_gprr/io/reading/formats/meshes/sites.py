"""The blocks of one time as one table: a row for each distinct node or cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.rows import distinct
from cvae_gprr.io import files
from cvae_gprr.io.mesh import vertices
from cvae_gprr.io.mesh.cells import cell_centres, pieces

GHOSTS, OLD_GHOSTS, MASK = "vtkGhostType", "vtkGhostLevels", "vtkValidPointMask"
_HIDDEN_CELL = 32
_NOT_OWN_CELL = 1 | 8 | _HIDDEN_CELL  # VTK's bits: a duplicate, refined elsewhere, or hidden.
_NOT_OWN_POINT = 1 | 2  # A duplicate, or hidden.
COINCIDENT = 1e-12
"""As a share of the mesh's extent."""
_JUMP = 1e-3
"""As a share of an array's range. Partitions differ by a solver's tolerance."""
_HASH = np.random.default_rng(0).integers(2**64, size=3, dtype=np.uint64) | 1


@dataclass(frozen=True)
class Sites:
    points: np.ndarray
    """(M, 3)"""
    arrays: list[np.ndarray]
    """Each (M, components)."""
    rows: np.ndarray
    """For each node or cell of the blocks, its row."""
    jump: float
    """The largest change that merging made, as a share of its array's range."""


def owned(block: Any) -> Any:
    """Without the cells that belong to another piece or are blanked, and their nodes."""
    foreign = np.zeros(block.n_cells, bool)
    if GHOSTS in block.cell_data:
        # A probe hides every cell that touches a point it missed. The other points are good.
        bits = _NOT_OWN_CELL - _HIDDEN_CELL * (MASK in block.point_data)
        foreign |= (_numbers(block.cell_data[GHOSTS]).astype(np.uint8) & bits) > 0
    if OLD_GHOSTS in block.cell_data:
        foreign |= _numbers(block.cell_data[OLD_GHOSTS]) > 0
    if block.IsA("vtkUnstructuredGrid") and block.n_cells:
        foreign |= block.celltypes == 0
    return block.extract_cells(~foreign) if foreign.any() else block


def gather(
    blocks: Sequence[Any],
    names: Sequence[str],
    keys: Sequence[bool],
    on_cells: bool,
    last: Sequence[Any] = (),
) -> Sites:
    """Sites merge if they coincide, and agree in the arrays that are `keys`, but not in a slit.

    A slit may be closed at first, so the `last` blocks of a series show it, if they are alike.
    """
    places = (cell_centres(joined([b])) if on_cells else b.points for b in blocks)
    points = np.vstack([np.asarray(place, float) for place in places])
    if not np.isfinite(points).all():
        raise ValueError("a point is not defined")
    arrays = [_column(blocks, name, on_cells) for name in names]
    step = COINCIDENT * (np.ptp(points, axis=0).max() or 1)
    given = [array for array, key in zip(arrays, keys, strict=True) if key]
    rounded = np.rint((points - points.min(0)) / step)
    if np.diff(np.sort(rounded.astype(np.uint64) @ _HASH)).all():  # Far faster than sorting rows.
        return Sites(points, arrays, np.arange(len(points)), 0)
    first, group = distinct(np.hstack([rounded, *given]))
    if len(first) < len(points) and not on_cells:
        alike = last and [b.n_points for b in last] == [b.n_points for b in blocks]
        shown = [_column(last, name, False) for name in names] if alike else arrays
        first, group = distinct(np.column_stack([group, _sides(blocks, group, shown)]))
    if len(first) == len(points):
        return Sites(points, arrays, np.arange(len(points)), 0)
    order = np.argsort(first)  # The sites keep the order of the file.
    rows = np.argsort(order)[group]
    merged = [_mean(array, rows, len(first)) for array in arrays]
    with np.errstate(all="ignore"):
        jumps = [
            np.fmax.reduce(abs(mean[rows] - array), None)
            / (np.fmax.reduce(array, None) - np.fmin.reduce(array, None))
            for mean, array in zip(merged, arrays, strict=True)
        ]
    return Sites(
        points[first[order]], merged, rows, float(np.nan_to_num(np.fmax.reduce([0, *jumps])))
    )


def joined(blocks: Sequence[Any]) -> Any:
    """One unstructured grid, with the nodes and cells in the blocks' order and no arrays."""
    append = files.optional("vtkmodules.vtkFiltersCore", "mesh").vtkAppendFilter()
    append.MergePointsOff()
    for block in blocks:
        bare = block.copy(deep=False) if block.n_cells else vertices(block.points)
        bare.field_data.clear()
        for data in (bare.GetPointData(), bare.GetCellData()):
            shaping = data.GetHigherOrderDegrees(), data.GetRationalWeights()
            for i in reversed(range(data.GetNumberOfArrays())):
                if not any(data.GetAbstractArray(i) is array for array in shaping):
                    data.RemoveArray(i)
        append.AddInputData(bare)
    append.Update()
    return files.optional("pyvista", "mesh").wrap(append.GetOutput())


def _sides(blocks: Sequence[Any], group: np.ndarray, arrays: list[np.ndarray]) -> np.ndarray:
    """For each node a label, which differs within a coincident `group` only across a wall.

    Where the values jump between two pieces of a mesh, or between two parts of one, there is a
    thin wall or a slit, and all of its nodes stay apart. Partitions agree where they meet. A cell
    that has its nodes to itself was only written that way.
    """
    values = np.hstack([np.zeros((len(group), 1)), *(_in_range(array) for array in arrays)])
    if not (abs(_mean(values, group, group.max() + 1)[group] - values) > _JUMP / 2).any():
        return group
    piece, cells = pieces(joined(blocks))
    nodes = np.flatnonzero(cells > 1)
    nodes = nodes[np.lexsort([piece[nodes], group[nodes]])]
    sizes = np.bincount(group[nodes], minlength=len(group))
    if sizes.max() < 2:
        return group
    nodes = nodes[sizes[group[nodes]] > 1]
    pairs = np.vstack([np.column_stack([nodes[:-i], nodes[i:]]) for i in range(1, sizes.max())])
    first, second = pairs[group[pairs[:, 0]] == group[pairs[:, 1]]].T
    differs = (abs(values[first] - values[second]) > _JUMP).any(1)
    seam = distinct(np.column_stack([piece[first], piece[second]]))[1]
    # Where a partition's edge crosses a slit, some pairs differ although the two pieces agree.
    same = ~differs & ~np.isin(seam, seam[differs & (sizes[group[first]] == 2)])
    links = sparse.csr_array((np.ones(same.sum()), (first[same], second[same])), (len(group),) * 2)
    return np.where(cells > 1, connected_components(links, directed=False)[1], -1)


def _in_range(array: np.ndarray) -> np.ndarray:
    finite = np.where(np.isfinite(array), array, np.nan).astype(float)
    return finite / ((np.fmax.reduce(finite, None) - np.fmin.reduce(finite, None)) or 1)


def _column(blocks: Sequence[Any], name: str, on_cells: bool) -> np.ndarray:
    """NaN where a block lacks the array, or marks a site as not its own or not valid."""
    sets = [block.cell_data if on_cells else block.point_data for block in blocks]
    sizes = [block.n_cells if on_cells else block.n_points for block in blocks]
    found = {i: _numbers(data[name]) for i, data in enumerate(sets) if name in data}
    if any(array.dtype.kind not in "biuf" for array in found.values()):
        raise InputError(f"The array {name!r} does not hold real numbers.")
    found = {i: array.reshape(sizes[i], -1) for i, array in found.items()}
    width = max((array.shape[1] for array in found.values()), default=1)
    parts = []
    for i, data in enumerate(sets):
        part = found.get(i, np.full((sizes[i], width), np.nan, np.float32))
        part = np.array(part, part.dtype if part.dtype.kind == "f" else float)
        if MASK in data:
            part[_numbers(data[MASK]) == 0] = np.nan
        if GHOSTS in data:
            bits = _NOT_OWN_CELL if on_cells else _NOT_OWN_POINT
            part[(_numbers(data[GHOSTS]).astype(np.uint8) & bits) > 0] = np.nan
        parts.append(part)
    return np.vstack(parts)


def _numbers(array: Any) -> np.ndarray:
    array = np.asarray(array)
    return array.view(np.int8) if array.dtype == "S1" else array


def _mean(array: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Halfway between the least and the greatest, which leaves equal values exactly as they are."""
    low, high = np.full((2, count, array.shape[1]), np.nan, array.dtype)
    np.fmin.at(low, rows, array)
    np.fmax.at(high, rows, array)
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low / 2 + high / 2)
