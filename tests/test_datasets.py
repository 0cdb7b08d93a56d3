import hashlib
import http.server
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from cvae_gprr import InputError
from cvae_gprr.problems import cavity, datasets, grids, morlet
from cvae_gprr.problems.cache import cached_solves


def test_morlet_is_the_papers_formula():
    t, h = morlet.times(101), 3 / (2 * np.pi * 7)
    expected = np.cos(2 * np.pi * 7 * t) * np.exp(-(t**2) / (2 * h**2))
    np.testing.assert_allclose(morlet.solve(np.array([7.0, 3]), nodes=101), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("nodes", "dimensions", "count"),
    [(1001, 1, 501), (101, 2, 51**2), (50, 2, 26**2), (100, 2, 51**2)],
)
def test_coarse_grids_have_the_papers_sizes(nodes, dimensions, count):
    assert len(grids.coarse(nodes, dimensions)) == count


def test_noise_goes_on_training_values_only():
    dataset = datasets.load(datasets.DataConfig("morlet", 201, 100, 10), n_train=100, seed=0)
    noise = dataset.observed(100, 0.3, 0).values - dataset.observed(100, 0, 0).values
    assert noise.std() == pytest.approx(0.3, rel=0.03)
    np.testing.assert_array_equal(
        dataset.test.values[..., 0], morlet.solve(dataset.test.parameters, nodes=201)
    )
    assert not np.isin(dataset.test.parameters[:, 0], dataset.pool.parameters[:, 0]).any()


@pytest.fixture
def solves(tmp_path):
    calls = []

    def solve(row, factor):
        calls.append(row)
        time.sleep(0.01)
        return np.repeat(factor * row, 500)

    def get(factor=2):
        return cached_solves(solve, np.eye(3), {"factor": factor}, folder=tmp_path, jobs=1)

    return get, calls


def test_jobs_share_one_cached_set_and_options_are_in_the_key(solves):
    get, calls = solves
    with ThreadPoolExecutor(4) as pool:
        assert all(values.max() == 2 for values in pool.map(get, [2] * 4))
    assert len(calls) == 3
    assert get(5).max() == 5


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:9000] + b"x" * 999 + b[9999:]],
)
def test_a_damaged_cache_is_rebuilt(solves, tmp_path, damage):
    get, calls = solves
    expected, (path,) = get(), tmp_path.glob("*.h5")
    path.write_bytes(damage(path.read_bytes()))
    np.testing.assert_array_equal(get(), expected)
    assert len(calls) == 6


def test_parallel_solves_equal_serial_ones():
    configs = [datasets.DataConfig("diffusion", 7, 4, 3, cache=f"cache{n}", jobs=n) for n in (1, 2)]
    serial, parallel = (datasets.load(config, n_train=4, seed=0).pool.values for config in configs)
    np.testing.assert_array_equal(serial, parallel)


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "remote/dataset").mkdir(parents=True)
    (tmp_path / "remote/dataset/a").write_bytes(b"velocities")
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "remote")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}/"
        httpd.shutdown()


def test_download_checks_and_mends(server):
    registry = {"dataset/a": hashlib.sha256(b"velocities").hexdigest()}
    file = cavity.download(Path("local"), url=server, registry=registry) / "dataset/a"
    file.write_bytes(b"half")
    cavity.download(Path("local"), url=server, registry=registry)
    assert file.read_bytes() == b"velocities"
    with pytest.raises(InputError, match="checksum"):
        cavity.download(Path("other"), url=server, registry={"dataset/a": "0" * 64})


def test_a_failed_download_says_what_to_fetch_and_where_to_put_it(server, monkeypatch, refused):
    monkeypatch.setattr(cavity, "URL", server)
    message = refused("run experiment=cavity")
    assert all(
        part in message for part in (cavity.REPOSITORY, cavity.COMMIT, "data.path", "skewed_cavity")
    )


def test_the_published_cavity(public):
    config = datasets.DataConfig("cavity", 100, 150, 50, path=str(public("skewed_cavity")))
    dataset = datasets.load(config, n_train=150, seed=0)
    assert dataset.observed(150, 0, 0).values.shape == (150, 2601, 2)
    assert (dataset.pool.values[:, dataset.pool.coordinates[:, 1] == 1, 0] == 1).all()
    pictured = [[1.64, 1.29, 2.23], [1.37, 1.24, 1.59], [1.92, 1.82, 0.80]]
    np.testing.assert_allclose(dataset.pictured.parameters, pictured, atol=0.006)


def test_problems_and_help_import_no_torch():
    code = """
import contextlib, sys
import cvae_gprr.problems.datasets
from cvae_gprr.cli import main
for arguments in (["--help"], ["fit", "--help"], ["run", "--help"]):
    with contextlib.suppress(SystemExit):
        main(arguments)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
