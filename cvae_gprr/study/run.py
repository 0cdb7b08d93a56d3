"""One run: data, fit, scores, record."""

import time
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock

from cvae_gprr.core.devices import resolve_device
from cvae_gprr.fitting.model import fit_model
from cvae_gprr.fitting.recipes import VARIANTS
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.io.model_file import save_model
from cvae_gprr.problems import datasets
from cvae_gprr.problems.solver import dataset as solver
from cvae_gprr.study import custom, environment, pictures
from cvae_gprr.study.config import RunConfig, check
from cvae_gprr.study.figure_data import figure_arrays
from cvae_gprr.study.identity import run_name
from cvae_gprr.study.records import Record
from cvae_gprr.study.scores import score

SUMMARY_KEYS = ("model", "reason", "rank", "steps", "seconds")


def run(config: dict[str, Any], folder: Path) -> Record:
    """Carry out the run unless `folder` holds its finished record. A failure is recorded too."""
    checked, device = check(config), resolve_device(config["device"])
    record = Record(folder, run_name(config))
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):
        if record.metrics is None:
            try:
                _carry_out(config, checked, device, record)
            except Exception as error:
                record.fail(str(error) or type(error).__name__)
                raise
    return record


def load_dataset(config: RunConfig) -> datasets.Dataset:
    seed = config.settings.seed
    if isinstance(config.data, custom.FileConfig):
        return custom.load(config.data, n_train=config.n_train, seed=seed)
    if isinstance(config.data, solver.SolverConfig):
        return solver.load(config.data, n_train=config.n_train or 0, seed=seed)
    return datasets.load(config.data, n_train=config.n_train or 0, seed=seed)


def _carry_out(
    raw: dict[str, Any], config: RunConfig, device: torch.device, record: Record
) -> None:
    settings, began = config.settings, time.process_time()
    dataset = load_dataset(config)
    record.start(raw)
    observed = dataset.observed(config.n_train, config.noise, settings.seed)
    checkpoint = Checkpoint(record.folder / "checkpoint.h5", record.name)
    model = fit_model(observed, settings, device, checkpoint=checkpoint, cells=dataset.cells)
    save_model(model, record.folder / "model.h5")
    record.write_loss({name: field.summary.history for name, field in model.fields.items()})

    continuous = (
        settings.model not in VARIANTS or VARIANTS[settings.model].likelihood == "pointwise"
    )
    fine = continuous and dataset.coarse is not None
    scores, seconds = score(
        model, dataset, fine=fine, noise=config.noise, seed=settings.seed, draws=config.test_draws
    )
    pictured = dataset.pictured if fine else dataset.on_coarse_grid(dataset.pictured)
    prediction = model.predict_at(pictured, warn=False)
    record.write_pictured(figure_arrays(config, dataset, observed, model, prediction))
    pictures.prediction(pictured, prediction, dataset.source, record.folder / "prediction.png")
    pictures.calibration(scores["calibration"], record.folder / "calibration.png")

    fits = {
        name: {key: x for key in SUMMARY_KEYS if (x := getattr(field.summary, key)) != ""}
        for name, field in model.fields.items()
    }
    record.finish(
        {
            "data": dataset.source,
            **scores,
            "fit": fits,
            "seconds": {
                "fit": sum(fit["seconds"] for fit in fits.values()),
                "predict": seconds,
                "processor": time.process_time() - began,
            },
            "peak_memory_mb": environment.peak_memory_mb(),
            "environment": environment.describe(device),
        }
    )
    checkpoint.remove()
