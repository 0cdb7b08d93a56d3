import json
import resource
import sys
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import torch
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from cvae_gprr.model import Model
from cvae_gprr.problems import datasets
from cvae_gprr.recipes import VARIANTS, recipe_from
from cvae_gprr.resources import CONFIGS
from cvae_gprr.study import environment
from cvae_gprr.study.identity import run_name
from cvae_gprr.study.scores import score
from cvae_gprr.training.checkpoint import Checkpoint


def plain(root):
    return {
        key: OmegaConf.to_container(root[key], resolve=True) if OmegaConf.is_config(root[key]) else root[key]
        for key in root
        if key != "hydra"
    }


OmegaConf.register_new_resolver("run_name", lambda *_, _root_: run_name(plain(_root_)))


def task(cfg):
    config, folder = plain(cfg), Path(HydraConfig.get().runtime.output_dir)
    if (folder / "metrics.json").exists():
        return
    name, device = run_name(config), torch.device("cpu")
    dataset = datasets.load(datasets.DataConfig(**config["data"]), n_train=cfg.n_train, seed=cfg.seed)
    model = Model(
        dataset.observed(cfg.n_train, cfg.noise, cfg.seed),
        lambda i: Checkpoint(folder / f"checkpoint-{i}.h5", name),
        model=cfg.model.name, recipe=recipe_from(config["recipe"]), n_pod=cfg.n_pod,
        pod_tolerance=cfg.pod_tolerance, seed=cfg.seed, device=device,
    )
    fine = VARIANTS[cfg.model.name].likelihood == "pointwise"
    scores, seconds = score(model, dataset, fine=fine, noise=cfg.noise, seed=cfg.seed, draws=cfg.model.test_draws)
    points = dataset.pictured.coordinates if fine else dataset.pictured.coordinates[dataset.coarse]
    pictured = model.predict(dataset.pictured.parameters, points)
    np.savez_compressed(
        folder / "pictured.npz",
        parameters=dataset.pictured.parameters,
        mean=pictured.mean.astype(np.float32),
        std=pictured.std.astype(np.float16),
    )
    pd.DataFrame(
        [(field, int(step), loss) for field, fitted in model.fields.items() for step, loss in fitted.summary["history"]],
        columns=["field", "step", "loss"],
    ).to_csv(folder / "loss.csv", index=False, float_format="%.6g")
    config["data"] = {key: value for key, value in config["data"].items() if key != "cache"}
    (folder / "config.yaml").write_text(OmegaConf.to_yaml(config))
    fits = {field: {k: v for k, v in fitted.summary.items() if k != "history"} for field, fitted in model.fields.items()}
    record = {
        "format_version": 1,
        "run": name,
        "data": dataset.source,
        **scores,
        "fit": fits,
        "seconds": {"fit": sum(fit["seconds"] for fit in fits.values()), "predict": seconds},
        "peak_memory_mb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024),
        "environment": environment.describe(device),
    }
    (folder / "metrics.json").write_text(json.dumps(record, indent=1) + "\n")
    print(sys.argv[1:], record["error"], record["seconds"], record["draws_check"], flush=True)


if __name__ == "__main__":
    hydra.main(str(CONFIGS), "config", "1.3")(task)()
