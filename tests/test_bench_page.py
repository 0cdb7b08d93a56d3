"""The benchmarks' page says what the measurements beside it say."""

import json
import shutil
from pathlib import Path

import pandas as pd
from conftest import ROOT

from scripts.bench import page

COMMITTED = ROOT / "outputs" / "benchmarks"


def copied():
    return Path(shutil.copytree(COMMITTED, "copy", ignore=shutil.ignore_patterns("runs", "*.md")))


def test_the_committed_page_is_up_to_date():
    page.write(folder := copied())
    assert (folder / "README.md").read_text() == (COMMITTED / "README.md").read_text()


def test_a_case_that_misses_a_target_is_named():
    folder = copied()
    runs = pd.read_csv(folder / "accuracy.csv")
    runs.loc[runs.case == "white u", "coverage"] = 0.5
    runs.to_csv(folder / "accuracy.csv", index=False)
    page.write(folder)
    assert "white (50.00%)" in (folder / "README.md").read_text()


def test_the_summary_names_a_miss_of_any_section():
    folder, name = copied(), "Error over that of a fit in memory"
    found = json.loads((folder / "large.json").read_text())
    assert name not in (COMMITTED / "README.md").read_text().split("## Accuracy")[0]
    found["in memory"]["error"] /= 2
    (folder / "large.json").write_text(json.dumps(found))
    page.write(folder)
    assert name in (folder / "README.md").read_text().split("## Accuracy")[0]
