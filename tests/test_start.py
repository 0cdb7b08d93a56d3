import subprocess
import sys
from pathlib import Path

SLOW = ("gpytorch", "hydra", "matplotlib", "omegaconf", "onnx", "pandas", "scipy.optimize", "torch")


def test_the_predict_command_imports_nothing_that_only_other_commands_need():
    Path("new.csv").write_text("p1,p2\n0.5,0.5\n")
    model = Path(__file__).parent / "data" / "v1-tuned.h5"
    command = ["-m", "cvae_gprr", "predict", model, "--parameters", "new.csv", "-o", "out.csv"]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *command], check=True, capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "h5py" in imported
    assert imported.isdisjoint(SLOW)
    assert Path("out.csv").exists()
