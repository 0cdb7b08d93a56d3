"""Fits on several cores: threads, and helper processes for the networks."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import waves

from cvae_gprr import Surrogate
from cvae_gprr.fitting import field
from cvae_gprr.fitting.training import helpers


@pytest.fixture
def two_cores(monkeypatch):
    """Even short fits get a helper. Gives the labels of the plans that are trained here."""
    labels, train = [], helpers.train

    def noted(plan, **options):
        labels.append(options["label"])
        return train(plan, **options)

    monkeypatch.setattr(helpers, "train", noted)
    monkeypatch.setattr(field, "LEAST_HELPED_STEPS", 0)
    monkeypatch.setattr(field, "idle_cores", lambda _: 2)
    return labels


def predicted():
    surrogate = Surrogate(options={"steps": 100}).fit(*waves.snapshots(12, 60, 0.2))
    assert "cvae_gprr" in surrogate.summary()
    return vars(surrogate.predict(waves.NEW))


@pytest.fixture(scope="module")
def on_one_core():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(field, "idle_cores", lambda _: 1)
        return predicted()


def test_a_helper_shares_the_work_and_changes_nothing(on_one_core, two_cores):
    before = set(multiprocessing.active_children())
    np.testing.assert_equal(predicted(), on_one_core)
    assert 0 < len(two_cores) < 8  # Four trials and four final fits.
    assert set(multiprocessing.active_children()) <= before


def test_three_threads_change_nothing(on_one_core, monkeypatch):
    monkeypatch.setattr(field, "idle_cores", lambda _: 3)
    np.testing.assert_equal(predicted(), on_one_core)


def cannot_start(*arguments, **options):
    raise OSError("No processes here.")


@pytest.mark.parametrize(
    ("name", "fault"),
    [("ProcessPoolExecutor", cannot_start), ("_become_helper", lambda _: os._exit(1))],
)
def test_threads_take_over_from_a_failed_helper(on_one_core, two_cores, monkeypatch, name, fault):
    monkeypatch.setattr(helpers, name, fault)
    np.testing.assert_equal(predicted(), on_one_core)
    assert len(two_cores) == 8


def test_a_script_with_no_main_guard_runs_once_and_ends_quietly():
    """Its network is hopeless, so the helper is stopped in the middle of a job."""
    Path("script.py").write_text("""
import numpy as np
from cvae_gprr import Surrogate
from cvae_gprr.fitting import field
field.LEAST_HELPED_STEPS, field.idle_cores = 0, lambda _: 2
rng = np.random.default_rng(0)
p, x = rng.random((24, 12)), np.linspace(0, 1, 20)
u = p[:, :1] * np.sin(3 * x + p[:, 1:2]) + 0.002 * rng.standard_normal((24, 20))
print(Surrogate(options={"steps": 600}).fit(p, x, u).summary())
""")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
    assert done.stdout.count("was stopped") == 1
    assert [line for line in done.stderr.splitlines() if "%" not in line] == []


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("starting", [False, True])
def test_a_helper_ends_when_its_parent_is_killed(starting):
    """A helper that is starting is held still until its parent is gone."""
    script = f"""
import os, signal
from cvae_gprr.fitting.training.helpers import trainer
with trainer(1) as train:
    pool = train.args[0]
    if {starting}:
        os.kill(helper := next(iter(pool._processes)), signal.SIGSTOP)
    else:
        helper = pool.submit(os.getpid).result()
    print(helper, flush=True)
    input()
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        helper = int(parent.stdout.readline())
        assert running(helper)
        parent.kill()
    if starting:
        os.kill(helper, signal.SIGCONT)
    deadline = time.monotonic() + 60
    while running(helper) and time.monotonic() < deadline:
        time.sleep(0.1)
    if running(helper):
        os.kill(helper, signal.SIGKILL)
        pytest.fail("The helper outlived its parent.")


def running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
