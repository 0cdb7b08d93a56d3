import re
import sys
from dataclasses import asdict
from math import nan
from pathlib import Path

import pandas as pd
import pytest
import torch
from conftest import DATA, ROOT

from cvae_gprr import ConvergenceError
from cvae_gprr.paper import claims
from cvae_gprr.paper.publish import publish
from cvae_gprr.paper.reproduction import Reproduction
from cvae_gprr.study import experiments, run
from cvae_gprr.study.main import compose
from cvae_gprr.study.records import Record
from cvae_gprr.study.threads import fair_share

SMOKE = Path("outputs/paper-smoke")


def test_the_declared_cells_are_the_papers():
    cells = [
        cell for name in experiments.table_names() for cell in experiments.cells(name) if cell.paper
    ]
    assert len(cells) == 52
    if not (source := DATA.parent / "paper" / "errors.csv").exists():
        pytest.skip("needs the paper's errors.csv")
    ours = pd.DataFrame(cells).rename(columns={"paper": "paper_error"}).drop(columns="best_of")
    pd.testing.assert_frame_equal(ours, pd.read_csv(source))


def test_the_committed_results_are_those_of_the_committed_records():
    folder = ROOT / "outputs" / "paper"
    committed = pd.read_csv(folder / "results.csv")
    rebuilt = Reproduction("paper", None, folder).results()
    assert committed.error[committed.seed == 0].notna().all()
    pd.testing.assert_frame_equal(rebuilt[committed.columns], committed)


def test_tables_3_and_8_have_three_seeds_unless_others_are_asked_for(cli):
    def seeds(command):
        return set(re.findall(r"seed=(\d+)", cli("paper --dry-run", command)))

    assert seeds("table8") == {"0", "1", "2"}
    assert seeds("table8 --seeds 5") == seeds("table10 --seeds 5") == {"5"}
    assert seeds("table10") == seeds("table8 --recipe tuned") == {"0"}
    study = Reproduction("paper", None, Path())
    assert [name for name in experiments.table_names() if study.seeds_of(name) != [0]] == [
        "table3",
        "table8",
    ]


def results_with(table8):
    """Every cell, with the errors of CVAE-GPRR in Table 8 by seed, for 250, 500 and 1000 runs."""
    rows = []
    for cell in (cell for name in experiments.table_names() for cell in experiments.cells(name)):
        for seed, errors in enumerate(table8 if cell.table == 8 else [None]):
            ours = errors and cell.model == "cvae_gprr"
            error = errors[(250, 500, 1000).index(cell.n_train)] if ours else 1.0
            row = {"seed": seed, "error": error, "estimated_noise": cell.noise, "run": None}
            rows.append(asdict(cell) | row)
    return pd.DataFrame(rows)


@pytest.mark.parametrize(
    ("errors", "measured", "seeds", "verdict"),
    [
        ([(4, 2, 1), (4, 3, 1.5)], "500: 0.5 to 0.75; 1000: 0.5", "2", "held"),
        ([(4, 2, 1), (4, 2, 3)], "500: 0.5; 1000: 0.5 to 1.5 (seeds disagree)", "2", "undecided"),
        ([(4, 2, 3), (4, 2, 4)], "500: 0.5; 1000: 1.5 to 2", "2", "held in part"),
        ([(1, 2, 4), (1, 2, 4)], "500: 2; 1000: 2", "2", "did not hold"),
        ([(4, 2, 1), (4, 8, nan), (nan,) * 3], "500: 0.5; 1000: 0.5", "1 of 3", "held"),
        ([(4, 2, nan), (nan,) * 3], "500: 0.5", "0 of 2", "not measured yet"),
    ],
)
def test_a_claim_is_judged_seed_by_seed(errors, measured, seeds, verdict):
    table = claims.verdicts(results_with(errors), {}, None).set_index("Claim").drop(columns="Test")
    assert list(table.loc["More snapshots lower the error (Table 8)"]) == [measured, seeds, verdict]
    assert list(table.loc["It predicts at unobserved times (Table 2)"])[1:] == ["1", "held"]


def test_a_record_without_predictions_serves_tables_but_no_figure():
    study = Reproduction("smoke", None, SMOKE)
    for job in study.jobs("table8") + study.jobs("figure4_7"):
        job.record.finish(
            {
                "error": {"u": {"coarse": 0.25, "fine": 0.5}},
                "estimated_noise": {"u": 0.2},
                "draws_check": {},
                "seconds": {"processor": 1},
                "peak_memory_mb": None,
                "environment": {"hardware": "a CPU"},
            }
        )
    shown = publish(study, ["table8", "figure4_7"])
    assert shown["table8"].count("0.25") == 6
    assert "keeps no predictions" in shown["figure4_7"]
    assert "All tables use seed 0." in (SMOKE / "README.md").read_text(encoding="utf-8")


def test_figures_and_tables_from_a_joblib_sweep(cli):
    cli("paper table8 figures timing --recipe smoke --jobs 2")
    assert len(list(SMOKE.glob("figures/*.png"))) == 12
    assert not Path("outputs/paper").exists()
    results = pd.read_csv(SMOKE / "results.csv")
    assert results[results.table == 8].error.notna().all()
    assert results[results.table == 4].error.isna().any()
    assert r"\toprule" in (SMOKE / "tables/table8.tex").read_text()
    assert "finite element solve" in (SMOKE / "README.md").read_text()
    assert cli("paper table8 --recipe smoke --dry-run") == "6 of 6 runs are done.\n"


def test_the_slurm_config_asks_for_a_gpu(cli):
    assert "gres: gpu:1" in cli("run hydra/launcher=slurm_gpu --cfg hydra --package hydra.launcher")


@pytest.mark.parametrize(
    "command", ["run -m hydra/launcher=slurm_gpu", "paper table6 --launcher submitit_local"]
)
def test_a_launcher_names_its_missing_extra(command, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "hydra_plugins.hydra_submitit_launcher", None)
    with pytest.raises(SystemExit, match=r"\[slurm\].*pip install hydra-submitit-launcher"):
        cli(command)


def test_a_failed_run_shows_and_loses_no_other(cli, monkeypatch):
    def fit_model(snapshots, settings, *arguments, **options):
        if settings.model == "normal_prior":
            raise ConvergenceError("Training diverged.")
        return original(snapshots, settings, *arguments, **options)

    original, command = run.fit_model, "paper table6 --recipe smoke --launcher basic --seeds 0,1"
    monkeypatch.setattr(run, "fit_model", fit_model)
    with pytest.raises(SystemExit, match=r"normal_prior.*Training diverged"):
        cli(command)
    table = (SMOKE / "tables/table6.md").read_text()
    assert (table.count("failed"), table.count("±")) == (4, 6)
    assert cli(command, "--dry-run").count("failed: ") == 4


def test_hyperparameter_tables_are_the_papers(cli):
    printed = cli("paper table1 table5 table7 table9")
    for layers in (
        "13-100-100-100-100-2",
        "12-100-100-100-100-1002",
        "25-200-200-200-200-2",
        "17-100-100-100-100-100-100-2",
    ):
        assert layers in printed
    assert "0.001-0.0001-0.00001" in printed


def test_changed_settings_never_write_to_the_papers_folder(cli):
    cli("paper table1 recipe.width=7")
    assert [path.name for path in Path("outputs").iterdir()] == ["paper-modified"]


def test_parallel_jobs_share_the_cores(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 12)
    with fair_share({"_target_": "JoblibLauncher", "n_jobs": 4}, {"data": {"jobs": -1}}) as config:
        assert torch.get_num_threads() == config["data"]["jobs"] == 3


def test_a_record_of_another_run_is_not_reused(tmp_path):
    Record(tmp_path, "one").finish({"error": float("nan")})
    assert Record(tmp_path, "one").metrics["error"] is None
    assert Record(tmp_path, "two").status == "not run"


@pytest.mark.parametrize("overrides", [[], ["noise=0.3"], ["n_train=${n_pod}"]])
def test_a_jobs_config_is_what_hydra_composes(overrides):
    study = Reproduction("paper", None, Path(), overrides)
    for rank in (4, 5):
        job = study.job(experiment="diffusion", model="cvae", noise=0.1, n_pod=rank, seed=2)
        assert job.config == compose([*job.overrides, *overrides])
