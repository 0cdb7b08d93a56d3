"""The blocks of one time as one table: a row for each distinct node or cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.rows import distinct
from cvae_gprr.io import files
from cvae_gprr.io.mesh import vertices

GHOSTS, OLD_GHOSTS, MASK = "vtkGhostType", "vtkGhostLevels", "vtkValidPointMask"
_HIDDEN_CELL = 32
_NOT_OWN_CELL = 1 | 8 | _HIDDEN_CELL  # VTK's bits: a duplicate, refined elsewhere, or hidden.
_NOT_OWN_POINT = 1 | 2  # A duplicate, or hidden.
COINCIDENT = 1e-12
"""As a share of the mesh's extent."""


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
    blocks: Sequence[Any], names: Sequence[str], keys: Sequence[bool], on_cells: bool
) -> Sites:
    """Sites merge if they coincide, and agree in the arrays that are `keys`."""
    points = np.vstack([_centres(b) if on_cells else np.asarray(b.points, float) for b in blocks])
    if not np.isfinite(points).all():
        raise ValueError("a point is not defined")
    arrays = [_column(blocks, name, on_cells) for name in names]
    step = COINCIDENT * (np.ptp(points, axis=0).max() or 1)
    given = [array for array, key in zip(arrays, keys, strict=True) if key]
    first, group = distinct(np.hstack([np.rint((points - points.min(0)) / step), *given]))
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


def _centres(block: Any) -> np.ndarray:
    """The mean of each cell's nodes."""
    grid = joined([block])
    numpy = files.optional("vtkmodules.util.numpy_support", "mesh").vtk_to_numpy
    cells = grid.GetCells()
    nodes, starts = numpy(cells.GetConnectivityArray()), numpy(cells.GetOffsetsArray())
    points = np.asarray(block.points, float)
    sums = [np.add.reduceat(axis[nodes], starts[:-1]) for axis in points.T]
    return np.column_stack(sums) / np.diff(starts)[:, None]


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
