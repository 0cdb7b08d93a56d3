"""Tecplot's text format.

VTK's reader of it takes 1.0D+01 for 1, drops the times, and puts `X [m]` at the origin.
"""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.io import files
from cvae_gprr.io.mesh import axis_of
from cvae_gprr.io.reading.formats.meshes.series import Blocks, Series
from cvae_gprr.io.reading.formats.text import decoding, numbers
from cvae_gprr.io.reading.named_arrays import EmptyError

# The nodes of a cell, and VTK's number for it.
CELLS = {
    "LINESEG": (2, 3),
    "TRIANGLE": (3, 5),
    "QUADRILATERAL": (4, 9),
    "TETRAHEDRON": (4, 10),
    "BRICK": (8, 12),
}
_DATA = re.compile(r"\s*([-+.\d]|nan\b|inf\b)", re.IGNORECASE)
_SETTING = re.compile(r'(\w+)\s*=\s*("[^"]*"|\([^)]*\)|[^\s,]+)')


def open_tecplot(path: Path) -> Series:
    heading: list[str] = []
    zones: list[tuple[list[str], list[str]]] = []
    for line in decoding.lines(path, decoding.scan(path, None)):
        if re.match(r"\s*ZONE\b", line, re.IGNORECASE):
            zones.append(([line], []))
        elif zones and _DATA.match(line):
            zones[-1][1].append(line)
        elif not line.lstrip().startswith("#") and not (zones and zones[-1][1]):
            (zones[-1][0] if zones else heading).append(line)
    if not any(data for _, data in zones):
        raise EmptyError(f"{path} has no rows of numbers.")
    listed = re.split(r"(?i)\bVARIABLES\s*=", "\n".join(heading))[1]
    listed = re.split(r"(?im)^\s*(?:TITLE|FILETYPE|\w*AUXDATA)\b", listed)[0]
    labels = [(a or b).strip() for a, b in re.findall(r'"([^"]*)"|([^\s,"]+)', listed)]

    steps: dict[float, Blocks] = {}
    read: list[tuple[list[np.ndarray], np.ndarray]] = []
    for lines, data in zones:
        zone = {key.upper(): text.strip('"') for key, text in _SETTING.findall(" ".join(lines))}
        block = _zone(path, labels, zone, data, read)
        time = float(zone.get("SOLUTIONTIME", "0").upper().replace("D", "E"))
        steps.setdefault(time, []).append((zone.get("T", "").strip(), block))
    times = sorted(steps)
    return Series(times, lambda i: steps[times[i]])


def _zone(
    path: Path,
    labels: list[str],
    zone: dict[str, str],
    data: list[str],
    earlier: list[tuple[list[np.ndarray], np.ndarray]],
) -> Any:
    def size(*keys: str) -> int:
        return next((int(zone[key]) for key in keys if key in zone), 0)

    packing = zone.get("DATAPACKING", zone.get("F", "")).upper()
    kind = zone.get("ET", zone.get("ZONETYPE", "ORDERED")).upper().removeprefix("FE")
    if kind != "ORDERED" and kind not in CELLS:
        raise ValueError(f"zones of the type {kind} are not supported")
    if "PASSIVEVARLIST" in zone or "D" in zone:
        raise ValueError("zones that leave out variables are not supported")
    shape = [size(key) or 1 for key in "IJK"]
    if kind == "ORDERED":
        nodes, cells = math.prod(shape), math.prod(max(n - 1, 1) for n in shape)
    else:
        nodes, cells = size("N", "NODES", "I"), size("E", "ELEMENTS", "J")
    limits.check_shape(str(path), (max(nodes, cells), len(labels)))
    values = _numbers(path, data)
    located = _by_variable(zone.get("VARLOCATION", ""))
    centred = {i for i, where in located.items() if where.upper() == "CELLCENTERED"}
    shared = _by_variable(zone.get("VARSHARELIST", ""))
    own = [i for i in range(len(labels)) if i not in shared]
    if kind == "ORDERED" and "I" not in zone:
        nodes = shape[0] = len(values) // len(own)

    ends = np.cumsum([cells if i in centred else nodes for i in own])
    lender = size("CONNECTIVITYSHAREZONE")
    expected = ends[-1] + (cells * CELLS[kind][0] if kind in CELLS and not lender else 0)
    if len(values) != expected:
        raise ValueError(f"a zone has {len(values):,} numbers where {expected:,} belong")
    # Without a word on it, the rows show whether each holds one point.
    rows = {len(line.replace(",", " ").split()) for line in data[:nodes]}
    if "POINT" in packing or (not packing and not centred and rows == {len(own)}):
        parts = list(values[: ends[-1]].reshape(nodes, -1).T)
    elif packing or centred:
        parts = np.split(values, ends)[:-1]
    else:
        raise ValueError("a zone does not say whether DATAPACKING is POINT or BLOCK")
    columns = dict(zip(own, parts, strict=True))
    columns |= {i: earlier[int(source or 0) - 1][0][i] for i, source in shared.items()}
    corners = earlier[lender - 1][1] if lender else values[ends[-1] :].astype(np.int64) - 1
    earlier.append(([columns[i] for i in range(len(labels))], corners))
    return _block(dict(zip(labels, earlier[-1][0], strict=True)), centred, kind, shape, corners)


def _block(
    columns: dict[str, np.ndarray],
    centred: set[int],
    kind: str,
    shape: list[int],
    corners: np.ndarray,
) -> Any:
    pyvista = files.optional("pyvista", "mesh")
    nodal = {name: column for i, (name, column) in enumerate(columns.items()) if i not in centred}
    axes = {axis_of(name): name for name in reversed(nodal)}
    zeros = np.zeros(len(next(iter(nodal.values()))))
    points = np.column_stack([nodal[axes[i]] if i in axes else zeros for i in range(3)])
    if kind == "ORDERED":
        block = pyvista.StructuredGrid()
        block.points, block.dimensions = points, shape
    elif corners.min() < 0 or corners.max() >= len(points):
        raise ValueError("a cell names a node that is not there")
    else:
        size, code = CELLS[kind]
        block = pyvista.UnstructuredGrid({code: corners.reshape(-1, size)}, points)
    for name, column in columns.items():
        if name not in [axes.get(i) for i in range(3)]:
            data = block.point_data if name in nodal else block.cell_data
            data.set_array(column, name, deep_copy=True)
    return block


def _by_variable(text: str) -> dict[int, str]:
    """`([1-2,4]=A, [5])` -> {0: A, 1: A, 3: A, 4: nothing}"""
    found: dict[int, str] = {}
    for listed, setting in re.findall(r"\[([^\]]*)\]\s*(?:=\s*(\w+))?", text):
        for first, last in re.findall(r"(\d{1,5})(?:\s*-\s*(\d{1,5}))?", listed):
            found |= dict.fromkeys(range(int(first) - 1, int(last or first)), setting)
    return found


def _numbers(path: Path, lines: list[str]) -> np.ndarray:
    words = " ".join(lines).replace(",", " ").split()
    try:
        return np.array(words, dtype=float)
    except ValueError:
        repeats = [word.rpartition("*") for word in words]  # 3*0.5 is three times 0.5.
        counts = [int(count or 1) for count, _, _ in repeats]
        limits.check_shape(str(path), [sum(counts)])
        parsed = [(numbers.parse(word), word) for _, _, word in repeats]
        return np.repeat([float(word) if n is None else n for n, word in parsed], counts)
