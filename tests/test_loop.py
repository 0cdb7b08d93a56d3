"""The loop with a solver: a function or a command, failures, and a resumption."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvae_gprr
from cvae_gprr import InputError
from cvae_gprr.study import loop as module

SOLVER = """
import sys, time
k, word = float(sys.argv[1]), sys.argv[2]
open("calls.txt", "a").write(f"{k} {word}\\n")
if k > 3.3:
    time.sleep(60)
if k < 1.4:
    sys.exit("diverged")
print("x,u")
for i in range(11):
    print(f"{i / 10},{(k - 2) ** 2 + i / 10}")
"""


def test_a_function_is_brought_to_its_optimum():
    def rod(k):
        x = np.linspace(0, 1, 11)
        return x, k * k * x + 1 / k if k < 2.7 else x * np.nan

    found = cvae_gprr.loop(rod, {"k": (1, 3)}, budget=9, maximize="k", subject_to="max(u) <= 4.5")
    assert 1.97 < found.best.k.item() <= 2
    assert set(found.runs.status[found.runs.k < 2.7]) == {"done"}
    assert (found.runs.k >= 2.7).sum() == (found.runs.status != "done").sum() >= 1


def test_a_command_that_is_interrupted_resumes_with_nothing_lost_or_repeated(monkeypatch):
    Path("solve.py").write_text(SOLVER)
    word = "a; touch broken"
    command = [sys.executable, "solve.py", "{k}", word]
    options = {"minimize": "max(u)", "coordinates": "x", "values": "u", "timeout": 2, "budget": 10}

    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(module, "improve", killed)
        cvae_gprr.loop(command, {"k": (1, 4)}, **options)
    before = pd.read_csv("loop/runs.csv")
    found = cvae_gprr.loop(command, {"k": (1, 4)}, **options)

    np.testing.assert_allclose(found.runs.k[: len(before)], before.k)
    calls = Path("calls.txt").read_text().splitlines()
    assert calls == [f"{k} {word}" for k in found.runs.k]
    assert not Path("broken").exists()
    assert set(found.runs.status[found.runs.k > 3.3]) == {"no result after 2 s"}
    assert set(found.runs.status[found.runs.k < 1.4]) <= {"exit 1: diverged"}
    assert found.best.k.item() == pytest.approx(2, abs=0.1)
    with pytest.raises(InputError, match="another solver"):
        cvae_gprr.loop([*command, "fast"], {"k": (1, 4)}, **options)


def test_a_solver_that_never_works_is_reported_with_its_cause(refused):
    Path("bad.py").write_text("def solve(k):\n    raise ValueError('no licence')\n")
    assert "no licence" in refused("loop bad.solve --bounds k=1:2 --budget 4 --minimize k")
