"""Interpolation between points, against closed forms and the linear methods of SciPy and VTK."""

import numpy as np
import pytest
from matplotlib.tri import LinearTriInterpolator, Triangulation
from scipy.interpolate import CubicSpline, LinearNDInterpolator, RegularGridInterpolator

from cvae_gprr import Surrogate
from cvae_gprr.core.between import Interpolation
from cvae_gprr.core.errors import ExtrapolationWarning
from cvae_gprr.core.tree import read_tree, write_tree
from cvae_gprr.io.mesh import Mesh
from cvae_gprr.io.mesh.cells import cell_centres, cells_of
from cvae_gprr.io.reading.formats.meshes import sites

pv = pytest.importorskip("pyvista")


def grid(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def even(count):
    return np.linspace(0, 1, count)


def scattered(count, width, margin=0.0, seed=0):
    return margin + (1 - 2 * margin) * np.random.default_rng(seed).random((count, width))


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def linear(x, p=0.4):
    return 3 + p * x[:, 0] + x @ np.arange(1.0, x.shape[1] + 1)


def smooth(x, p=0.4):
    return np.sin((3 + p) * x[:, 0] + p) * np.cos(x.sum(1) + x[:, -1])


def wave(x, p=0.4):
    return np.sin((30 + 5 * p) * x[:, 0] + 5 * x[:, -1] + 3 * p)


def shock(x, p=0.4):
    return np.tanh(500 * (x[:, 0] + 0.3 * x[:, -1] - 0.5 - 0.02 * p)) + np.sin(3 * x[:, 0])


def fitted(field, points, cells=None):
    """The signal is three runs. The tests then ask for a fourth."""
    return Interpolation.of(points, np.column_stack([field(points, p) for p in even(3)]), cells)


def predict(field, points, queries, cells=None):
    """The values, their deviations, and which queries are outside."""
    stencil = fitted(field, points, cells).at(queries)
    values = field(points)[stencil.nodes]
    return stencil.weights @ values, np.sqrt(stencil.variance(values[None])[0]), stencil.outside


def meshed(mesh, width, on_cells=False):
    mesh = mesh.cast_to_unstructured_grid()
    points = (cell_centres(mesh) if on_cells else np.array(mesh.points, float))[:, :width]
    return points, cells_of(Mesh(lambda: mesh, points, np.arange(len(points)), on_cells))


def box(*counts):
    counts = (*counts, 1, 1)[:3]
    spacing = [1 / max(count - 1, 1) for count in counts]
    return pv.ImageData(dimensions=counts, spacing=spacing).cast_to_unstructured_grid()


def ring(radii, lengths=(0.0,), twist=0.0):
    r, angle, z = np.meshgrid(radii, np.linspace(0, 2 * np.pi, 41), lengths, indexing="ij")
    mesh = pv.StructuredGrid(r * np.cos(angle + twist * z), r * np.sin(angle + twist * z), z)
    return mesh.cast_to_unstructured_grid().clean(tolerance=1e-14)


def around(radii, width=2):
    angle, z = scattered(len(radii), 2).T
    angle = 2 * np.pi * angle
    return np.column_stack([radii * np.cos(angle), radii * np.sin(angle), z])[:, :width]


def radius(x):
    return np.hypot(x[:, 0], x[:, 1])


def sphere():
    mesh = pv.Icosphere(nsub=3).cast_to_unstructured_grid()
    points = np.array(mesh.points, float)
    mesh.points = points / np.linalg.norm(points, axis=1, keepdims=True)
    return mesh


def on_sphere(count):
    points = np.random.default_rng(0).standard_normal((count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def airfoil(angle):
    x = (1 + np.cos(angle)) / 2
    half = 0.6 * (0.2969 * x**0.5 - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    return np.column_stack([x, 0.08 * x * (1 - x) + np.sign(np.sin(angle)) * half])


def polyhedra(mesh):
    from vtkmodules.vtkFiltersCore import vtkConvertToPolyhedra

    convert = vtkConvertToPolyhedra()
    convert.SetInputData(mesh)
    convert.Update()
    return pv.wrap(convert.GetOutput())


def typed(kind, width):
    from vtkmodules.vtkFiltersSources import vtkCellTypeSource

    source = vtkCellTypeSource()
    source.SetCellType(pv.CellType[kind])
    source.SetBlocksDimensions(*[count := 10 if width == 1 else 5] * 3)
    source.SetOutputPrecision(1)
    source.Update()
    mesh = pv.wrap(source.GetOutput())
    mesh.points = mesh.points / count
    mesh.clear_data()
    return mesh


LAYERS = np.r_[0, np.geomspace(1e-4, 0.5, 20)]
THIN = np.r_[0, np.geomspace(1e-9, 1, 40)]
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
PLANE = np.array([[0.6, 0, 0.8], [0, 1, 0]])
TILT = np.vstack([PLANE, [-0.8, 0, 0.6]])
IN_LAYERS = 0.5 + np.geomspace(1e-6, 0.45, 300)
CASES = {
    "line": lambda: (scattered(30, 1), None, scattered(200, 1, 0.1, 1)),
    "stretched": lambda: (grid(even(11), even(400)), None, scattered(200, 2)),
    "turned": lambda: (grid(even(11), even(200)) @ TURN, None, scattered(200, 2) @ TURN),
    "thin": lambda: (grid(even(9), THIN), None, scattered(200, 2) ** [1, 20]),
    "cloud": lambda: (scattered(300, 3), None, scattered(100, 3, 0.2, 1)),
    "tilted plane": lambda: (scattered(200, 2) @ PLANE, None, scattered(99, 2, 0.2, 1) @ PLANE),
    "six axes": lambda: (scattered(300, 6), None, scattered(10, 6, 0.4, 1)),
    "ring": lambda: (*meshed(ring(0.5 + LAYERS), 2), around(IN_LAYERS)),
    "ring, no cells": lambda: (meshed(ring(0.5 + LAYERS), 2)[0], None, around(IN_LAYERS)),
    "ring of cells": lambda: (*meshed(ring(0.5 + LAYERS), 2, True), around(IN_LAYERS)),
    "pipe": lambda: (*meshed(ring(1 - LAYERS), 2), around(1.5 - IN_LAYERS)),
    "twisted pipe": lambda: (
        *meshed(ring(1 - LAYERS, even(4), 0.2), 3),
        around(1.5 - IN_LAYERS, 3),
    ),
    "turned pipe, no cells": lambda: (
        meshed(ring(1 - LAYERS[::2], 9 * even(6)), 3)[0] @ TILT,
        None,
        around(1.5 - IN_LAYERS[::5], 3) @ TILT,
    ),
    "slab of cells": lambda: (*meshed(box(8, 8, 2), 2, True), scattered(200, 2)),
    "polyhedra": lambda: (*meshed(polyhedra(box(5, 5, 5)), 3), scattered(100, 3)),
    "polyhedral cells": lambda: (*meshed(polyhedra(box(5, 5, 5)), 3, True), scattered(100, 3)),
    "shell": lambda: (*meshed(sphere(), 3), on_sphere(200)),
    "shell of cells": lambda: (*meshed(sphere(), 3, True), on_sphere(200)),
    "shell, no cells": lambda: (meshed(sphere(), 3)[0], None, on_sphere(200)),
    "airfoil": lambda: (airfoil(2 * np.pi * even(81)[1:]), None, airfoil(6.28 * even(200))),
}


@pytest.mark.parametrize("name", CASES)
def test_a_linear_field_is_exact_and_inside(name):
    points, cells, queries = CASES[name]()
    stencil = fitted(linear, points, cells).at(queries)
    values = linear(points)[stencil.nodes]
    np.testing.assert_allclose(stencil.weights @ values, linear(queries), atol=1e-8)
    assert stencil.variance(values[None]).max() < 1e-10
    assert not stencil.outside.any()
    assert stencil.linear.min() >= 0
    np.testing.assert_allclose(stencil.linear.sum(1), 1)


@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize(
    ("kind", "width"),
    [
        ("LINE", 1),
        ("QUADRATIC_EDGE", 1),
        ("QUADRATIC_TRIANGLE", 2),
        ("QUADRATIC_QUAD", 2),
        ("LAGRANGE_QUADRILATERAL", 2),
        ("WEDGE", 3),
        ("PYRAMID", 3),
        ("QUADRATIC_TETRA", 3),
        ("QUADRATIC_HEXAHEDRON", 3),
    ],
)
def test_each_kind_of_cell_carries_a_quadratic(kind, width, on_cells):
    def bowl(x, p=0.4):
        return ((x - p) ** 2).sum(1)

    points, cells = meshed(typed(kind, width), width, on_cells)
    queries = scattered(20, width, 0.25 * on_cells)  # Beyond the last centres it extrapolates.
    got, _, outside = predict(bowl, points, queries, cells)
    np.testing.assert_allclose(got, bowl(queries), atol=1e-3)  # A linear method is off by 1e-2.
    assert not outside.any()


def test_the_error_falls_as_the_fourth_power_and_matches_a_cubic_spline():
    queries, errors = scattered(500, 2), []
    for count in (16, 31):
        got = predict(smooth, grid(even(count), even(count)), queries)[0]
        errors.append(rms(got - smooth(queries)))
    assert errors[0] / errors[1] > 12
    x, queries = grid(even(150)), queries[:, :1]
    spline = CubicSpline(x[:, 0], wave(x), bc_type="natural")(queries[:, 0])
    assert rms(predict(wave, x, queries)[0] - wave(queries)) < rms(spline - wave(queries))


@pytest.mark.parametrize("field", [smooth, wave, shock])
@pytest.mark.parametrize("layout", ["grid", "cloud", "triangles", "cells"])
def test_no_worse_than_scipy_and_the_band_holds(layout, field):
    points, cells = {
        "grid": lambda: (grid(even(25), even(25)), None),
        "cloud": lambda: (scattered(800, 2, seed=1), None),
        "triangles": lambda: meshed(box(25, 25).triangulate(), 2),
        "cells": lambda: meshed(box(25, 25), 2, True),
    }[layout]()
    queries = scattered(1500, 2, 0.06)
    got, std, _ = predict(field, points, queries, cells)
    plain = LinearNDInterpolator(points, field(points))(queries) - field(queries)
    if layout == "triangles":  # On the mesh's own diagonals, which differ between versions of VTK.
        own = Triangulation(*points.T, cells["blocks"]["triangle"])
        plain = LinearTriInterpolator(own, field(points))(*queries.T).filled() - field(queries)
    errors = got - field(queries)
    assert rms(errors) < (0.2 if field is smooth else 1.1) * rms(plain)
    assert np.mean(abs(errors) <= 1.96 * std) > 0.9
    assert rms(std) < 10 * rms(errors)


def test_a_wave_of_five_points_is_as_good_as_by_a_cubic_spline():
    def packet(x, p=0.4):
        return np.cos((76 + 8 * p) * np.pi * x[:, 0]) * np.exp(-(((x[:, 0] - 0.5) / 0.1) ** 2))

    points, queries = even(201)[:, None], scattered(2000, 1)
    mean, std, _ = predict(packet, points, queries)
    spline = CubicSpline(points[:, 0], packet(points))(queries[:, 0])
    errors = mean - packet(queries)
    assert rms(errors) < rms(spline - packet(queries))
    assert np.mean(abs(errors) < 2 * std + 1e-7) > 0.95


def test_two_points_give_a_line_that_is_in_doubt():
    got, std, _ = predict(lambda x, p=0: x[:, 0] ** 2, grid(even(2)), grid(even(5)))
    np.testing.assert_allclose(got, even(5))
    assert (abs(got - even(5) ** 2) <= 1.96 * std).all()


def test_a_step_does_not_ring():
    def step(x, p=0.4):
        return (1 + p) * (x[:, 0] + 0.3 * x[:, -1] > 0.52)

    for points in (grid(even(30)), grid(even(20), even(20))):
        got = predict(step, points, scattered(2000, points.shape[1]))[0]
        assert -0.01 < got.min() < got.max() < 1.41


def test_a_boundary_layer_in_cells_of_a_billionth():
    def layer(x, p=0.4):
        return (1 + p) * np.tanh(x[:, 1] / (3e-8 * np.sqrt(0.5 + x[:, 0])))

    points, queries = grid(even(12), THIN), grid(even(7), np.geomspace(2e-10, 1e-6, 50))
    table = layer(points).reshape(12, -1)
    plain = rms(RegularGridInterpolator((even(12), THIN), table)(queries) - layer(queries))
    assert rms(predict(layer, points, queries)[0] - layer(queries)) < plain
    turned = np.pad(points @ TURN, [(0, 0), (0, 1)]).reshape(12, -1, 1, 3)
    nodes, cells = meshed(pv.StructuredGrid(*np.moveaxis(turned, 3, 0)), 2)
    got, _, outside = predict(lambda x, p=0.4: layer(x @ TURN.T, p), nodes, queries @ TURN, cells)
    assert rms(got - layer(queries)) < 1.05 * plain
    assert not outside.any()


@pytest.mark.parametrize("wall", [0.5, 1.0])
@pytest.mark.parametrize("given", ["cells", "no cells", "centres"])
def test_inflation_layers_on_a_curved_wall(wall, given):
    def heat(x, p=0.4):
        return 300 + 80 * np.exp(-abs(radius(x) - wall) / (0.01 + 0.01 * p))

    side = 1 if wall == 0.5 else -1
    mesh, queries = ring(wall + side * LAYERS), around(wall + side * (IN_LAYERS - 0.5))
    mesh["T"] = heat(mesh.points)
    probe = pv.PolyData(np.pad(queries, [(0, 0), (0, 1)])).sample(mesh)
    inside = probe["vtkValidPointMask"] > 0
    points, cells = meshed(mesh, 2, given == "centres")
    got, std, outside = predict(heat, points, queries, None if given == "no cells" else cells)
    errors = got - heat(queries)
    assert rms(errors[inside]) < 1.05 * rms((probe["T"] - heat(queries))[inside])
    assert 299.5 < got.min() < got.max() < 384
    assert np.mean(abs(errors) <= 1.96 * std) > 0.9
    assert not outside.any()


@pytest.mark.parametrize("with_cells", [True, False])
def test_a_hole_and_the_far_side_are_outside_and_the_band_grows(with_cells):
    points, cells = meshed(ring(0.5 + LAYERS), 2)
    radii = np.repeat([0.1, 0.35, 0.5, 0.8, 1.0, 1.3, 2.0], 20)
    _, std, outside = predict(smooth, points, around(radii), cells if with_cells else None)
    np.testing.assert_array_equal(outside, (radii < 0.5) | (radii > 1))
    assert rms(std[radii == 0.8]) < rms(std[radii == 1.3]) < rms(std[radii == 2])


def test_outside_a_flat_wall_a_shell_and_a_gap():
    wall = fitted(smooth, grid(even(11), LAYERS))
    assert wall.at([[0.5, -1e-3], [0.5, -1e-6], [1.2, 0.1]]).outside.tolist() == [1, 0, 1]
    shell = fitted(smooth, *meshed(sphere(), 3))
    assert shell.at(np.vstack([0.85 * on_sphere(20), 1.15 * on_sphere(20)])).outside.all()
    gap = fitted(smooth, grid(np.r_[even(20), 3 + even(20)]))
    assert gap.at([[0.5], [2], [3.5]]).outside.tolist() == [0, 1, 0]
    square = grid(even(21), even(21))
    corner = fitted(smooth, square[square.min(1) < 0.51])
    assert corner.at([[0.49, 0.8], [0.8, 0.8]]).outside.tolist() == [0, 1]


def test_a_shell_is_better_than_its_facets_and_no_worse_on_them():
    points, cells = meshed(sphere(), 3)
    corners = cells["blocks"]["triangle"][::3]
    weights = np.random.default_rng(0).dirichlet([1, 1, 1], len(corners))
    facet = np.einsum("pc,pcm->pm", weights, points[corners])
    plain = (weights * smooth(points)[corners]).sum(1)
    for queries, factor in ((facet, 1.02), (facet / np.linalg.norm(facet, axis=1)[:, None], 0.2)):
        for given in (cells, None):
            errors = predict(smooth, points, queries, given)[0] - smooth(queries)
            assert rms(errors) < factor * rms(plain - smooth(queries))


def cracked():
    """A square whose nodes are doubled along y = 0.5 up to x = 0.5, and the side of each node."""
    mesh = box(11, 11)
    nodes, cells = np.array(mesh.points), mesh.cell_connectivity.reshape(-1, 4).copy()
    slit = np.flatnonzero(np.isclose(nodes[:, 1], 0.5) & (nodes[:, 0] < 0.45))
    twins = np.arange(len(nodes))
    twins[slit] = len(nodes) + np.arange(len(slit))
    above = cell_centres(mesh)[:, 1] > 0.5
    cells[above] = twins[cells[above]]
    side = np.r_[np.where(nodes[:, 1] > 0.55, 1, -1), np.ones(len(slit))]
    return pv.UnstructuredGrid({pv.CellType.PIXEL: cells}, np.vstack([nodes, nodes[slit]])), side


def opening(x, side):
    return x[:, 1] + side * (0.5 - x[:, 0]).clip(0)


@pytest.mark.parametrize("on_cells", [False, True])
def test_the_sides_of_a_crack_stay_apart(on_cells):
    mesh, side = cracked()
    points, cells = meshed(mesh, 2, on_cells)
    values = opening(points, np.sign(points[:, 1] - 0.5) if on_cells else side)
    queries = grid(0.2 * even(9), [0.47, 0.4999, 0.5001, 0.53])
    interpolation = Interpolation.of(points, values[:, None], cells)
    stencil = interpolation.at(queries)
    truth = opening(queries, np.sign(queries[:, 1] - 0.5))
    np.testing.assert_allclose(stencil.weights @ values[stencil.nodes], truth, atol=5e-3)
    np.testing.assert_array_equal(interpolation.at(points).weights @ values, values)


def test_a_crack_without_cells_is_in_the_band():
    mesh, side = cracked()
    points, queries = np.array(mesh.points)[:, :2], grid(0.3 * even(9), [0.47, 0.499, 0.53])
    values = opening(points, side)
    stencil = Interpolation.of(points, values[:, None]).at(queries)
    values = values[stencil.nodes]
    errors = stencil.weights @ values - opening(queries, np.sign(queries[:, 1] - 0.5))
    assert (abs(errors) < 1.96 * np.sqrt(stencil.variance(values[None])[0])).all()


def test_the_reader_keeps_a_slit_and_merges_partitions_and_cellwise_nodes():
    mesh, side = cracked()
    mesh["u"] = opening(mesh.points, side)

    def count(*blocks):
        return len(sites.gather(blocks, ["u"], [False], False).points)

    assert count(mesh) == 121 + 5
    for cut in (0.3, 0.7):  # Through the crack, and beyond its tip.
        left = cell_centres(mesh)[:, 0] < cut
        assert count(mesh.extract_cells(left), mesh.extract_cells(~left)) == 121 + 5
    closed = mesh.copy()
    closed["u"] = np.zeros(mesh.n_points)
    assert count(closed) == 121
    assert len(sites.gather([closed], ["u"], [False], False, [mesh]).points) == 121 + 5
    loose = mesh.separate_cells()
    loose["u"] = loose["u"] + np.arange(loose.n_points) % 3
    assert count(loose) == 121


@pytest.mark.parametrize("on_cells", [False, True])
def test_a_mesh_in_time(on_cells):
    mesh, times = box(12, 12).triangulate(), 1e-6 * even(12) ** 2
    space = meshed(mesh, 2, on_cells)[0]
    points = np.column_stack([times.repeat(len(space)), np.tile(space, (len(times), 1))])
    cells = cells_of(Mesh(lambda: mesh, points, np.arange(len(space)), on_cells, times))

    def field(x, p=0.4):
        return smooth(x * [1e6, 1, 1], p)

    queries = scattered(200, 3) * [1e-6, 1, 1]
    for given, inner in ((cells, queries), (None, queries * 0.8 + [0, 0.1, 0.1])):
        got, _, outside = predict(field, points, inner, given)
        assert rms(got - field(inner)) < 0.3 * rms(
            np.interp(inner[:, 0], times, np.sin(3.4e6 * times)) - np.sin(3.4e6 * inner[:, 0])
        )
        assert not outside.any()


@pytest.mark.parametrize("layout", ["line", "grid", "mesh"])
def test_points_never_read_take_their_neighbours_values(layout):
    points, cells = (grid(even(99)), None) if layout == "line" else meshed(box(15, 15), 2)
    values = smooth(points)
    values[[20, 21, 50, 80]] = np.nan
    interpolation = Interpolation.of(points, values[:, None], cells if layout == "mesh" else None)
    stencil = interpolation.at(points)
    np.testing.assert_allclose(stencil.weights @ values[stencil.nodes], smooth(points), atol=2e-3)
    assert not stencil.outside.any()


def test_a_rounded_point_is_that_point_and_needs_no_cells():
    points = scattered(500, 3) * [1, 1e3, 1e-4]
    interpolation = fitted(smooth, points)
    for rounded in (points.astype("f4"), np.char.mod("%.6g", points).astype(float)):
        stencil = interpolation.at(rounded[::-7])
        np.testing.assert_array_equal(stencil.weights @ stencil.nodes, np.arange(500)[::-7])
        assert not stencil.variance(smooth(points)[None, stencil.nodes]).any()
    assert "_lattice" not in vars(interpolation)


@pytest.mark.parametrize("name", ["line", "stretched", "cloud", "ring of cells", "six axes"])
def test_slopes_are_the_derivatives_of_the_values(name):
    points, cells, queries = CASES[name]()
    interpolation, queries, values = fitted(smooth, points, cells), queries[-10:], smooth(points)

    def at(x):
        stencil = interpolation.at(x)
        return stencil.weights @ values[stencil.nodes]

    stencil = interpolation.at(queries, slopes=True)
    np.testing.assert_allclose(stencil.weights @ values[stencil.nodes], at(queries), atol=1e-12)
    for slope, step in zip(stencil.slopes(), 1e-6 * np.eye(points.shape[1]), strict=True):
        difference = (at(queries + step) - at(queries - step)) / 2e-6
        np.testing.assert_allclose(slope @ values[stencil.nodes], difference, atol=1e-5)


def test_slopes_on_the_points():
    points = grid(even(5), THIN[::4])
    stencil = fitted(linear, points).at(points, slopes=True)
    slopes = [slope @ linear(points)[stencil.nodes] for slope in stencil.slopes()]
    np.testing.assert_allclose(np.transpose(slopes), [[1.4, 2]] * len(points), atol=1e-4)
    with pytest.raises(ValueError, match="slopes=True"):
        fitted(linear, points).at(points).slopes()


@pytest.mark.parametrize("name", ["stretched", "turned", "cloud", "ring, no cells", "airfoil"])
def test_units_order_and_batches_do_not_matter(name):
    points, _, queries = CASES[name]()
    expected = predict(shock, points, queries)
    units = np.array([25.4, 1e-7, 3e5])[: points.shape[1]]
    shuffled = np.random.default_rng(0).permutation(points) * units
    got = predict(lambda x, p=0.4: shock(x / units, p), shuffled, queries[::3] * units)
    np.testing.assert_allclose(got, np.array(expected)[:, ::3], atol=1e-5)


def test_it_is_continuous_across_cells():
    path = 0.1 + 0.8 * even(20001)[:, None] * [1, 0.7]
    for points, cells in ((scattered(200, 2), None), meshed(box(9, 9), 2, True)):
        assert abs(np.diff(predict(wave, points, path, cells)[0])).max() < 5e-3


def test_it_survives_a_file(tmp_path):
    points, cells, queries = CASES["ring of cells"]()
    for given in (cells, None):
        before = fitted(smooth, points, given)
        write_tree(tmp_path / "a.h5", {"signal": before.signal, "cells": before.cells})
        after = Interpolation(points, **read_tree(tmp_path / "a.h5"))
        assert (before.at(queries).weights != after.at(queries).weights).nnz == 0


def test_a_cracked_mesh_from_files_to_a_prediction(tmp_path):
    mesh, side = cracked()
    for i, load in enumerate(1 + even(6)):
        mesh["u"] = load * opening(mesh.points, side)
        mesh.save(tmp_path / f"{i}.vtu")
    rows = [f"{load},{i}.vtu" for i, load in enumerate(1 + even(6))]
    (tmp_path / "runs.csv").write_text("\n".join(["load,file", *rows]))
    model = Surrogate(model="gp").fit(tmp_path / "runs.csv", parameters="load", values="u")
    model.save(tmp_path / "model.h5")
    model = Surrogate.load(tmp_path / "model.h5")
    queries = grid(0.2 * even(5), [0.47, 0.4999, 0.5001, 0.53], [0])
    truth = 1.5 * opening(queries, np.sign(queries[:, 1] - 0.5))
    np.testing.assert_allclose(model.predict([1.5], queries).mean.ravel(), truth, atol=1e-4)
    written = pv.read(model.predict_to(tmp_path / "out.vtu", [1.5]))
    np.testing.assert_allclose(written["u"], 1.5 * opening(mesh.points, side), atol=1e-4)
    with pytest.warns(ExtrapolationWarning):
        model.predict([1.5], [[1.2, 0.5, 0]])
