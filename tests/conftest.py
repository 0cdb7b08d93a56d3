import os
from pathlib import Path

import pytest

# Before any numerical library loads: the test workers share the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

ROOT = Path(__file__).parents[1]
DATA = ROOT / os.environ.get("CVAE_GPRR_DATA", "../shared/data")


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CVAE_GPRR_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


@pytest.fixture
def public():
    def folder(name):
        if not (DATA / name).is_dir():
            pytest.skip(f"needs the public data set {name} in CVAE_GPRR_DATA")
        return (DATA / name).resolve()

    return folder


@pytest.fixture
def cli(capsys):
    """Run the command in this process, and return what it printed."""
    from cvae_gprr.cli import main

    def run(*arguments):
        capsys.readouterr()
        main([word for a in arguments for word in (a.split() if isinstance(a, str) else [str(a)])])
        return capsys.readouterr().out

    return run


@pytest.fixture
def refused(cli):
    """Run a command that must fail, and return its one-line message."""

    def run(*arguments):
        with pytest.raises(SystemExit) as failure:
            cli(*arguments)
        message = failure.value.code
        assert message.startswith("Error: ")
        assert "\n" not in message
        return message

    return run
