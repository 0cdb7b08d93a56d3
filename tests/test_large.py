"""Data beyond memory. The sizes from which data count as large are lowered, to keep these small."""

import gc
import os
import pickle
import signal
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from cvae_gprr import Surrogate, read
from cvae_gprr.cli import main
from cvae_gprr.core import limits, metrics, passes
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.lazy import Spilled
from cvae_gprr.core.scratch import Scratch
from cvae_gprr.fitting.streaming import lift
from cvae_gprr.fitting.streaming import model as streaming
from cvae_gprr.io.reading.large import arrays, spill
from cvae_gprr.report import explorer

RNG = np.random.default_rng(0)
GRID = np.linspace(0, 1, 80), np.linspace(0, 2, 75)
X = np.stack(np.meshgrid(*GRID, indexing="ij"), -1).reshape(-1, 2)
P, NEW = RNG.random((20, 2)), 0.1 + 0.8 * RNG.random((6, 2))
HOT = np.array([3040, 3041, 3115])
ROLES = {"parameters": "a,b", "coordinates": "x,y", "values": "u,v"}


AXES = "snapshots,points,fields"


def smooth(cases, points=X):
    a, b = cases.T[:, :, None]
    return 2 + np.sin((1 + a) * points[:, 0] + 0.5 * b * points[:, 1])


def with_hot_spot(cases):
    values = smooth(cases)
    values[:, HOT] += (30 + 9 * np.sin(2 * cases[:, 1:]) * cases[:, :1]) * [1, 0.6, 0.4]
    return values


U = np.stack([smooth(P), smooth(P[:, ::-1]) - 2], -1)


@pytest.fixture(autouse=True, scope="module")
def _small_is_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "LARGE_VALUES", 50_000)
        patch.setattr(limits, "LARGE_POINTS", 400)
        patch.setattr(streaming, "FOR_GP", 400)
        patch.setattr(streaming, "FOR_NETWORK", 400)
        patch.setattr(arrays, "IN_TILE", 25_000)
        patch.setattr(lift, "IN_BLOCK", 30_000)
        yield


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture(scope="module")
def hot(tmp_path_factory):
    path = tmp_path_factory.mktemp("hot") / "m.h5"
    Surrogate("gp").fit(P, X, with_hot_spot(P)).save(path)
    return path


def run_files(values=U, points=lambda i: X):
    for i, run in enumerate(values):
        own = points(i)
        np.savez(f"{i}.npz", x=own[:, 0], y=own[:, 1], u=run[:, 0], v=run[:, 1])
    files = [f"{i}.npz" for i in range(len(values))]
    pd.DataFrame({"a": P[:, 0], "b": P[:, 1], "file": files}).to_csv("runs.csv", index=False)
    return "runs.csv"


def dataset():
    xarray = pytest.importorskip("xarray")
    cube = U.reshape(20, 80, 75, 2)
    return xarray.Dataset(
        {
            "u": (("run", "x", "y"), cube[..., 0]),
            "v": (("y", "run", "x"), cube[..., 1].transpose(2, 0, 1)),
        },
        {"a": ("run", P[:, 0]), "b": ("run", P[:, 1]), "x": GRID[0], "y": GRID[1]},
    )


def from_hdf5():
    with h5py.File("d.h5", "w") as file:
        file["P"], file["X"] = P, X
        file.create_dataset("U", data=U.transpose(1, 2, 0), chunks=(700, 1, 7), compression="gzip")
    return read("d.h5", parameters="P", coordinates="X", values="U", axes="points,fields,snapshots")


def from_npy():
    for name, array in {"p": P, "x": X, "u": U}.items():
        np.save(f"{name}.npy", array)
    return read(parameters="p.npy", coordinates="x.npy", values="u.npy", axes=AXES)


def from_netcdf():
    dataset().to_netcdf("d.nc", engine="h5netcdf")
    return read("d.nc", **ROLES)


def from_zarr():
    pytest.importorskip("zarr")
    dataset().to_zarr("d.zarr", consolidated=False, encoding={"u": {"chunks": (20, 9, 75)}})
    return read("d.zarr", **ROLES)


def from_plain_zarr():
    pytest.importorskip("zarr").save_group("d.zarr", P=P, X=X, U=U)
    return read("d.zarr", parameters="P", coordinates="X", values="U", axes=AXES)


def from_dask():
    pytest.importorskip("dask")
    return read(dataset().chunk({"run": 3}), **ROLES)


def from_files():
    orders = [np.arange(len(X)) if i != 4 else RNG.permutation(len(X)) for i in range(20)]
    values = [run[order] for run, order in zip(U, orders, strict=True)]
    return read(run_files(values, lambda i: X[orders[i]]), **ROLES)


@pytest.mark.parametrize(
    "source", [from_hdf5, from_npy, from_netcdf, from_zarr, from_plain_zarr, from_dask, from_files]
)
def test_sources_stay_on_disk_and_give_every_value(source, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MAX_VALUES", 100_000)
        data = source()
        assert isinstance(data.snapshots.values, Spilled)
        assert "6,000" in data.summary()
        assert f"{U[..., 0].min():.6g} to {U[..., 0].max():.6g}" in data.summary()
    assert np.array_equal(data.values, U)
    assert np.array_equal(data.coordinates, X)


def test_lazy_arguments_are_matched_by_their_labels(monkeypatch):
    xarray, _ = pytest.importorskip("xarray"), pytest.importorskip("dask")
    seen, labels = [], [f"r{i}" for i in range(20)]
    monkeypatch.setattr(streaming, "fit_any", lambda runs, *_, **__: seen.append(runs) or 1 / 0)
    np.save("u.npy", U)
    turned = xarray.DataArray(U[::-1, :, 0].T, {"run": labels[::-1]}, ("point", "run"))
    cases = pd.DataFrame(P, pd.Index(labels, name="run"), ["a", "b"])
    for values in (np.load("u.npy", "r"), {"u": turned.chunk({"run": 4})}):
        with pytest.raises(ZeroDivisionError):
            Surrogate().fit(cases, X, values)
        assert isinstance(seen[-1].values, Spilled)
        assert np.array_equal(seen[-1].values[..., 0], U[..., 0])


def test_markers_and_failed_runs_are_screened_at_every_point():
    values = U.copy()
    values[3, 17, 0], values[5] = 1e30, np.nan
    run_files(values)
    Path("7.npz").unlink()
    Path("8.npz").write_text("")
    with pytest.raises(InputError, match=r"1e\+30 at .*3.npz.*--missing"):
        read("runs.csv", **ROLES)
    data, values[3, 17, 0] = read("runs.csv", **ROLES, missing=1e30), np.nan
    assert np.array_equal(data.values, np.delete(values, [5, 7, 8], 0), equal_nan=True)
    assert len(data.snapshots.failed) == 3
    assert "12,001" in data.summary()
    assert "matches no" not in data.summary()


def test_what_cannot_be_streamed_is_held_or_refused_early(monkeypatch):
    run_files(points=lambda i: X * (1 + i / 100))
    np.savez("stacked.npz", P=P, X=X, U=U.reshape(20, -1))
    stacked = dict(np.load("stacked.npz"))
    assert not read("runs.csv", **ROLES).snapshots.shared_points
    assert np.array_equal(read(stacked, parameters="P", coordinates="X", values="U").values, U)
    monkeypatch.setattr(limits, "MAX_VALUES", 100_000)
    with pytest.raises(InputError, match=r"other points.*one fixed mesh"):
        read("runs.csv", **ROLES)
    with pytest.raises(InputError, match="recipe=paper needs all values in memory"):
        Surrogate(recipe="paper").fit(P, X, U)


def test_a_damaged_file_and_a_lack_of_room_are_named_first(monkeypatch, scratch):
    run_files()
    written, write = [], Scratch.write
    monkeypatch.setattr(Scratch, "write", lambda *x: written.append(x[1]) or write(*x))
    Path("19.npz").write_bytes(Path("19.npz").read_bytes()[:9000])
    with pytest.raises(InputError, match=r"19\.npz cannot be read"):
        read("runs.csv", **ROLES)
    assert len(written) == 3  # The points, and the first run's fields.
    with monkeypatch.context() as patch:
        patch.setattr(spill, "free_memory", lambda: 1e8)
        with pytest.raises(InputError, match="GB of memory"):
            read("runs.csv", **ROLES)
    monkeypatch.setattr(spill, "IN_MODEL", 1e15)
    with pytest.raises(InputError, match=r"scratch space.*TMPDIR"):
        read("runs.csv", **ROLES)
    assert len(written) == 3
    assert not list(scratch.iterdir())


def test_a_hot_spot_keeps_its_peak_and_the_rest_its_accuracy(hot, monkeypatch):
    truth, model = with_hot_spot(NEW), Surrogate.load(hot)
    assert not np.isin(HOT, streaming.subset(len(X), 400)).any()
    found = model.predict(NEW)
    assert abs(found.mean - truth).max() < 1e-3 * truth.max()
    assert (abs(found.mean - truth) < 4 * found.field_std)[:, HOT].all()
    assert "3 points stand out" in model.summary()
    assert abs(np.delete(found.mean - truth, HOT, 1)).max() < 1e-3


def test_a_page_of_few_points_keeps_the_hot_spot(hot, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_POINTS", 300)
    points = explorer.explorer(Surrogate.load(hot)._model)[0]["view"]["points"]
    assert len(points) < 400
    assert (points == X[HOT[0]]).all(1).any()


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".h5"])
def test_designs_are_written_one_at_a_time(hot, suffix, monkeypatch):
    monkeypatch.setattr("cvae_gprr.io.writing.predictions.VALUES_AT_ONCE", len(X))
    hot = Surrogate.load(hot)
    path = hot.predict_to(f"u{suffix}", NEW[:3])
    table = {".csv": pd.read_csv, ".npz": np.load, ".h5": h5py.File}[suffix](path)
    each = [hot.predict(case) for case in NEW[:3]]
    for column, key in (("u", "mean"), ("u_std", "std")):
        expected = np.ravel([getattr(one, key) for one in each])
        np.testing.assert_allclose(np.ravel(table[column]), expected, 1e-9)


def test_noise_gaps_spikes_a_bad_run_and_a_logarithm(monkeypatch):
    def measured(cases):
        return np.exp(4 * smooth(cases) + 0.02 * RNG.standard_normal((len(cases), len(X))))

    values, readings = measured(P), measured(NEW)
    values[RNG.random(values.shape) < 0.05], values[:, 50] = np.nan, np.nan
    values[6] *= 3
    values[2, 2000] = values[9, 4321] = 1e9
    large = Surrogate("gp").fit(P, X, values)
    monkeypatch.setattr(limits, "LARGE_VALUES", 10**9)
    held = Surrogate("gp").fit(P, X, values)
    ours, theirs = (model._model.fields["u"] for model in (large, held))
    assert ours.log
    assert np.array_equal(ours.summary.bad_runs, theirs.summary.bad_runs)
    assert (len(ours.summary.bad_runs), ours.summary.spikes) == (1, 2)
    errors = [metrics.rms(np.log(m.predict(NEW).mean) - 4 * smooth(NEW)) for m in (large, held)]
    assert errors[0] < 1.1 * errors[1]  # With only 20 times as many points drawn as there are runs.
    assert 0.92 < large.evaluate(NEW, X, readings).coverage["u"] < 0.98
    assert large._model.about.missing == np.isnan(values).sum()


def test_a_network_gives_way_at_a_hot_spot_that_it_never_saw():
    values = smooth(P)
    values[:, HOT] += 30
    model = Surrogate("cvae_gprr", options={"steps": 60}).fit(P, X, values)
    assert np.allclose(model.predict(NEW, X[HOT]).mean, smooth(NEW)[:, HOT] + 30, atol=0.01)


def test_a_loaded_model_goes_everywhere_and_notices_damage(hot):
    Path("m.h5").write_bytes(hot.read_bytes())
    model = Surrogate.load("m.h5")
    whole, copy = model.predict(NEW), pickle.dumps(Surrogate.load("m.h5"))
    assert np.allclose(model.predict(NEW, X[HOT]).std, whole.std[:, HOT])
    assert np.allclose(model.predict_torch(NEW, X[HOT]).numpy(), whole.mean[:, HOT])
    model.report("m.html")
    model.save("m.h5")
    assert np.array_equal(Surrogate.load("m.h5").predict(NEW).mean, whole.mean)
    assert np.array_equal(pickle.loads(copy).predict(NEW).mean, whole.mean)
    late = Surrogate.load("m.h5")
    Path("m.h5").write_bytes(b"\0" * 100)
    with pytest.raises(InputError, match="damaged"):
        late.predict(NEW)


def test_a_cluster_gives_the_same_model_though_a_worker_is_killed(monkeypatch, scratch):
    distributed = pytest.importorskip("distributed")
    flags = [run_files(), "--parameters=a,b", "--coordinates=x,y", "--values=u", "--model=gp"]
    monkeypatch.setattr(Surrogate, "report", lambda *_: None)
    main(["fit", *flags, "-o", "one.h5"])
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        victim, progress, labels = cluster.workers[0].pid, passes.progress, set()

        def killing(pieces, label):
            for i, piece in enumerate(progress(pieces, label)):
                if i == 5 and not labels and label == "Reading runs":
                    labels.add(label)
                    os.kill(victim, signal.SIGKILL)
                yield piece

        monkeypatch.setattr(passes, "progress", killing)
        main(["fit", *flags, "-o", "two.h5", "--scheduler", cluster.scheduler_address])
        done = {name.strip("_") for name in cluster.scheduler.task_prefixes}
        assert labels
        assert cluster.workers[0].pid != victim
        assert len(done) == 2  # Reading, and the passes over blocks.
    one, two = (Surrogate.load(f"{name}.h5").predict(NEW) for name in ("one", "two"))
    assert np.allclose([one.mean, one.std], [two.mean, two.std], rtol=1e-9, atol=0)
    gc.collect()
    assert not list(scratch.glob("cvae-gprr*"))
