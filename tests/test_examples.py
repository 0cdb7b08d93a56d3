"""Each example of the gallery, at a small size."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT


def run(name, **options):
    found = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](**options)
    assert Path(f"{name}.png").stat().st_size > 5000
    return found


def test_lots():
    assert 0.85 < run("lots", model="gp") <= 1


def test_probes():
    draws = run("probes", runs=12, model="gp")
    np.testing.assert_allclose(draws.median(), [1.6, 0.7], atol=0.05)


def test_shape():
    assert 65 < run("shape", runs=16, model="gp") <= 70


def test_failure():
    found = run("failure", runs=16, model="gp").iloc[0]
    load, height = np.random.default_rng(0).standard_normal((2, 10**6))
    peak = 3e5 * np.exp(0.1 * load) / (40 + height) ** 2 / (4 * 0.7 * 0.3)
    assert found["mean"] == pytest.approx(np.mean(peak > 240), rel=0.1)


def test_solver_loop():
    assert 76 < run("solver_loop", budget=8) <= 80


def test_fidelities():
    assert run("fidelities", model="gp") < 0.3


def test_history():
    assert run("history", runs=10) < 0.03


def test_large(monkeypatch):
    monkeypatch.setattr("cvae_gprr.core.limits.LARGE_VALUES", 10_000)
    monkeypatch.setattr("cvae_gprr.core.limits.LARGE_POINTS", 100)
    assert run("large", side=101, runs=16) < 0.002
