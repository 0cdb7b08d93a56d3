import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import waves
from omegaconf import OmegaConf

from cvae_gprr import Surrogate
from cvae_gprr.core.devices import resolve_device
from cvae_gprr.fitting.recipes import MODELS, VARIANTS
from cvae_gprr.problems import datasets
from cvae_gprr.study.config import check
from cvae_gprr.study.identity import run_name
from cvae_gprr.study.main import compose
from cvae_gprr.study.run import load_dataset

EXPERIMENTS = ("morlet", "diffusion", "p_laplacian", "cavity")


def read(folder="out"):
    return json.loads(Path(folder, "metrics.json").read_text())


@pytest.mark.parametrize("model", VARIANTS)
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_variant_runs_on_every_problem(cli, experiment, model):
    printed = cli(f"run experiment={experiment} model={model} recipe=smoke hydra.run.dir=out")
    metrics = read()
    assert list(metrics["error"]) == (["vx", "vy"] if experiment == "cavity" else ["u"])
    for errors in metrics["error"].values():
        assert 0 < errors["coarse"] < (1.1 if experiment == "morlet" else 0.7)
        assert (errors["fine"] is None) == (model in ("discrete", "gpr_rom"))
    assert ("NOT the published" in printed) == (experiment == "cavity")
    assert {"versions", "commit", "device"} <= set(metrics["environment"])
    assert OmegaConf.load("out/config.yaml").model.name == model
    assert {"loss.csv", "prediction.png", "calibration.png"} <= {
        p.name for p in Path("out").iterdir()
    }
    assert Surrogate.load("out/model.h5").field_names == list(metrics["error"])


@pytest.mark.parametrize("recipe", ["paper", "tuned", "smoke"])
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_config_composes(experiment, recipe):
    for model in MODELS:
        settings = check(
            compose([f"experiment={experiment}", f"recipe={recipe}", f"model={model}"])
        ).settings
        assert (settings.model, settings.recipe.name) == (model, recipe)


@pytest.mark.parametrize(
    ("experiment", "layers", "rates", "ends"),
    [
        ("morlet", (10, 100, 4), [1e-3, 1e-4, 1e-5], [25100, 37650, 50200]),
        ("diffusion", (20, 200, 4), [1e-4], [156100]),
        ("p_laplacian", (10, 100, 6), [1e-3, 1e-4, 1e-5], [33800, 50700, 67600]),
        ("cavity", (20, 100, 4), [1e-3, 1e-4, 1e-5], [80000, 160000, 240000]),
    ],
)
def test_the_paper_recipe_is_the_papers(experiment, layers, rates, ends):
    config = check(compose([f"experiment={experiment}"]))
    recipe = config.settings.recipe
    assert (config.settings.rank, recipe.width, recipe.depth) == layers
    assert (recipe.learning_rates, recipe.batch_size) == (rates, 1000)
    assert recipe.stage_ends(config.n_train * config.data.coarse_points) == ends


def test_the_tuned_recipe_is_the_same_for_every_problem():
    settings = [
        check(compose([f"experiment={name}", "recipe=tuned"])).settings for name in EXPERIMENTS
    ]
    assert all(other == settings[0] for other in settings)


def test_the_seed_decides_the_numbers(cli):
    for folder, seed in (("a", 0), ("b", 0), ("c", 1)):
        cli(f"run recipe=smoke experiment=diffusion seed={seed} hydra.run.dir={folder}")
    assert read("a")["error"] == read("b")["error"] != read("c")["error"]


def test_a_run_is_identified_by_what_determines_it():
    def name(*overrides):
        return run_name(compose(overrides))

    assert name("noise=0") == name("noise=0.0", "device=cpu", "data.jobs=1", "n_pod=10")
    assert len({name(), name("seed=1"), name("recipe.width=99"), name("data.nodes=501")}) == 4


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("nosie=0.1", "Did you mean noise?"),
        ("+nosie=0.1", "Did you mean noise?"),
        ("recipe.widht=3", "Did you mean recipe.width?"),
        ("model=gpr", "model must be one of"),
        ("noise=-1", "noise must be zero or a positive number"),
        ("noise=loud", "noise must be"),
        ("n_pod=600", "n_pod=600 is too high"),
        ("n_train=1.5", "n_train must be a whole number"),
        ("device=cuda:63", "CUDA GPUs"),
        ("device=tpu", "device must be"),
        ("data.backend=abaqus", "data.backend must be one of"),
        ("recipe.epochs=[1,2]", "one entry per stage"),
        ("noise=0.1,0.2", "Ambiguous value"),
    ],
)
def test_mistakes_are_named_before_any_solve(refused, monkeypatch, override, cause):
    monkeypatch.setattr(datasets, "load", lambda *_, **__: pytest.fail("solved"))
    assert cause in refused("run experiment=diffusion", override)


def test_divergence_is_named(refused):
    assert "diverged" in refused("run recipe=smoke recipe.learning_rates=[1e18,1e18]")


@pytest.mark.parametrize(
    ("gpus", "mps", "expected"), [(1, True, "cuda"), (0, True, "cpu"), (0, False, "cpu")]
)
def test_auto_takes_cuda_but_never_mps(monkeypatch, gpus, mps, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert resolve_device("auto").type == expected


@pytest.mark.parametrize(
    ("rank", "paper"), [(1, 0.65863), (5, 0.22433), (10, 0.080198), (20, 0.028143)]
)
def test_gpr_rom_reproduces_table_4(cli, rank, paper):
    printed = cli(f"run model=gpr_rom n_pod={rank} hydra.run.dir=out")
    assert read()["error"]["u"]["coarse"] == pytest.approx(paper, rel=0.2)
    assert f"paper {paper:.4g}" in printed


def test_gpr_rom_on_the_cavity(cli, public):
    cli(
        "run experiment=cavity model=gpr_rom hydra.run.dir=out",
        f"data.path={public('skewed_cavity')}",
    )
    assert read()["error"]["vx"]["coarse"] == pytest.approx(0.042, rel=0.1)


def test_a_users_file_can_be_swept_and_new_data_make_a_new_run(cli):
    command = "run -m experiment=custom recipe=smoke data.file=d.csv "
    command += "data.parameters=[a,b] data.coordinates=x data.values=u"
    waves.long_table(*waves.snapshots(noise=0.01)).to_csv("d.csv", index=False)
    cli(command, "model=" + ",".join(VARIANTS))
    errors = {
        read(p)["fit"]["u"]["model"]: read(p)["error"]["u"]["coarse"]
        for p in Path("outputs/runs").glob("custom*")
    }
    assert set(errors) == set(VARIANTS)
    assert errors["gpr_rom"] < 0.05
    assert "already finished" in cli(command, "model=gpr_rom")
    waves.long_table(*waves.snapshots(seed=1)).to_csv("d.csv", index=False)
    assert "already finished" not in cli(command, "model=gpr_rom")


CUSTOM = "experiment=custom data.file=d.csv data.parameters=[a,b] data.coordinates=x data.values=u"


def test_a_change_to_one_runs_own_file_makes_a_new_run(cli):
    parameters, points, values = waves.snapshots(count=10)
    names = [f"run{i}.csv" for i in range(10)]
    pd.DataFrame(parameters, columns=["a", "b"]).assign(file=names).to_csv("d.csv", index=False)
    for name, row in zip(names, values, strict=True):
        pd.DataFrame({"x": points[:, 0], "u": row}).to_csv(name, index=False)
    command = f"run {CUSTOM} recipe=smoke model=gpr_rom hydra.run.dir=out"
    cli(command)
    before = read()["error"]
    assert "already finished" in cli(command)
    pd.DataFrame({"x": points[:, 0], "u": 3 * values[4]}).to_csv(names[4], index=False)
    assert "already finished" not in cli(command)
    assert read()["error"] != before


@pytest.mark.parametrize("numpy_2_0_0", [False, True])
def test_near_repeats_stay_on_one_side_of_the_split(monkeypatch, numpy_2_0_0):
    def unique(array, original=np.unique, **options):
        """That release alone gave the inverse as many axes as the input."""
        if options != {"axis": 0, "return_inverse": True}:
            return original(array, **options)
        rows, inverse = original(array, **options)
        return rows, inverse.reshape(-1, 1)

    if numpy_2_0_0:
        monkeypatch.setattr(np, "unique", unique)
    runs, points, _ = waves.snapshots(count=20)
    parameters = np.vstack([runs, runs + 1e-4, runs - 1e-4])
    waves.long_table(parameters, points, waves.wave(parameters, points)).to_csv("d.csv")
    dataset = load_dataset(check(compose(CUSTOM.split())))
    assert (dataset.pool.values.shape, dataset.test.values.shape) == ((48, 30, 1), (12, 30, 1))
    assert abs(dataset.test.parameters[:, None] - dataset.pool.parameters).max(2).min() > 0.01


@pytest.mark.parametrize(
    ("overrides", "ends"),
    [
        ("recipe=smoke recipe.epochs=[2,1]", [8, 12]),
        ("experiment=cavity recipe.epochs=[3,2,1]", [3, 5, 6]),
        ("experiment=p_laplacian recipe.epochs=[3,2,1]", [3, 5, 6]),
        ("recipe.steps=[7,7,7]", [7, 14, 21]),
        ("recipe=smoke recipe.epochs=[2,1] recipe.steps=[7,7]", [7, 14]),
        ("recipe=smoke recipe.epochs=null", [160, 200]),
    ],
)
def test_the_length_that_is_asked_for_is_obeyed(overrides, ends):
    assert check(compose(overrides.split())).settings.recipe.stage_ends(1000) == ends


def test_epochs_on_the_command_line_set_the_length_of_training(cli):
    cli("run recipe=smoke recipe.epochs=[1,1] hydra.run.dir=out")
    assert pd.read_csv("out/loss.csv").step.max() == 2 * 19  # 48 x 101 values, 256 at a time.
