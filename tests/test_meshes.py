"""Meshes, as VTK, meshio and DOLFINx write them. Each holds u = k (1 + x + 2y + 3z)."""

import sys
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from vtkmodules import vtkFiltersGeometry, vtkIOExodus, vtkIOLegacy, vtkIOParallelXML, vtkIOXML

from cvae_gprr import InputError, Surrogate, read

STORED = Path(__file__).parent / "data"


def field(points):
    return 1 + np.asarray(points, float) @ [1, 2, 3][: np.shape(points)[-1]]


def image(*sizes, **options):
    grid = pv.ImageData(dimensions=sizes or (4, 3, 2), spacing=(0.5, 0.25, 1), **options)
    grid["u"] = field(grid.points)
    grid.cell_data["c"] = field(grid.cell_centers().points)
    return grid


def cells(*sizes, **options):
    return image(*sizes, **options).cast_to_unstructured_grid()


def one(name, values="u", **options):
    """The file as the only run of a sweep."""
    return read(
        pd.DataFrame({"k": [1], "f": [str(name)]}),
        parameters="k",
        values=values,
        files="f",
        **options,
    )


def assert_holds(data, points, rtol=1e-12):
    assert data.values.shape[1:] == (points, 1)
    np.testing.assert_allclose(data.values[0, :, 0], field(data.coordinates), rtol=rtol)


def write(writer, grid, name):
    writer.SetInputData(grid)
    writer.SetFileName(name)
    assert writer.Write()


@pytest.mark.parametrize("mode", ["ascii", "binary", "base64", "raw"])
@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4"])
def test_every_encoding_at_many_sizes(mode, compressor):
    for size in (2, 3, 4, 5, 7, 12, 70):
        grid = cells(size, size + 1, 1)
        for name in "TabU":
            grid[name] = 300 + grid["u"]
        writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
        writer.SetDataMode({"ascii": 0, "binary": 1}.get(mode, 2))
        writer.SetEncodeAppendedData(mode == "base64")
        writer.SetHeaderType(64 if size % 2 else 32)
        writer.SetByteOrder(size % 3 > 0)
        getattr(writer, f"SetCompressorTypeTo{compressor}")()
        write(writer, grid, "a.vtu")
        assert_holds(one("a.vtu"), grid.n_points)


def surface(grid):
    """PyVista's own filter has other arguments from version to version."""
    outside = vtkFiltersGeometry.vtkGeometryFilter()
    outside.SetInputData(grid)
    outside.Update()
    return pv.wrap(outside.GetOutput())


@pytest.mark.parametrize("name", ["a.vti", "a.vtr", "a.vts", "a.vtp", "a.vtu", "a.vtk", "a.vtm"])
def test_every_kind_of_data_set(name):
    grid = {
        "a.vti": image,
        "a.vtr": image().cast_to_rectilinear_grid,
        "a.vts": image().cast_to_structured_grid,
        "a.vtp": lambda: surface(image(4, 3, 1)),
        "a.vtm": lambda: pv.MultiBlock([image(), cells(origin=(1.5, 0, 0))]),
    }.get(name, cells)()
    grid.save(name)
    assert_holds(one(name), {"a.vtp": 12, "a.vtm": 42}.get(name, 24))
    assert_holds(one(name, "c"), {"a.vtm": 12}.get(name, 6))


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("kind", [1, 2], ids=["text", "binary"])
def test_legacy_files_whole_and_cut_short(version, kind):
    writer = vtkIOLegacy.vtkUnstructuredGridWriter()
    writer.SetFileVersion(version)
    writer.SetFileType(kind)
    write(writer, cells(), "a.vtk")
    assert_holds(one("a.vtk"), 24)
    Path("a.vtk").write_bytes(Path("a.vtk").read_bytes()[:-30])
    with pytest.raises(InputError, match=r"a\.vtk cannot be read"):
        one("a.vtk")


def test_pieces_with_ghosts():
    whole = cells(5, 2, 1)
    for i, kept in enumerate(([0, 1, 2], [1, 2, 3])):
        piece = whole.extract_cells(kept)
        ghosts = piece.points[:, 0] > 1 if i == 0 else piece.points[:, 0] <= 1
        piece.cell_data["vtkGhostType"] = np.array([0, 0, 1][:: 1 - 2 * i], np.uint8)
        piece.point_data["vtkGhostType"] = ghosts.astype(np.uint8)
        piece["u"][ghosts], piece["c"][2 - 2 * i] = -7, -7
        writer = vtkIOParallelXML.vtkXMLPUnstructuredGridWriter()
        writer.SetNumberOfPieces(2)
        write(writer, piece, "a.pvtu")
        piece.save(f"piece{i}.vtu")
    text = Path("a.pvtu").read_text().split("<Piece")[0]
    text += '<Piece Source="piece0.vtu"/><Piece Source="piece1.vtu"/></PUnstructuredGrid></VTKFile>'
    Path("a.pvtu").write_text(text)
    assert_holds(one("a.pvtu"), 10)
    assert_holds(one("a.pvtu", "c"), 4)
    Path("piece1.vtu").unlink()
    with pytest.raises(InputError, match=r"No file piece1\.vtu"):
        one("a.pvtu")


def test_points_that_a_probe_missed():
    pv.ImageData(dimensions=(4, 1, 1), origin=(0, 0.1, 0.1)).sample(cells()).save("a.vti")
    values = one("a.vti").values.ravel()
    np.testing.assert_allclose(values, [1.5, 2.5, np.nan, np.nan])


def test_a_point_array_and_a_cell_array_of_one_name():
    grid = cells()
    grid.cell_data["u"] = grid["c"]
    grid.save("a.vtu")
    assert_holds(one("a.vtu"), 24)
    assert "was taken at points. For the cells, ask for cell:u" in one("a.vtu").summary()
    assert_holds(one("a.vtu", "cell:u"), 6)


def test_blocks_by_name_and_jumps_between_them():
    other = cells(origin=(1.5, 0, 0))
    other["u"] = other["u"] + 1
    pv.MultiBlock({"left": cells(), "right": other, "wall": pv.Plane()}).save("a.vtm")
    assert_holds(one("a.vtm:left"), 24)
    assert one("a.vtm").values.shape[1] == 48  # Both sides of the jump are kept.
    assert "the block 'wall' has no u" in one("a.vtm").summary()


def test_vectors_and_their_components():
    grid = cells()
    grid["v"] = grid.points * 2
    grid.save("a.vtu")
    assert one("a.vtu", "v").field_names == ["v_x", "v_y", "v_z"]
    np.testing.assert_array_equal(one("a.vtu", "v_y").values[0, :, 0], 2 * grid.points[:, 1])
    with pytest.raises(InputError, match="also extends along z"):
        one("a.vtu", coordinates="x,y")


@pytest.mark.parametrize(
    ("name", "values", "points"),
    [("series.xdmf", "u", 12), ("series.xdmf", "c", 12), ("p2.pvd", "u", 35)],
)
def test_dolfinx_series_with_time_as_either(name, values, points):
    path = STORED / "dolfinx" / name
    data = read(path, parameters="time", values=values)
    assert data.values.shape == (3, points, 1)
    np.testing.assert_allclose(
        data.values[..., 0], np.outer([1, 1.5, 2.5], field(data.coordinates))
    )
    data = one(path, values)
    assert (data.coordinate_names, data.values.size) == (["x", "y", "z", "time"], 3 * points)
    x = data.coordinates
    np.testing.assert_allclose(data.values.ravel(), x[:, 3] * field(x[:, :3]))


def test_dolfinx_vectors_and_broken_elements():
    data = read(STORED / "dolfinx" / "series.xdmf", parameters="t", values="v,u")
    np.testing.assert_allclose(
        data.values[2, :, :2], [2.5, -2.5] * data.coordinates[:, :2], atol=1e-15
    )
    assert_holds(one(STORED / "dolfinx" / "dg.pvd"), 12)


def test_a_series_per_run_is_predicted_as_a_series():
    for k in range(1, 6):
        entries = ""
        for t in (0.5, 2):
            grid = cells()
            grid["u"] = k * t * grid["u"]
            grid.save(f"{k}-{t}.vtu")
            entries += f'<DataSet timestep="{t}" file="{k}-{t}.vtu"/>'
        Path(f"{k}.pvd").write_text(f"<VTKFile><Collection>{entries}</Collection></VTKFile>")
    table = pd.DataFrame({"k": range(1, 6), "file": [f"{k}.pvd" for k in range(1, 6)]})
    both = read(table, parameters="time,k", values="u")
    np.testing.assert_allclose(
        both.values[..., 0], np.outer(both.parameters.prod(axis=1), field(both.coordinates))
    )
    assert both.parameters.time.tolist() == [0.5, 2] * 5
    surrogate = Surrogate("gpr_rom", "smoke").fit(table, parameters="k", values="u")
    for mesh in (None, "1-2.vtu"):
        reader = pv.get_reader(surrogate.predict_to("out.vtu", [2.5], mesh))
        assert reader.time_values == [0.5, 2]
        reader.set_active_time_value(2)
        np.testing.assert_allclose(reader.read()[0]["u"], 5 * cells()["u"], rtol=1e-2)


def test_exodus():
    write(vtkIOExodus.vtkExodusIIWriter(), cells().triangulate(), "a.e")
    assert_holds(one("a.e"), 24, 1e-6)


def source_mesh():
    grid = cells().triangulate()
    blocks = [("triangle", grid.cells_dict[10][:2, :3]), ("tetra", grid.cells_dict[10])]
    centres = [field(grid.points[nodes].mean(1)) for _, nodes in blocks]
    return meshio.Mesh(np.array(grid.points, float), blocks, {"u": grid["u"]}, {"c": centres})


@pytest.mark.parametrize("form", ["XML", "HDF"])
def test_xdmf_with_mixed_cells(form):
    mesh = source_mesh()
    meshio.xdmf.write("a.xdmf", mesh, data_format=form)
    assert_holds(one("a.xdmf"), 24)
    assert_holds(one("a.xdmf", "c"), sum(map(len, mesh.cells)), 1e-6)


def test_xdmf_on_a_grid():
    grid = image()
    Path("a.xmf").write_text(f"""<Xdmf><Domain><Grid>
        <Topology TopologyType="3DCoRectMesh" Dimensions="2 3 4"/>
        <Geometry GeometryType="ORIGIN_DXDYDZ"><DataItem>0 0 0</DataItem>
        <DataItem>1 0.25 0.5</DataItem></Geometry><Attribute Name="u">
        <DataItem Dimensions="2 3 4">{" ".join(map(str, grid["u"]))}</DataItem></Attribute>
        </Grid></Domain></Xdmf>""")
    assert_holds(one("a.xmf"), 24)


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_binary_gmsh(version):
    mesh = source_mesh()
    mesh = meshio.Mesh(mesh.points, mesh.cells[1:], mesh.point_data, {"c": mesh.cell_data["c"][1:]})
    meshio.gmsh.write("a.msh", mesh, version, binary=True)
    assert_holds(one("a.msh"), 24)
    assert_holds(one("a.msh", "c"), len(mesh.cells[0]), 1e-6)


GMSH = {
    "2.2": "$Nodes\n3\n7 0 1 0\n2 0 0 0\n5 1 0 0\n$EndNodes\n"
    "$Elements\n2\n3 1 2 0 1 2 5\n9 2 2 0 1 2 5 7\n$EndElements\n",
    "4.1": "$Nodes\n2 3 2 7\n0 1 0 1\n7\n0 1 0\n2 1 0 2\n2\n5\n0 0 0\n1 0 0\n$EndNodes\n"
    "$Elements\n2 2 3 9\n1 1 1 1\n3 2 5\n2 1 2 1\n9 2 5 7\n$EndElements\n",
}


@pytest.mark.parametrize("version", GMSH)
def test_gmsh_views_go_by_their_tags_and_times(version):
    text = f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{GMSH[version]}"
    for t in (1, 2):
        text += (
            f'$NodeData\n1\n"u"\n1\n{t}\n3\n0\n1\n3\n2 {t}\n5 {2 * t}\n7 {3 * t}\n$EndNodeData\n'
        )
        text += f'$ElementData\n1\n"c"\n1\n{t}\n3\n0\n1\n1\n9 {2 * t}\n$EndElementData\n'
    Path("a.msh").write_text(text)
    for values, points in (("u", 3), ("c", 1)):
        data = read("a.msh", parameters="time", values=values)
        assert_holds(data, points)
        np.testing.assert_array_equal(data.values[1], 2 * data.values[0])


@pytest.mark.parametrize(
    ("zones", "points"),
    [
        ("ZONE I=2, J=2\n0 0 1\n1 0 2\n0 1 3\n1 1 0.4D+01\n", 4),
        ("ZONE I=2, J=2, DATAPACKING=BLOCK\n0 1 0 1\n2*0 2*1\n1 2 3 4\n", 4),
        ('ZONE T="a"\n N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0 1\n1 0 2\n0 1 3\n1 2 3\n', 3),
        (
            "ZONE NODES=3, ELEMENTS=1, ZONETYPE=FETriangle, DATAPACKING=BLOCK\n"
            "VARLOCATION=([3]=CELLCENTERED)\n0 1 0\n0 0 1\n2\n1 2 3\n",
            1,
        ),
        ("ZONE\n0 0 1\n1 0 2\nZONE\n0 1 3\n1 1 4\n", 4),
    ],
)
def test_tecplot(zones, points):
    Path("a.dat").write_text(f'TITLE = "t"\nVARIABLES = "X [m]"\n"Y [m]", "u"\n{zones}')
    assert_holds(one("a.dat"), points)
    Path("a.dat").write_text(Path("a.dat").read_text() + "5\n")
    with pytest.raises(InputError, match=r"a\.dat cannot be read"):
        one("a.dat")


def test_tecplot_in_time_and_without_axes():
    zones = "ZONE I=2 F=BLOCK SOLUTIONTIME=1\n0 1\n1 2\n"
    zones += "ZONE I=2 F=BLOCK SOLUTIONTIME=3 VARSHARELIST=([1]=1)\n3 6\n"
    Path("a.dat").write_text(f"VARIABLES = s, u\n{zones}")
    data = read("a.dat", parameters="time", coordinates="s", values="u")
    assert (data.coordinates.tolist(), data.values[..., 0].tolist()) == (
        [[0], [1]],
        [[1, 2], [3, 6]],
    )
    with pytest.raises(InputError, match="--coordinates"):
        read("a.dat", parameters="time", values="u")


HUGE = {
    "a.vtu": '<VTKFile><Piece NumberOfPoints="9000000000">',
    "a.vti": '<VTKFile><ImageData WholeExtent="0 9999 0 9999 0 9999">',
    "a.vtp": '<VTKFile><Piece NumberOfPoints="9"><DataArray NumberOfComponents="900000000">',
    "a.pvtu": '<VTKFile><Piece Source="a.vtu"/>',
    "a.pvd": '<VTKFile><DataSet file="a.vti"/></VTKFile>',
    "a.vtk": "# vtk DataFile Version 3.0\n\nASCII\nDIMENSIONS 9999 9999 9999\n",
    "a.xdmf": '<Xdmf><Domain><Grid><Topology/><Geometry><DataItem Dimensions="9000000000 3"/>'
    "</Geometry></Grid></Domain></Xdmf>",
    "a.msh": "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n9000000000\n$EndNodes\n"
    "$Elements\n0\n$EndElements\n",
    "a.tec": "VARIABLES = x, u\nZONE I=99999, J=99999\n1 2\n",
}


@pytest.mark.parametrize("name", HUGE)
def test_huge_meshes_are_refused_from_their_headers(name):
    for other, text in HUGE.items():
        Path(other).write_text(text)
    with pytest.raises(InputError, match="too large"):
        one(name)


def test_a_missing_extra_is_named(monkeypatch):
    cells().save("a.vtu")
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(InputError, match=r"\[mesh\] extra"):
        one("a.vtu")


@pytest.mark.parametrize(("name", "values"), [("mesh", "u"), ("cells", "c")])
def test_version_1_models_write_on_their_mesh_and_evaluate(name, values):
    surrogate, cases = Surrogate.load(STORED / f"v1-{name}.h5"), [[0.4, 0.6], [0.5, 0.5]]
    surrogate.predict_to("out.vtu", cases)
    out = pv.read("out_0001.vtu")
    assert (out.n_points, set(out.celltypes)) == (16, {pv.CellType.QUAD, pv.CellType.TRIANGLE})
    data = out.cell_data if name == "cells" else out.point_data
    np.testing.assert_array_equal(data[values], surrogate.predict(cases).mean[1])
    Path("t.csv").write_text("a,b,file\n0.4,0.6,out_0000.vtu\n0.5,0.5,out_0001.vtu\n")
    assert surrogate.evaluate("t.csv").error[values] < 1e-9
