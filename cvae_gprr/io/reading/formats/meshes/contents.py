"""A mesh or a series of them, as named arrays along `time` and `point`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io import files
from cvae_gprr.io.mesh import Mesh, axis_of, is_time
from cvae_gprr.io.reading.formats.meshes import gmsh, sites, tecplot, vtk, xdmf
from cvae_gprr.io.reading.named_arrays import (
    COMPONENT,
    Array,
    Contents,
    EmptyError,
    Log,
    Request,
    padded,
)

READERS = {
    "vtk xml": vtk.open_xml,
    "vtk": vtk.open_legacy,
    "pvd": vtk.open_pvd,
    "exodus": vtk.open_exodus,
    "xdmf": xdmf.open_xdmf,
    "gmsh": gmsh.open_gmsh,
    "tecplot": tecplot.open_tecplot,
}
TIME = 3
"""Its place in `names`, after x, y and z."""
CELL = "cell:"
FLAT = 1e-6
"""A mesh does not extend along an axis that is this much shorter than its longest."""


class MeshContents(Contents):
    def __init__(self, path: Path, kind: str, block: str | None, log: Log) -> None:
        files.optional("pyvista", "mesh")
        self.path, self.where, self._block, self._log = path, str(path), block, log
        with files.reading(path, "a mesh"):
            self._series = READERS[kind](path)
        self._times = np.array(self._series.times, dtype=float)
        ends = {i: self._step(i) for i in {0, len(self._times) - 1} if len(self._times)}
        self._ends, blocks = ends, [block for step in ends.values() for _, block in step]
        if not blocks:
            raise EmptyError(f"{path} has no points.")
        self._nodal, self._cellwise, self._constant = (
            {name: np.asarray(getattr(b, key)[name]) for b in blocks for name in getattr(b, key)}
            for key in ("point_data", "cell_data", "field_data")
        )
        arrays = [*self._nodal, *(CELL * (n in self._nodal) + n for n in self._cellwise)]
        arrays += [n for n, a in self._constant.items() if a.size == 1 and n not in arrays]
        hidden = ("vtk", f"{CELL}vtk")
        self._fixed = [*names.AXES, *["time"] * (len(self._times) > 1)]
        self.names = [*self._fixed, *(name for name in arrays if not name.startswith(hidden))]

    def find(self, name: str) -> list[int]:
        """An array comes before an axis, so that `T` is not taken for the time."""
        count = len(self._fixed)
        own = self.names[count:]
        if name in self._fixed and name not in own:
            return [self._fixed.index(name)]
        found = names.matches(name, own) or names.matches(name.removeprefix(CELL), own)
        axis = TIME if is_time(name) and count > TIME else axis_of(name)
        if found and (axis is None or name in own or name.isupper()):
            return [count + i for i in found]
        return [] if axis is None else [axis]

    def short(self, name: str) -> str:
        return name.removeprefix(CELL)

    def sketch(self, index: int) -> str:
        if index < len(self._fixed):
            return f"{len(self._times)} steps" if index == TIME else "an axis"
        name = self.names[index]
        nodal, bare = name in self._nodal, name.removeprefix(CELL)
        if not nodal and bare not in self._cellwise:
            return "one number"
        width = (self._nodal if nodal else self._cellwise)[bare][:1].size
        return f"at {'points' if nodal else 'cells'}" + f", {width} components" * (width > 1)

    def default_coordinates(self, parameters: Sequence[str]) -> list[str]:
        taken = [i for name in parameters for i in self.find(name)]
        return [name for i, name in enumerate(self._fixed) if i not in taken]

    def is_axis(self, dim: str) -> bool:
        return True

    def on_points(self, coordinates: Sequence[str], times: np.ndarray | None = None) -> Mesh:
        """The first mesh with every node as it is, for the coordinates of a model."""
        blocks = [block for _, block in self._ends[0]]
        points = np.vstack([np.asarray(block.points, float) for block in blocks])
        spatial = [name for name in coordinates if times is None or not is_time(name)]
        axes = [axis_of(name) for name in spatial]
        axes = list(range(len(axes))) if set(axes) == {None} else axes
        if None in axes or len(set(axes) & {0, 1, 2}) < len(axes):
            raise self._mismatch(coordinates, [])
        self._check_extent(points, axes, coordinates)
        order = iter(axes)
        places = [next(order) if name in spatial else TIME for name in coordinates]
        return _mesh(blocks, points, np.arange(len(points)), False, places, times)

    def read(self, requests: Sequence[Request]) -> list[Array]:
        count = len(self._fixed)
        asked = {i: self.names[i] for i, _ in requests if i >= count}
        wanted = {
            i: n.removeprefix(CELL)
            for i, n in asked.items()
            if n.removeprefix(CELL) in self._nodal | self._cellwise
        }
        for name in self._series.merged.keys() & wanted.values():
            own = ", ".join(self._series.merged[name])
            self._log.note(
                f"{name} is the file's {own}, in this order. Ask for them by those names"
            )
        on_cells = self._on_cells([asked[i] for i in wanted])
        keys = [(i, "value") not in requests for i in wanted]
        steps, times, blocks = self._gather(list(wanted.values()), keys, on_cells)

        axes = [i for i, role in requests if role == "coordinate"]
        if axes and max(axes) < count:
            if len(steps[0].rows) > len(steps[0].points) == 1 and not on_cells:
                raise InputError(f"{self.path} has no x, y or z. Name the arrays in --coordinates.")
            self._check_extent(steps[0].points, axes, [self.names[i] for i in axes])
            timed = times if TIME in axes else None
            self.mesh = _mesh(blocks, steps[0].points, steps[0].rows, on_cells, axes, timed)
        lead = ("time",) * (count > TIME)
        same = all(np.array_equal(step.points, steps[0].points) for step in steps)
        points = steps[0].points if same else padded(self.where, [step.points for step in steps])
        arrays = []
        for index, _ in requests:
            dims: tuple[str, ...]
            if index < TIME:
                values, dims = points[..., index], ("point",) if same else ("time", "point")
            elif index < count:
                values, dims = times, lead
            elif index in wanted:
                values = padded(
                    self.where, [step.arrays[list(wanted).index(index)] for step in steps]
                )
                vector = (COMPONENT,) * (values.shape[-1] > 1)
                values, dims = values if vector else values[..., 0], (*lead, "point", *vector)
                values = values if lead else values[0]
            elif lead:
                raise InputError(f"{self.path}: {asked[index]!r} cannot be read from a series.")
            else:
                values, dims = self._constant[asked[index]].astype(float).reshape(()), ()
            arrays.append(Array(self.names[index], values, dims))
        return arrays

    def _gather(
        self, wanted: list[str], keys: list[bool], on_cells: bool
    ) -> tuple[list[sites.Sites], np.ndarray, list[Any]]:
        steps: list[sites.Sites] = []
        first: list[Any] = []
        times = []
        for i, time in enumerate(self._times):
            blocks = []
            for name, block in self._ends[i] if i in self._ends else self._step(i):
                data = block.cell_data if on_cells else block.point_data
                if not wanted or any(array in data for array in wanted):
                    blocks.append(block)
                elif len(self._times) == 1:
                    self._log.note(f"{self.path}: the block {name!r} has no {wanted[0]}", "block")
            if not blocks:
                self._log.note(f"{self.path}: time {time:g} has no {wanted[0]}", "time")
                continue
            with files.reading(self.path, "a mesh"):
                last = [block for _, block in self._ends[len(self._times) - 1]]
                step = sites.gather(blocks, wanted, keys, on_cells, last)
            width = sum(array.shape[1] for array in step.arrays)
            limits.check_shape(self.where, (len(self._times), len(step.points), width))
            if steps and np.array_equal(step.points, steps[0].points):
                step = sites.Sites(steps[0].points, step.arrays, steps[0].rows, step.jump)
            first = first or blocks
            steps.append(step)
            times.append(time)
        if len(steps[0].rows) > len(steps[0].points):
            self._log.note("nodes or cells that coincide were merged")
        if (jump := max(step.jump for step in steps)) > 1e-4:
            text = f"{self.path}: values at one place differ by up to {2 * jump:.2%} of their range"
            self._log.note(f"{text}, and the middle was taken", "jump")
        return steps, np.array(times), first

    def _on_cells(self, wanted: list[str]) -> bool:
        cells = [name not in self._nodal for name in wanted]
        if any(cells) and any(name.removeprefix(CELL) not in self._cellwise for name in wanted):
            raise InputError(f"{self.path}: fit point data and cell data as separate models.")
        for name in wanted:
            if name in self._nodal and name in self._cellwise:
                other = "cells" if any(cells) else f"points. For the cells, ask for {CELL}{name}"
                self._log.note(f"{name} is given at points and at cells, and was taken at {other}")
        return any(cells)

    def _step(self, i: int) -> list[tuple[str, Any]]:
        with files.reading(self.path, "a mesh"):
            blocks = [(name, sites.owned(block)) for name, block in self._series.step(i)]
        blocks = [(name, block) for name, block in blocks if block.n_points]
        if self._block is None:
            return blocks
        chosen = [pair for pair in blocks if f"/{self._block}/" in f"/{pair[0]}/"]
        if not chosen:
            raise InputError(names.absent(self._block, [n for n, _ in blocks], self.where, "block"))
        return chosen

    def _check_extent(self, points: np.ndarray, axes: Sequence[Any], labels: Sequence[str]) -> None:
        extent = np.ptp(points, axis=0)
        dropped = [
            names.AXES[i] for i in range(3) if i not in axes and extent[i] > FLAT * max(extent)
        ]
        if dropped:
            raise self._mismatch(labels, dropped)

    def _mismatch(self, labels: Sequence[str], dropped: Sequence[str]) -> InputError:
        return InputError(
            f"The mesh in {self.path} does not match the coordinates {', '.join(labels)}"
            + (f": it also extends along {', '.join(dropped)}." if dropped else ".")
        )


def _mesh(
    blocks: list[Any],
    points: np.ndarray,
    rows: np.ndarray,
    on_cells: bool,
    axes: Sequence[Any],
    times: np.ndarray | None,
) -> Mesh:
    if times is not None:
        limits.check_shape("The mesh at all times", (len(times), len(points)))
        points = np.column_stack([np.tile(points, (len(times), 1)), times.repeat(len(points))])
    return Mesh(partial(sites.joined, blocks), points[:, list(axes)], rows, on_cells, times)
