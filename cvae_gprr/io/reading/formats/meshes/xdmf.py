"""XDMF, with its arrays in HDF5 or in the text.

VTK's reader of it ends the process on the series that DOLFINx writes.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.io import files
from cvae_gprr.io.mesh import vertices
from cvae_gprr.io.reading.formats.meshes.series import Blocks, Series
from cvae_gprr.io.reading.formats.meshes.sizes import beside

# XDMF's number for a kind of cell: its names, VTK's number, and its nodes unless they vary.
CELLS = {
    1: ("polyvertex", 2, 0),
    2: ("polyline", 4, 0),
    3: ("polygon", 7, 0),
    4: ("triangle", 5, 3),
    5: ("quadrilateral", 9, 4),
    6: ("tetrahedron", 10, 4),
    7: ("pyramid", 14, 5),
    8: ("wedge", 13, 6),
    9: ("hexahedron", 12, 8),
    34: ("edge_3", 21, 3),
    35: ("quadrilateral_9 quad_9", 28, 9),
    36: ("triangle_6 tri_6", 22, 6),
    37: ("quadrilateral_8 quad_8", 23, 8),
    38: ("tetrahedron_10 tet_10", 24, 10),
    40: ("wedge_15", 26, 15),
    48: ("hexahedron_20 hex_20", 25, 20),
    50: ("hexahedron_27 hex_27", 29, 27),
}


def open_xdmf(path: Path) -> Series:
    limits.check_bytes(path, path.stat().st_size)
    document = _Document(path)
    grids = [found for d in document.root.iter("Domain") for found in document.grids(d, None)]
    times = sorted({time for time, _ in grids if time is not None}) or [0.0]
    at: dict[float | None, list[Element]] = {}
    for time, grid in grids:
        at.setdefault(time, []).append(grid)
    return Series(times, lambda i: document.blocks(at.get(None, []) + at.get(times[i], [])))


class _Document:
    def __init__(self, path: Path) -> None:
        self.path, self.root = path, ElementTree.parse(path).getroot()
        self.pyvista = files.optional("pyvista", "mesh")

    def grids(self, parent: Element, time: float | None) -> Iterator[tuple[float | None, Element]]:
        listed = parent.find("Time/DataItem")
        times = None if listed is None else self.array(listed).ravel()
        if times is not None and parent.find("Time[@TimeType='HyperSlab']") is not None:
            times = times[0] + times[1] * np.arange(len(parent.findall("Grid")))
        temporal = parent.get("CollectionType") == "Temporal"
        for i, grid in enumerate(parent.findall("Grid")):
            stamp = grid.find("Time[@Value]")
            own = float(i if times is None else times[i]) if temporal else time
            own = own if stamp is None else float(stamp.attrib["Value"])
            yield from self.grids(grid, own) if grid.find("Grid") is not None else [(own, grid)]

    def blocks(self, grids: list[Element]) -> Blocks:
        """Grids that share their cells, as each function's grid does in FEniCS, are one block."""
        found: dict[Any, tuple[str, Any]] = {}
        for grid in grids:
            parts = {part.tag: part for part in self.children(grid)}
            shape = parts["Topology"], parts["Geometry"]
            key = tuple((item.text or "").strip() for part in shape for item in part) or id(grid)
            if key not in found:
                found[key] = grid.get("Name", ""), self.mesh(*shape)
            block = found[key][1]
            for part in self.children(grid):
                centre = part.get("Center", "Node")
                if part.tag == "Attribute" and centre in ("Node", "Cell"):
                    count = block.n_points if centre == "Node" else block.n_cells
                    values = self.array(part[0]).reshape(count, -1)
                    data = block.point_data if centre == "Node" else block.cell_data
                    data.set_array(values, part.attrib["Name"], deep_copy=True)
        return list(found.values())

    def children(self, grid: Element) -> Iterator[Element]:
        for child in grid:
            if child.tag.endswith("include"):
                if child.get("href"):
                    raise ValueError("it includes another file")
                yield from self.select(child.attrib["xpointer"].removeprefix("xpointer(")[:-1])
            else:
                yield self.resolved(child)

    def resolved(self, item: Element) -> Element:
        target = item.get("Reference")
        return self.select(item.text or "" if target == "XML" else target)[0] if target else item

    def select(self, pointer: str) -> list[Element]:
        """The part of XPath that these files use."""
        path, _, choice = pointer.strip().partition("/*[")
        path = f".{path.removeprefix('/Xdmf')}"
        # ElementTree would count [1] among all siblings, not among those chosen so far.
        found = self.root.findall(path.replace("][1]", "]"))[:1]
        tags = re.findall(r"self::(\w+)", choice)
        if not found:
            raise ValueError(f"nothing is at {pointer}")
        return [self.resolved(part) for part in found[0] if part.tag in tags] if tags else found

    def array(self, item: Element) -> np.ndarray:
        item = self.resolved(item)
        shape = [int(n) for n in item.get("Dimensions", "").split()]
        limits.check_shape(str(self.path), shape)
        kind, form = item.get("ItemType", item.get("Type", "Uniform")), item.get("Format", "XML")
        if kind != "Uniform" or form not in ("XML", "HDF"):
            raise ValueError(f"{kind} arrays in the format {form} are not supported")
        if form == "XML":
            return np.array((item.text or "").split(), dtype=float).reshape(shape or -1)
        name, _, key = (item.text or "").strip().rpartition(":")
        files.require(heavy := beside(self.path, name))
        with h5py.File(heavy, "r") as file:
            limits.check_array(f"{heavy}:{key}", file[key].shape, file[key].dtype.itemsize)
            values = file[key][()]
        return values.astype(values.dtype.newbyteorder("="))

    def mesh(self, topology: Element, geometry: Element) -> Any:
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        parts = [self.array(item).ravel().astype(float) for item in geometry.findall("DataItem")]
        if not kind.endswith("mesh"):
            return self.unstructured(topology, kind, _points(parts, layout))
        # Sizes, origin and spacing are listed with the slowest axis first.
        counts = topology.get("Dimensions") or topology.attrib["NumberOfElements"]
        sizes = [*map(int, counts.split()[::-1]), 1][:3]
        limits.check_shape(str(self.path), [*sizes, 3])
        if kind.endswith("smesh"):
            grid = self.pyvista.StructuredGrid()
            grid.points, grid.dimensions = _points(parts, layout), sizes
            return grid
        if layout.startswith("ORIGIN"):
            origin, step = (part[::-1] for part in parts)
            parts = [a + d * np.arange(n) for a, d, n in zip(origin, step, sizes, strict=False)]
        return self.pyvista.RectilinearGrid(*parts)

    def unstructured(self, topology: Element, kind: str, points: np.ndarray) -> Any:
        if not len(topology):
            return vertices(points)
        nodes = self.array(topology[0]).astype(np.int64)
        if kind == "mixed":
            cells, types = _mixed(nodes.ravel().tolist())
        else:
            known = [cell for cell in CELLS.values() if kind in cell[0].split()]
            if not known:
                raise ValueError(f"cells of the kind {kind} are not supported")
            _, code, size = known[0]
            size = size or int(topology.get("NodesPerElement", nodes[0].size))
            nodes = nodes.reshape(-1, size) - int(topology.get("BaseOffset", 0))
            if nodes.min() < 0 or nodes.max() >= len(points):
                raise ValueError("a cell names a node that is not there")
            cells, types = np.insert(nodes, 0, size, axis=1).ravel(), np.full(len(nodes), code)
        return self.pyvista.UnstructuredGrid(cells, types.astype(np.uint8), points)


def _points(parts: list[np.ndarray], layout: str) -> np.ndarray:
    table = np.column_stack(parts) if len(parts) > 1 else parts[0].reshape(-1, len(layout))
    return np.pad(table, ((0, 0), (0, 3 - table.shape[1])))


def _mixed(stream: list[int]) -> tuple[np.ndarray, np.ndarray]:
    cells, types, at = [], [], 0
    while at < len(stream):
        _, code, size = CELLS[stream[at]]
        size, at = (size, at + 1) if size else (stream[at + 1], at + 2)
        cells += [size, *stream[at : at + size]]
        types.append(code)
        at += max(size, 0)
    return np.array(cells), np.array(types)
