"""Runs that differ in shape: the match, the field on a moved mesh, and what is said of doubts."""

from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import plates
import pytest
import pyvista
import torch

from cvae_gprr import ExtrapolationWarning, InputError, Surrogate, read
from cvae_gprr.cli import main
from cvae_gprr.core.morph.body import Body, Mismatch
from cvae_gprr.core.morph.curves import Curve
from cvae_gprr.core.morph.mover import Mover

CASE, NAMES = (0.53, 0.19), list(plates.RANGES)
pytestmark = pytest.mark.filterwarnings("error::cvae_gprr.ExtrapolationWarning")


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return plates.study(tmp_path_factory.mktemp("plates"))


@pytest.fixture(scope="module")
def moving(table):
    Surrogate("gp").fit(table, parameters=NAMES, values="u").save(table.with_name("m.h5"))
    return Surrogate.load(table.with_name("m.h5"))


@pytest.fixture(scope="module")
def unnamed(table):
    Surrogate("gp").fit(read(table, values="u")).save(table.with_name("n.h5"))
    return Surrogate.load(table.with_name("n.h5"))


def error(found, points, case=CASE):
    truth = plates.field(points, *case)
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def body(points, cells):
    return Body(points, [((cells.shape[1] - 1,), cells)])


def box(counts, seed):
    grid = pyvista.RectilinearGrid(*(np.linspace(0, 1, n) for n in counts)).to_tetrahedra(6)
    order = np.random.default_rng(seed).permutation(grid.n_points)
    return np.array(grid.points, float)[order], order.argsort()[grid.cells.reshape(-1, 5)[:, 1:]]


def test_a_sheared_box_is_matched_exactly_whatever_its_mesh():
    own, (points, cells) = body(*box((6, 5, 4), 0)), box((5, 7, 5), 1)
    shear = np.array([[1.4, 0.2, 0], [0, 0.9, 0.1], [0.1, 0, 0.5]])
    moved = Mover(own).onto(body(points @ shear, cells))
    np.testing.assert_allclose(moved, own.vertices @ shear, atol=2e-3)


def test_a_closed_surface_is_laid_on_another():
    spheres = [pyvista.Icosphere(nsub=3), pyvista.Sphere(radius=1, theta_resolution=40)]
    (a, cells), (b, others) = ((np.array(x.points, float), x.regular_faces) for x in spheres)
    mover, radii = Mover(body(a, cells)), [1.4, 1, 0.7]
    moved = mover.onto(body(b * radii, others))
    np.testing.assert_allclose(np.linalg.norm(moved / radii, axis=1), 1, atol=0.01)
    assert mover.ratios(moved).min() > 0.3


def test_mid_side_nodes_make_no_landmarks():
    turns = np.linspace(0, 2 * np.pi, 21)
    corners = np.c_[np.cos(turns), np.sin(turns)]
    points = np.c_[corners[:-1], (corners[:-1] + corners[1:]) / 2].reshape(-1, 2)
    assert not len(Curve(np.vstack([points, points[0]]), closed=True).landmarks)


def test_the_map_is_inverted_and_a_place_in_the_hole_is_outside():
    rng = np.random.default_rng(0)
    own, other = (body(*plates.plate([hole], rng)) for hole in [(0.4, 0.5, 0.13), (0.6, 0.5, 0.2)])
    moved = (mover := Mover(own)).onto(other)
    found = mover.found(moved[None], np.vstack([moved, [0.6, 0.5]]))
    np.testing.assert_allclose(found.points[0, :-1], own.vertices, atol=1e-8)
    assert found.outside[0].tolist() == [False] * len(moved) + [True]
    with pytest.raises(Mismatch, match="has 1 separate boundaries, not 2"):
        mover.onto(body(*plates.plate([], rng)))


def test_the_hole_moves_with_the_parameters_and_keeps_its_peak(moving):
    points, found = moving.shape(CASE)[0], moving.predict(CASE)
    radii = np.sort(np.linalg.norm(points[:, :2] - [CASE[0], 0.5], axis=1))
    np.testing.assert_allclose(radii[:34], CASE[1], atol=0.002)
    assert error(found.mean[0], points) < 0.01
    assert found.mean.max() == pytest.approx(3, rel=0.02)
    assert "a common mesh, which the parameters move" in moving.summary()


def test_a_given_mesh_and_places_in_space_get_the_field_there(moving):
    points = pyvista.read(plates.run("new.vtu", *CASE, 99)).points
    for where in ("new.vtu", points):
        assert error(moving.predict(CASE, where).mean[0], points) < 0.012
    cases, places = [CASE, (0.45, 0.14)], np.array([[0.5, 0.75, 0], [0.2, 0.4, 0]])
    found = moving.predict(cases, places)
    assert max(map(error, found.mean, [places] * 2, cases)) < 0.02
    drawn = moving.sample(cases, places, draws=2000, noise=True)
    np.testing.assert_allclose(drawn.std(0), found.std, rtol=0.15)
    with pytest.warns(ExtrapolationWarning, match="Outside the shape at across=0.53"):
        moving.predict(CASE, [[0.53, 0.5, 0]])


def test_gradients_at_a_place_follow_the_shape(moving):
    case, place = (
        torch.tensor(x, dtype=float, requires_grad=True) for x in (CASE, [[0.6, 0.8, 0]])
    )
    moving.predict_torch(case, place).sum().backward()
    ahead = np.array(CASE), place.detach().numpy()
    for i, tensor in enumerate((case, place)):
        step = 1e-6 * np.array([1, 2, 0])[: tensor.shape[-1]]
        ends = [
            moving.predict(ahead[0] + (0 if i else s), ahead[1] + (s if i else 0)).mean.item()
            for s in (step, -step)
        ]
        assert tensor.grad.numpy().ravel() @ step == pytest.approx(-np.diff(ends)[0] / 2, rel=1e-3)


def test_files_and_the_export_hold_the_moved_mesh(moving):
    cases = np.array([CASE, (0.45, 0.14)])
    points, mean = moving.shape(cases), moving.predict(cases).mean
    moving.predict_to("u.vtu", cases)
    grid = pyvista.read("u_0001.vtu")
    np.testing.assert_allclose(np.c_[grid.points, grid["u"]], np.c_[points[1], mean[1]], atol=1e-9)
    assert grid.area == pytest.approx(1 - np.pi * 0.14**2, rel=2e-3)
    table = pd.read_csv(moving.predict_to("u.csv", cases))
    np.testing.assert_allclose(table[["x", "y", "z"]], np.vstack(points), atol=1e-9)
    np.testing.assert_allclose(np.load(moving.predict_to("u.npz", cases))["x"], points[..., 0])
    moving.export("m.onnx")
    found = onnxruntime.InferenceSession("m.onnx").run(["u", "coordinates"], {"parameters": cases})
    np.testing.assert_allclose(found[0], mean, atol=1e-4)
    np.testing.assert_allclose(found[1], points, atol=1e-7)
    with pytest.raises(InputError, match="Give no coordinates"):
        moving.export("m.onnx", points[0])


def test_the_questions_see_the_shape(moving):
    rng = np.random.default_rng(0)
    places = np.c_[np.linspace(0.3, 0.7, 6), np.tile([0.76, 0.25], 3), np.zeros(6)]
    readings = plates.field(places, *CASE) + 0.01 * rng.standard_normal(6)
    draws = moving.infer(readings, places, noise=0.01).samples
    assert (draws.quantile(0.005) < [*CASE]).all() and (draws.quantile(0.995) > [*CASE]).all()
    assert (draws.std() < 0.01).all()
    area = moving.propagate(dict(zip(NAMES, CASE, strict=True)), "integral(1 + 0 * u)")
    assert area["mean"].item() == pytest.approx(1 - np.pi * CASE[1] ** 2, rel=2e-3)
    best = moving.optimize(maximize="radius", subject_to="u(x=0.5, y=0.8) <= 1.6").iloc[0]
    assert 1.4 < plates.field(np.array([0.5, 0.8]), best.across, best.radius) <= 1.6
    assert moving.sensitivity().set_index("parameter").total.idxmax() == "radius"
    assert len(moving.suggest(2)) == 2


def test_with_no_parameters_the_mesh_is_the_input(unnamed, table):
    points = pyvista.read(plates.run("new.vtu", *CASE, 99)).points
    found = unnamed.predict(None, "new.vtu")
    assert error(found.mean[0], points) < 0.015
    main(["predict", str(table.with_name("n.h5")), "--coordinates", "new.vtu", "-o", "u.csv"])
    np.testing.assert_allclose(pd.read_csv("u.csv").u, found.mean[0], rtol=1e-9)
    for ask in (unnamed.predict, unnamed.shape, lambda _: unnamed.export("m.onnx")):
        with pytest.raises(InputError, match="needs the mesh"):
            ask(None)
    with pytest.warns(ExtrapolationWarning, match="The shape is unlike any in training"):
        odd = unnamed.predict(None, plates.run("odd.vtu", 0.5, 0.36))
    assert odd.std.mean() > 2 * found.std.mean()
    with pytest.raises(InputError, match="has 3 separate boundaries, not 2"):
        unnamed.predict(None, plates.run("two.vtu", *CASE, more=[(0.15, 0.15, 0.05)]))
    unnamed.report("m.html")
    assert "typical training run" in Path("m.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
def test_parameters_that_do_not_settle_the_shape_leave_it_an_input(table):
    surrogate = Surrogate("gp").fit(table, parameters="across", values="u")
    points = pyvista.read(plates.run("new.vtu", *CASE, 99)).points
    assert error(surrogate.predict([CASE[0]], "new.vtu").mean[0], points) < 0.015
    with pytest.raises(InputError, match="needs the mesh"):
        surrogate.sensitivity()


def test_a_mesh_that_cannot_be_matched_is_named_and_left_out(table):
    runs = pd.read_csv(table)
    runs.loc[len(runs)] = [
        0.5,
        0.15,
        plates.run(Path.cwd() / "b.vtu", 0.5, 0.15, more=[(0.15, 0.15, 0.05)]),
    ]
    surrogate = Surrogate("gp").fit(runs, parameters=NAMES, values="u")
    assert "across=0.5, radius=0.15 has 3 separate boundaries, not 2" in surrogate.summary()
    assert error(surrogate.predict(CASE).mean[0], surrogate.shape(CASE)[0]) < 0.01


def test_values_on_cells_move_with_their_mesh():
    surrogate = Surrogate("gp").fit(
        plates.study(Path.cwd(), on_cells=True), parameters=NAMES, values="u"
    )
    grid = pyvista.read(surrogate.predict_to("u.vtu", CASE))
    assert error(grid.cell_data["u"], grid.cell_centers().points) < 0.02
    assert grid.area == pytest.approx(1 - np.pi * CASE[1] ** 2, rel=2e-3)


def test_runs_that_share_their_cells_are_not_interpolated():
    points, cells = plates.plate([(0.5, 0.5, 0.2)], np.random.default_rng(0))
    sizes = np.linspace(1, 2, 8)
    files = [plates.save(f"{k}.vtu", points * [k, 1], cells, lambda x: x[:, 0] ** 2) for k in sizes]
    runs = pd.DataFrame({"k": sizes, "file": files})
    surrogate = Surrogate("gp").fit(runs, parameters="k", values="u")
    np.testing.assert_allclose(surrogate.shape([1.5])[0, :, :2], points * [1.5, 1], atol=1e-4)
    np.testing.assert_allclose(
        surrogate.predict([1.5]).mean[0], 2.25 * points[:, 0] ** 2, atol=1e-3
    )


@pytest.mark.parametrize("sliding", [False, True])
def test_nodes_that_wander_within_one_shape_are_no_change_of_shape(sliding):
    rng, grid = (
        np.random.default_rng(0),
        pyvista.Plane(i_resolution=5, j_resolution=5).triangulate(),
    )
    points, sizes, files = np.array(grid.points[:, :2], float), np.linspace(1, 2, 6), []
    free = abs(points) < 0.49
    for k in sizes:
        steps = rng.uniform(-0.04, 0.04, points.shape) * (free if sliding else free.all(1)[:, None])
        files.append(
            plates.save(f"{k}.vtu", points + steps, grid.regular_faces, lambda x, k=k: k + x[:, 0])
        )
    surrogate = Surrogate("gp").fit(
        pd.DataFrame({"k": sizes, "file": files}), parameters="k", values="u"
    )
    expected = 1.5 + surrogate.coordinates[:, 0]
    np.testing.assert_allclose(surrogate.predict([1.5]).mean[0], expected, atol=0.01)


def test_a_changing_topology_needs_a_mesh_and_knows_a_new_one():
    rng, spots = np.random.default_rng(0), np.array([[0.27, 0.27], [0.73, 0.73], [0.27, 0.73]])

    def run(name, count):
        holes = np.c_[spots + rng.uniform(-0.04, 0.04, (3, 2)), rng.uniform(0.08, 0.13, 3)][:count]
        gaps = lambda x: np.min([np.hypot(*(x - h[:2]).T) - h[2] for h in holes], 0)  # noqa: E731
        return plates.save(name, *plates.plate(holes, rng), lambda x: np.exp(-5 * gaps(x)))

    runs = pd.DataFrame({"file": [run(f"{i}.vtu", 1 + i % 2) for i in range(20)]})
    Surrogate("gp").fit(read(runs, values="u")).save("m.h5")
    surrogate = Surrogate.load("m.h5")
    assert "no common mesh" in surrogate.summary()
    assert surrogate.evaluate(runs[:4]).error.item() < 0.1
    with pytest.raises(InputError, match="needs the mesh"):
        surrogate.predict(None)
    with pytest.warns(ExtrapolationWarning) as said:
        surrogate.predict(None, run("three.vtu", 3))
    assert "No training run has this number of holes" in str(said[0].message)


def test_a_model_that_cannot_move_its_mesh_warns_unless_it_gets_one(table):
    few = pd.read_csv(table)[::3]
    surrogate = Surrogate("gpr_rom", "smoke").fit(few, parameters=NAMES, values="u")
    with pytest.warns(ExtrapolationWarning, match="the points of one of them"):
        surrogate.predict(CASE)
    surrogate.predict(CASE, plates.run("new.vtu", *CASE))
