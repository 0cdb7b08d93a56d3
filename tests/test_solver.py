"""experiment=solver"""

import json
import re
import shlex
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from filelock import FileLock

from cvae_gprr import InputError, Surrogate
from cvae_gprr.cli import main
from cvae_gprr.fitting.recipes import VARIANTS
from cvae_gprr.problems.solver import solves
from cvae_gprr.problems.solver.code import find
from cvae_gprr.study.config import check
from cvae_gprr.study.identity import run_name
from cvae_gprr.study.main import compose
from cvae_gprr.study.run import load_dataset

BASE = (
    "experiment=solver data.function=rod.solve data.bounds={k:[1,4],c:[0,1]} recipe=smoke "
    "data.jobs=1 data.cache=cache"
)
PLAIN = "return x, 1.0 * np.sin(k * x) + c"


def write_solver(body=PLAIN, file="rod.py", head=""):
    """A solver that notes each call in `calls`."""
    lines = [
        f"import os, sys\nimport numpy as np\n{head}\ndef solve(k, c):",
        "with open('calls', 'a') as log: print(k, c, file=log)",
        "x = np.linspace(0, 1, 20)",
        *body.splitlines(),
    ]
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text("\n    ".join(lines) + "\n")


def calls():
    """Rows of k and c, since the last look."""
    log = Path("calls")
    rows = np.loadtxt(log, ndmin=2) if log.exists() else np.empty((0, 2))
    log.unlink(missing_ok=True)
    return rows


def config(overrides=""):
    return compose([*BASE.split(), *overrides.split()])


def dataset(overrides=""):
    return load_dataset(check(config(overrides)))


def read(folder="out"):
    return json.loads(Path(folder, "metrics.json").read_text())


def test_the_manuals_example():
    manual = (ROOT / "docs/configuration.md").read_text(encoding="utf-8")
    section = manual.partition("## Your own solver")[2]
    code, command = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)[:2]
    Path("rod.py").write_text(code)
    main(shlex.split(command.replace("\\\n", ""))[1:])

    (folder,) = Path("outputs/runs").iterdir()
    assert {"config.yaml", "loss.csv", "prediction.png", "calibration.png", "pictured.npz"} <= {
        path.name for path in folder.iterdir()
    }
    metrics, surrogate = read(folder), Surrogate.load(folder / "model.h5")
    assert metrics["error"]["u"]["coarse"] < 0.01
    assert metrics["estimated_noise"]["u"] == pytest.approx(0.001, rel=0.2)
    assert set(metrics["coverage"]["u"]) == {"std", "field_std"}
    rate, x = (0.5 / 2) ** 0.5, surrogate.coordinates[:, 0]
    exact = (1 - np.cosh(rate * (x - 0.5)) / np.cosh(rate / 2)) / 0.5
    np.testing.assert_allclose(surrogate.predict({"k": 2, "c": 0.5}).mean[0], exact, atol=1e-3)


def test_all_variants_share_one_set_of_solves_of_two_fields(cli):
    write_solver("return x, np.column_stack([np.sin(k * x) + c, k + x])")
    cli("run -m", BASE, "noise=0.01 model=" + ",".join(VARIANTS))
    records = [read(folder) for folder in Path("outputs/runs").glob("solver-*")]
    assert {record["fit"]["u1"]["model"] for record in records} == set(VARIANTS)
    assert all(r["error"][name]["coarse"] < 0.2 for r in records for name in ("u1", "u2"))
    assert len(calls()) == 24 + 8


@pytest.mark.parametrize("model", ["cvae_gprr", "gpr_rom"])
def test_points_may_differ_by_run(cli, model):
    write_solver("x = np.linspace(0, 1, int(10 * k))\n" + PLAIN)
    cli("run", BASE, f"model={model} noise=0.01 hydra.run.dir=out")
    assert read()["error"]["u"]["coarse"] < 0.2
    assert 0 < read()["coverage"]["u"]["field_std"] <= 1


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launchers_workers_import_the_function_and_solve_each_case_once(launcher):
    write_solver()
    sweep = f"run -m {BASE} model=gpr_rom noise=0,0.01 n_train=8 hydra/launcher={launcher}"
    # -P keeps the current folder off the path, as it is for the installed command.
    subprocess.run([sys.executable, "-P", "-m", "cvae_gprr", *sweep.split()], check=True)
    assert len(list(Path("outputs/runs").glob("solver-*/metrics.json"))) == 2
    assert len(calls()) == 8 + 8


def test_the_design_fills_the_bounds_and_a_larger_one_reuses_its_solves():
    write_solver()
    small = dataset("n_train=16")
    k, c = small.pool.parameters.T
    assert sorted((k - 1) * 16 // 3) == sorted(c * 16 // 1) == list(range(16))
    expected = np.sin(k[:, None] * np.linspace(0, 1, 20)) + c[:, None]
    np.testing.assert_allclose(small.pool.values[..., 0], expected)
    assert len(calls()) == 16 + 8

    large = dataset("n_train=21")
    assert len(calls()) == 5
    np.testing.assert_array_equal(large.pool.values[:16], small.pool.values)
    np.testing.assert_array_equal(large.test.values, small.test.values)
    assert not np.isin(dataset("seed=1").pool.parameters, large.pool.parameters).any()


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("edited", ["rod.py", "laws/gain.py"])
def test_an_edit_makes_a_new_run_with_new_solves(edited, jobs):
    write_solver(head="from laws import gain", body="return x, 1.0 * gain.GAIN * (k + x)")
    Path("laws").mkdir()
    Path("laws/gain.py").write_text("GAIN = 1.0\n")
    name, before = run_name(config()), dataset(f"data.jobs={jobs}")
    Path("unrelated.py").write_text("")
    assert run_name(config()) == name
    Path(edited).write_text(Path(edited).read_text().replace("1.0", "2.0"))
    assert run_name(config()) != name
    np.testing.assert_array_equal(dataset(f"data.jobs={jobs}").pool.values, 2 * before.pool.values)


def test_a_function_that_a_package_passes_on_is_watched():
    write_solver(file="rod/core.py")
    Path("rod/__init__.py").write_text("from .core import solve\n")
    before = dataset()
    write_solver(PLAIN + " + 1", file="rod/core.py")
    np.testing.assert_allclose(dataset().pool.values, before.pool.values + 1)


def test_an_installed_function_is_found_and_watched(monkeypatch):
    write_solver(file="library/installed_rod.py")
    monkeypatch.syspath_prepend(Path("library").resolve())
    name = run_name(config("data.function=installed_rod.solve"))
    assert dataset("data.function=installed_rod.solve").pool.values.shape == (24, 20, 1)
    write_solver(PLAIN + " + 1", file="library/installed_rod.py")
    assert run_name(config("data.function=installed_rod.solve")) != name


def test_the_name_follows_the_bounds_and_their_order():
    write_solver()

    def name(bounds):
        return run_name(config() | {"data": config()["data"] | {"bounds": bounds}})

    usual = name({"k": [1, 4], "c": [0, 1]})
    assert usual == name({"k": [1.0, 4.0], "c": [0, 1]}) == run_name(config("data.jobs=5"))
    assert usual not in (name({"c": [0, 1], "k": [1, 4]}), name({"k": [1, 5], "c": [0, 1]}))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raise ValueError('no\\nway')", "raised ValueError: no way (rod.py, line 7)."),
        ("sys.exit(3)", "raised SystemExit: 3"),
        ("return x, x[1:]", "coordinates (20,) and values (19,)"),
        ("return x, np.stack([x, x])", "values (2, 20)"),
        ("return x", "expected the pair (coordinates, values)"),
        ("return x, x * np.nan", "values[0] is nan"),
        ("return x, x + np.inf", "values[0] is inf"),
        ("return x, x * 1j", "real numbers"),
        ("return x, np.column_stack([x, x])", "returned 2 field(s) in 1 coordinate(s), but"),
    ],
)
def test_a_bad_solve_is_named_with_its_parameters(refused, fault, cause):
    write_solver(f"if len(open('calls').readlines()) == 5: {fault}\n{PLAIN}")
    message = refused("run", BASE)
    k, c = calls()[-1].tolist()
    assert f"rod.solve(k={k!r}, c={c!r})" in message
    assert cause in message


@pytest.mark.parametrize(
    ("fault", "jobs"), [("raise OSError", 1), ("raise OSError", 2), ("os._exit(1)", 2)]
)
def test_finished_solves_outlast_a_failure(fault, jobs):
    write_solver(f"if k > 3.9 and os.path.exists('broken'): {fault}\n{PLAIN}")
    Path("broken").touch()
    with pytest.raises(InputError, match=r"rod.solve\(k=3\.9.* solves are kept") as failure:
        dataset(f"n_train=32 data.jobs={jobs}")
    kept = int(re.search(r"(\d+) of 40", str(failure.value))[1])
    assert 0 < kept < len(calls())
    Path("broken").unlink()
    dataset("n_train=32")
    assert len(calls()) == 40 - kept


def test_a_damaged_solve_is_repeated():
    write_solver()
    before = dataset()
    calls()
    next(Path("cache").glob("*/*.h5")).write_bytes(b"cut short")
    np.testing.assert_array_equal(dataset().pool.values, before.pool.values)
    assert len(calls()) == 1


def test_a_case_that_another_job_holds_is_left_until_last(monkeypatch):
    def solve(index, code, case, path, wait):
        held = index == 0 and not wait
        with FileLock(path.with_suffix(".lock")) if held else nullcontext():
            return original(index, code, case, path, wait)

    write_solver()
    original, cases = solves._solve, [{"k": k, "c": 0.0} for k in (1.0, 2.0, 3.0)]
    monkeypatch.setattr(solves, "_solve", solve)
    solves.solve_all(find("rod.solve", Path.cwd()), cases, cache=Path("cache"), jobs=1)
    assert calls()[:, 0].tolist() == [2, 3, 1]


def test_a_solver_may_reuse_its_array_and_call_a_parameter_x_or_u():
    Path("rod.py").write_text(
        "import numpy as np\nout = np.zeros(3)\n"
        "def solve(x, u):\n    out[:] = x + u\n    return np.arange(3), out\n"
    )
    plain = config()
    plain["data"]["bounds"] = {"x": [0, 1], "u": [0, 1]}
    pool = load_dataset(check(plain)).pool
    assert (pool.coordinate_names, pool.field_names) == (["coordinate"], ["field"])
    np.testing.assert_allclose(pool.values[:, 0, 0], pool.parameters.sum(1))


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("data.function=null", "needs data.function and data.bounds"),
        ("data.bounds=[1,4]", "needs data.function and data.bounds"),
        ("data.function=rod.py:solve", "such as rod.solve"),
        ("data.function=bar.solve", "there is no bar.py in"),
        ("data.function=rod.slove", "has no attribute 'slove'"),
        ("data.function=typo.solve", "typo.solve cannot be imported: SyntaxError"),
        ("data.bounds={k:[4,1],c:[0,1]}", "data.bounds.k must be [low, high]"),
        ("data.bounds={k:2,c:[0,1]}", "data.bounds.k must be [low, high]"),
        ("data.bounds={k:[1,4]}", "missing 1 required positional argument: 'c'"),
        ("n_pod=24", "n_pod=24 is too high"),
    ],
)
def test_mistakes_are_named_before_any_solve(refused, override, cause):
    write_solver()
    Path("typo.py").write_text("def solve(k, c)\n")
    others = [word for word in BASE.split() if word.split("=")[0] != override.split("=")[0]]
    assert cause in refused("run", *others, override)
    assert len(calls()) == 0
