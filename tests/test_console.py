"""What the commands write, wherever their output goes."""

import io
import re
import sys
from pathlib import Path

import pytest
import waves

from cvae_gprr import Surrogate
from cvae_gprr.cli import main
from cvae_gprr.core.progress import progress


@pytest.mark.parametrize(
    "command",
    [
        "fit d.csv --parameters a,b --coordinates x --values θ --recipe smoke --model gpr_rom",
        "run experiment=custom recipe=smoke model=gpr_rom data.file=d.csv data.parameters=[a,b] "
        "data.coordinates=x data.values='θ'",
    ],
    ids=["fit", "run"],
)
def test_a_name_that_the_output_cannot_encode_is_escaped(monkeypatch, command):
    waves.long_table(*waves.snapshots()).rename(columns={"u": "θ"}).to_csv("d.csv", index=False)
    output = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", output)
    main(command.split())
    assert rb"\u03b8" in output.buffer.getvalue()
    assert output.errors == "strict"


def test_a_run_with_parallel_solves_needs_no_streams(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    options = "recipe=smoke model=gpr_rom data.jobs=2 data.cache=cache hydra.run.dir=out"
    main(["run", "experiment=diffusion", *options.split()])
    assert Path("out/metrics.json").exists()
    assert sys.stdout is sys.stderr is None


def test_a_fit_needs_no_streams(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    surrogate = Surrogate("cvae_gprr", "smoke", options={"steps": [2, 2]}).fit(*waves.snapshots())
    assert surrogate.predict(waves.NEW).mean.shape == (40, 30)


@pytest.fixture
def work(monkeypatch):
    """Go through `count` items, each of which moves tqdm's clock on by `seconds`."""
    clock = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: clock[0])

    def run(count, seconds):
        for _ in progress(range(count), "Solving"):
            clock[0] += seconds

    return run


def test_progress_in_a_log_is_a_few_whole_lines(work, capsys):
    work(200, 1)
    log = capsys.readouterr().err
    assert "\r" not in log
    counts = re.findall(r"^Solving: +\d+% (\d+)/200 \[.*\]\n", log, re.MULTILINE)
    assert counts == ["2", "4", "8", "16", "32", "64", "124", "184"]


def test_a_short_task_leaves_nothing_in_a_log(work, capsys):
    work(19, 0.1)
    assert capsys.readouterr().err == ""


def test_progress_on_a_terminal_is_a_bar_that_redraws(work, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    work(20, 1)
    shown = capsys.readouterr().err
    assert "\rSolving:" in shown
    assert "\n" not in shown
