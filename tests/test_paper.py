from pathlib import Path

import pandas as pd
import pytest
import torch
from conftest import DATA, ROOT

from cvae_gprr import ConvergenceError
from cvae_gprr.paper.reproduction import Reproduction
from cvae_gprr.study import experiments, run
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
    rebuilt = Reproduction("paper", committed.seed.unique().tolist(), folder).results()
    assert committed.error.count() > 0
    pd.testing.assert_series_equal(rebuilt.error, committed.error)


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
