"""A run's folder: what it holds, and how it is written and read. `docs/formats.md` has the keys."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import OmegaConf

from cvae_gprr.core.atomic import replacing, write_text
from cvae_gprr.core.errors import InputError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Record:
    """The run called `name`. `metrics.json` is written last, so it marks the run as finished."""

    folder: Path
    name: str

    @property
    def metrics(self) -> dict[str, Any] | None:
        metrics = self._read("metrics.json")
        if metrics and metrics["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.folder} was written by a newer cvae-gprr. Upgrade to read it.")
        return metrics

    @property
    def failure(self) -> str | None:
        failure = self._read("failure.json")
        return failure and failure["message"]

    @property
    def status(self) -> str:
        return "done" if self.metrics else "failed" if self.failure else "not run"

    @property
    def has_pictures(self) -> bool:
        """A record that only tables need may be kept without them."""
        return (self.folder / "pictured.npz").exists()

    def loss(self) -> pd.DataFrame:
        return pd.read_csv(self.folder / "loss.csv")

    def pictured(self) -> dict[str, np.ndarray]:
        with np.load(self.folder / "pictured.npz") as arrays:
            return {key: array.astype(float) for key, array in arrays.items()}

    def start(self, config: dict[str, Any]) -> None:
        self.forget_failure()
        (self.folder / "metrics.json").unlink(missing_ok=True)  # Another run's, if any.
        # Where the cache lies is no part of the run, and records are shared.
        data = {key: value for key, value in config["data"].items() if key != "cache"}
        write_text(self.folder / "config.yaml", OmegaConf.to_yaml(config | {"data": data}))

    def forget_failure(self) -> None:
        (self.folder / "failure.json").unlink(missing_ok=True)

    def fail(self, message: str) -> None:
        write_text(self.folder / "failure.json", json.dumps({"run": self.name, "message": message}))

    def finish(self, metrics: dict[str, Any]) -> None:
        whole = {"format_version": FORMAT_VERSION, "run": self.name, **metrics}
        # JSON has no NaN, and digits past the seventh only pad the file.
        plain = json.loads(
            json.dumps(whole),
            parse_constant=lambda _: None,
            parse_float=lambda x: float(f"{float(x):.7g}"),
        )
        write_text(self.folder / "metrics.json", json.dumps(plain, indent=1) + "\n")

    def write_loss(self, histories: dict[str, np.ndarray]) -> None:
        rows = [
            (name, int(step), loss) for name, pairs in histories.items() for step, loss in pairs
        ]
        table = pd.DataFrame(rows, columns=["field", "step", "loss"])
        write_text(self.folder / "loss.csv", table.to_csv(index=False, float_format="%.6g"))

    def write_pictured(self, arrays: dict[str, Any]) -> None:
        with replacing(self.folder / "pictured.npz") as scratch:
            np.savez_compressed(scratch, **arrays)

    def _read(self, file: str) -> Any:
        try:
            content = json.loads((self.folder / file).read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None
        return content if isinstance(content, dict) and content.get("run") == self.name else None
