"""Gmsh's formats 2 and 4.1, as text or binary.

meshio reads the cells. It would take a view's values in the order of the file rather than by their
tags, and keep only its last time, so the views are read here.
"""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats.meshes.series import Blocks, Series

_SECTION = re.compile(rb"\$(\w+)[ \r]*\n(.*?)\$End\1", re.DOTALL)


def open_gmsh(path: Path) -> Series:
    pyvista, meshio = (files.optional(name, "mesh") for name in ("pyvista", "meshio"))
    limits.check_bytes(path, path.stat().st_size)
    content = path.read_bytes()
    if not re.search(rb"\$End\w+\s*$", content[-99:]):
        raise ValueError("it is cut short, or is not Gmsh's")
    found = [(match[1].decode(), match[2]) for match in _SECTION.finditer(content)]
    sections = dict(found)
    version, mode = sections["MeshFormat"].split()[:2]
    old, binary = version.startswith(b"2"), mode == b"1"
    if not old and version != b"4.1":
        raise ValueError(f"version {version.decode()} is not supported. Save it as 2.2 or 4.1")
    for body in (sections["Nodes"], sections["Elements"]):
        counts = np.frombuffer(body, "u8", 4) if binary and not old else body[:99].split()
        limits.check_shape(str(path), (int(counts[0 if old else 1]), 3))
        limits.check_shape(str(path), [0 if old else int(counts[3])])

    with tempfile.TemporaryDirectory() as folder:
        bare = Path(folder, "mesh.msh")
        parts = [name for name in ("MeshFormat", "Nodes", "Elements") if name in sections]
        bare.write_bytes(
            b"".join(b"$%s\n%s$End%s\n" % (n := p.encode(), sections[p], n) for p in parts)
        )
        source = meshio.gmsh.read(bare)
    tags = {
        "NodeData": _node_tags(sections["Nodes"], old, binary),
        "ElementData": _element_tags(sections["Elements"], old, binary, source.cells),
    }
    views: dict[float, list[tuple[str, str, np.ndarray, np.ndarray]]] = {}
    for kind, body in found:
        if kind in tags:
            name, time, given, values = _view(path, body, binary)
            views.setdefault(time, []).append((kind, name, _rows(tags[kind], given), values))
    times = sorted(views) or [0.0]
    grid = pyvista.from_meshio(meshio.Mesh(source.points, source.cells))
    # The cells of lower dimension only mark the boundary.
    dimensions = np.concatenate([np.full(len(block), block.dim) for block in source.cells])

    def step(i: int) -> Blocks:
        arrays: dict[tuple[str, str], np.ndarray] = {}
        kept = dimensions == dimensions.max()
        for kind, name, rows, values in views.get(times[i], []):
            empty = np.full((len(tags[kind]), values.shape[1]), np.nan)
            arrays.setdefault((kind, name), empty)[rows] = values
            if kind == "ElementData":
                kept[rows] = True
        block = grid.copy()
        for (kind, name), values in arrays.items():
            (block.point_data if kind == "NodeData" else block.cell_data).set_array(values, name)
        return [("", block if kept.all() else block.extract_cells(kept))]

    return Series(times, step)


def _view(path: Path, body: bytes, binary: bool) -> tuple[str, float, np.ndarray, np.ndarray]:
    groups = []
    for _ in range(3):  # Of strings, of real numbers and of whole numbers.
        lines, _, body = body.partition(b"\n")
        *group, body = body.split(b"\n", int(lines))
        groups.append(group)
    name = groups[0][0].decode(errors="replace").strip().strip('"')
    time, (width, count) = float((groups[1] or [b"0"])[0]), map(int, groups[2][1:3])
    limits.check_shape(str(path), (count, width))
    if binary:
        records = np.frombuffer(body, [("tag", "i4"), ("values", "f8", (width,))], count)
        return name, time, records["tag"], records["values"]
    table = np.array(body.split(), dtype=float).reshape(count, 1 + width)
    return name, time, table[:, 0].astype(np.int64), table[:, 1:]


def _rows(tags: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    order = np.argsort(tags)
    rows = order[np.searchsorted(tags, wanted, sorter=order).clip(max=len(tags) - 1)]
    if (tags[rows] != wanted).any():
        raise ValueError("a view names a node or an element that is not there")
    return rows


def _node_tags(body: bytes, old: bool, binary: bool) -> np.ndarray:
    count, _, rest = body.partition(b"\n")
    if old and binary:
        return np.frombuffer(rest, [("tag", "i4"), ("point", "f8", (3,))], int(count))["tag"]
    if old:
        return np.array(rest.split()[::4], dtype=np.int64)
    tags, words = [], [] if binary else rest.split()
    at = 32 * binary
    for _ in range(int(np.frombuffer(body, "u8", 1)[0] if binary else count.split()[0])):
        if binary:
            size = int(np.frombuffer(body, "u8", 1, at + 12)[0])
            tags.append(np.frombuffer(body, "i8", size, at + 20))
            at += 20 + 32 * size
        else:
            size = int(words[at + 3])
            tags.append(np.array(words[at + 4 : at + 4 + size], dtype=np.int64))
            at += 4 + 4 * size
    return np.concatenate(tags)


def _element_tags(body: bytes, old: bool, binary: bool, blocks: list[Any]) -> np.ndarray:
    """In the order of meshio's `blocks`, which is the file's."""
    sizes = np.concatenate([np.full(len(block), block.data.shape[1]) for block in blocks])
    rest, tags, done = body.partition(b"\n")[2], [], 0
    if not binary:
        first = [line.split(None, 1)[0] for line in rest.splitlines() if line.strip()]
        headings: Any = [] if old else np.cumsum([0, *(len(block) + 1 for block in blocks[:-1])])
        return np.delete(np.array(first, dtype=np.int64), headings)
    at = 0 if old else 32
    while done < len(sizes):
        if old:
            _, count, extra = np.frombuffer(rest, "i4", 3, at).tolist()
            width = 1 + extra + int(sizes[done])
            tags.append(np.frombuffer(rest, "i4", count * width, at + 12)[::width])
            at += 12 + 4 * count * width
        else:
            count, width = int(np.frombuffer(body, "u8", 1, at + 12)[0]), 1 + int(sizes[done])
            tags.append(np.frombuffer(body, "i8", count * width, at + 20)[::width])
            at += 20 + 8 * count * width
        done += count
    return np.concatenate(tags)
