import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import h5py
import meshio
import numpy as np
import pandas as pd
import pytest
import waves
from conftest import ROOT

from cvae_gprr import Surrogate
from cvae_gprr.cli import main
from cvae_gprr.cli.parser import parse

FIT = "fit d.csv --parameters a,b --coordinates x --values u --model gpr_rom"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("fitted")):
        waves.long_table(*waves.snapshots(noise=0.02)).to_csv("d.csv", index=False)
        Path("new.csv").write_text("B,label,a\n0.3,one,0.6\n0.7,two,0.4\n")
        main(FIT.split())
        return folder, Surrogate.load("model.h5").predict([[0.6, 0.3], [0.4, 0.7]])


@pytest.fixture
def model(fitted):
    shutil.copytree(fitted[0], ".", dirs_exist_ok=True)
    return fitted[1]


def test_the_tutorial(capsys):
    text = (ROOT / "docs" / "tutorial.md").read_text()
    commands = re.findall(r"^cvae-gprr (.+)$", text, re.MULTILINE)
    for command in commands:
        main(shlex.split(command))
    printed = capsys.readouterr().out
    assert float(re.search(r"estimated noise +(\S+)", printed)[1]) == pytest.approx(0.05, rel=0.1)
    assert 92 < float(re.search(r"(\S+)% of readings", printed)[1]) < 98
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, namespace)
    draws = pd.read_csv("posterior.csv")
    assert (abs(draws.mean() - [25.63, 1.32]) < 3 * draws.std()).all()
    assert (draws.std() < [1.5, 0.3]).all()
    assert namespace["posterior"].samples.stiffness.median() == pytest.approx(25.63, rel=0.1)
    assert namespace["indices"].total[0] > 0.8 > namespace["indices"].total[1]
    assert len(pd.read_csv("next.csv").drop_duplicates()) == 8
    assert namespace["soft_runs"].stiffness.between(20, 30).all()


def test_every_output_format_holds_the_same_prediction(cli, model):
    for suffix in ("csv", "tsv", "npz", "h5", "vtu"):
        cli(f"predict model.h5 --parameters new.csv -o out.{suffix}")
    table = pd.read_csv("out.csv")
    assert list(table) == ["a", "b", "x", "u", "u_std", "u_field_std"]
    pd.testing.assert_frame_equal(table, pd.read_csv("out.tsv", sep="\t"))
    assert "out_0001.vtu" in Path("out.pvd").read_text()
    with h5py.File("out.h5") as file:
        for name, expected in (
            ("u", model.mean),
            ("u_std", model.std),
            ("u_field_std", model.field_std),
        ):
            np.testing.assert_allclose(table[name], expected.ravel(), rtol=1e-10)
            np.testing.assert_array_equal(np.load("out.npz")[name], expected)
            np.testing.assert_array_equal(file[name], expected)
            np.testing.assert_array_equal(meshio.read("out_0001.vtu").point_data[name], expected[1])


def test_mean_only_at_new_points(cli, model):
    Path("x.txt").write_text("0\n1\n")
    cli("predict model.h5 --parameters b=0.3,a=0.6 --coordinates x.txt --mean-only -o out.csv")
    table = pd.read_csv("out.csv")
    assert list(table) == ["a", "b", "x", "u"]
    np.testing.assert_allclose(table.u, model.mean[0, [0, -1]])


def test_evaluate_matches_columns_by_name(cli, model):
    parameters, points, values = waves.snapshots(noise=0.02, seed=1)
    waves.long_table(parameters, points, values).to_csv("more.csv", index=False)
    pd.DataFrame(parameters[:, ::-1], columns=["b", "a"]).to_csv("p.csv", index=False)
    np.savez("d.npz", x=points, u=values)
    from_table = cli("evaluate model.h5 more.csv").partition("Field u")[2]
    assert from_table == cli("evaluate model.h5 d.npz --parameters p.csv").partition("Field u")[2]
    assert float(re.search(r"rms error +(\S+)", from_table)[1]) == pytest.approx(0.02, rel=0.3)


def test_names_stay_text(cli):
    name = '=<b>$x^$&"é'
    waves.long_table(*waves.snapshots(noise=0.02)).rename(columns={"u": name}).to_csv(
        "d.csv", index=False
    )
    cli(FIT.replace("--values u", f"--values {name}"))
    page = Path("model.html").read_text()
    assert "<b>" not in page
    assert "=&lt;b&gt;" in page
    assert all(source.startswith("data:") for source in re.findall(r'src="(.{5})', page))
    for suffix in ("csv", "vtu"):
        cli(f"predict model.h5 --parameters a=0.5,b=0.5 -o out.{suffix}")
    assert f"'{name}" in pd.read_csv("out.csv")
    assert name in meshio.read("out.vtu").point_data


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{FIT} -o d.csv", "already in use"),
        (f"{FIT} -o d.csv/model.h5", "Cannot write"),
        (f"{FIT} --recipe fast", "recipe must be one of"),
        (f"{FIT} --n-pod 99", "too high"),
        (FIT.replace("a,b", "a,c"), "no column 'c'"),
        (FIT.replace("a,b", "a,u"), "asked for twice"),
        ("fit d.csv --values u", "--parameters is needed"),
        ("predict model.h5 --parameters new.csv -o model.h5", "already in use"),
        ("predict model.h5 --parameters new.csv -o out.png", "must end in"),
        ("predict model.h5 --parameters a=1 -o out.csv", "no value for 'b'"),
        ("predict model.h5 --parameters a=1,b=1,c=1 -o out.csv", "no input 'c'"),
    ],
)
def test_mistakes_are_named_and_lose_nothing(refused, model, command, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in refused(command)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_flags_may_stand_between_other_arguments():
    paper = parse(["paper", "table6", "--launcher", "basic", "noise=0.1", "--dry-run", "figures"])
    assert (paper.targets, paper.launcher) == (["table6", "noise=0.1", "figures"], "basic")
    evaluate = parse(["evaluate", "model.h5", "--device", "cpu", "more.csv"])
    assert (evaluate.model, evaluate.data) == (Path("model.h5"), "more.csv")
