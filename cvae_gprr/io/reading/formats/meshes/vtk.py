"""The formats that VTK reads itself: its own, ParaView's collections, and Exodus."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree

import h5py
import numpy as np
from scipy.io import netcdf_file

from cvae_gprr.core import limits
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats.meshes import sizes
from cvae_gprr.io.reading.formats.meshes.series import Blocks, Series, single


def open_xml(path: Path) -> Series:
    sizes.check_xml(path)
    return single(_read(_reader("XML", "XMLGenericDataObject", path)))


def open_legacy(path: Path) -> Series:
    sizes.check_legacy(path)
    reader = _reader("Legacy", "GenericDataObject", path)
    for kind in ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields"):
        getattr(reader, f"ReadAll{kind}On")()
    blocks = _read(reader, strict=True)
    _check_last_array(path, blocks)
    return single(blocks)


def open_pvd(path: Path) -> Series:
    steps: dict[float, list[tuple[str, Path]]] = {}
    for entry in ElementTree.parse(path).iter("DataSet"):
        name = entry.get("name") or entry.get("group") or entry.get("part", "")
        part = name, sizes.beside(path, entry.attrib["file"])
        steps.setdefault(float(entry.get("timestep") or 0), []).append(part)
    times = sorted(steps)

    def step(i: int) -> Blocks:
        blocks, values = [], 0
        for name, part in steps[times[i]]:
            with files.reading(part, "a mesh"):
                legacy = files.suffix(part) == ".vtk"
                values += 0 if legacy else sizes.check_xml(part)[1]
                limits.check_bytes(path, 8 * values)
                found = (open_legacy if legacy else open_xml)(part).step(0)
            blocks += [(own or name, block) for own, block in found]
        return blocks

    return Series(times, step)


def open_exodus(path: Path) -> Series:
    sizes.check_exodus(path)
    reader = _reader("Exodus", "ExodusII", path)
    with _complaints():
        reader.UpdateInformation()
    reader.SetApplyDisplacements(False)  # The coordinates are those of the mesh at rest.
    for kind in (reader.NODAL, reader.ELEM_BLOCK):
        reader.SetAllArrayStatus(kind, 1)
    key = reader.GetExecutive().TIME_STEPS()
    times = reader.GetOutputInformation(0).Get(key) or [0.0]

    nodal = _merged(reader, reader.NODAL, _variables(path, "name_nod_var"))
    cellwise = _merged(reader, reader.ELEM_BLOCK, _variables(path, "name_elem_var"))

    def step(i: int) -> Blocks:
        reader.SetTimeStep(i)
        blocks = [(name, block.copy()) for name, block in _read(reader)]
        for _, block in blocks:
            for data, merged in ((block.point_data, nodal), (block.cell_data, cellwise)):
                vectors = {name: np.array(data[name]) for name in merged if name in data}
                for name, vector in vectors.items():
                    data.update(dict(zip(merged[name], vector.T, strict=False)))
        return blocks

    return Series(times, step, nodal | cellwise)


def _variables(path: Path, key: str) -> list[str]:
    with h5py.File(path, "r") if h5py.is_hdf5(path) else netcdf_file(path, mmap=True) as file:
        variables = getattr(file, "variables", file)
        rows = [row.tobytes() for row in variables[key][:]] if key in variables else []
        del variables  # SciPy cannot close a file while its arrays are referred to.
    return [row.partition(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _merged(reader: Any, kind: int, variables: list[str]) -> dict[str, list[str]]:
    """VTK joins neighbours such as `vel_r` and `vel_z` into `vel_`, in the file's order."""
    found, start = {}, 0
    for i in range(reader.GetNumberOfObjectArrays(kind)):
        name = reader.GetObjectArrayName(kind, i)
        end = start + reader.GetNumberOfObjectArrayComponents(kind, i)
        own, start = variables[start:end], end
        if len(own) > 1 and all(x.lower().startswith(name.rstrip("_").lower()) for x in own):
            found[name] = own
    return found


def _reader(module: str, kind: str, path: Path) -> Any:
    reader = getattr(files.optional(f"vtkmodules.vtkIO{module}", "mesh"), f"vtk{kind}Reader")()
    reader.SetFileName(str(path))
    return reader


def _read(reader: Any, *, strict: bool = False) -> Blocks:
    with _complaints(strict=strict):
        reader.Update()
    output = reader.GetOutputDataObject(0)
    if output is None:
        raise ValueError("it is damaged or in another format")
    return list(_leaves(output, ""))


def _leaves(data: Any, name: str) -> Iterator[tuple[str, Any]]:
    if data is None:
        return
    if data.IsA("vtkMultiBlockDataSet"):
        for i in range(data.GetNumberOfBlocks()):
            own = data.GetMetaData(i).Get(data.NAME()) if data.HasMetaData(i) else None
            yield from _leaves(data.GetBlock(i), f"{name}/{own or i}".lstrip("/"))
    elif data.IsA("vtkPartitionedDataSet"):
        for i in range(data.GetNumberOfPartitions()):
            yield from _leaves(data.GetPartition(i), name)
    else:
        yield name, files.optional("pyvista", "mesh").wrap(data)


@contextmanager
def _complaints(*, strict: bool = False) -> Iterator[None]:
    """VTK logs a failure and carries on with what it has. `strict` counts its warnings too."""
    pyvista = files.optional("pyvista", "mesh")
    core, messages = files.optional("vtkmodules.vtkCommonCore", "mesh"), []

    def hear(_window: Any, _event: str, message: str) -> None:
        messages.append(message or "it is damaged or in another format")

    # In PyVista 0.46, its own catcher hears no warnings.
    hear.CallDataType = core.VTK_STRING  # type: ignore[attr-defined]
    window, before = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    for event in ("ErrorEvent", "WarningEvent")[: 1 + strict]:
        window.AddObserver(event, hear)
    core.vtkOutputWindow.SetInstance(window)
    try:
        with pyvista.vtk_verbosity("off"):
            yield
    finally:
        core.vtkOutputWindow.SetInstance(before)
    for message in messages:
        if "file version" not in message:
            raise ValueError(re.sub(r"^\w+ \(\w+\): ", "", message.strip().splitlines()[-1]))


def _check_last_array(path: Path, blocks: Blocks) -> None:
    """Where a text file is cut short, VTK fills the rest of the array without a word."""
    with path.open("rb") as file:
        if [file.readline(999) for _ in range(3)][2].strip().upper() != b"ASCII":
            return
        content = file.read()
    heading = rb"(?m)^(?:(?:SCALARS|VECTORS|NORMALS|TENSORS) +(\S+)|(\S+) +\d+ +\d+) +[a-z].*"
    for last in list(re.finditer(heading + rb"(?:\s+LOOKUP_TABLE.*)?", content))[-1:]:
        name, block = unquote((last[1] or last[2]).decode(errors="replace")), blocks[0][1]
        counts = [data[name].size for data in (block.point_data, block.cell_data) if name in data]
        if len(content[last.end() :].split()) < min(counts, default=0):
            raise ValueError(f"it ends in the middle of the array {name}")
