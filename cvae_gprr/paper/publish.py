"""Write a reproduction's tables, figures and page from its run records."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.paper import figures, page, tables
from cvae_gprr.paper.reproduction import Reproduction
from cvae_gprr.problems import cavity, datasets
from cvae_gprr.report import drawing
from cvae_gprr.study import experiments

HYPERPARAMETER_TABLES = {
    "table1": "morlet",
    "table5": "diffusion",
    "table7": "p_laplacian",
    "table9": "cavity",
}
RESULT_COLUMNS = "table experiment model field noise n_pod n_train grid paper_error error seed"


def publish(study: Reproduction, targets: Sequence[str]) -> dict[str, str]:
    """Every table is rebuilt, and the figures among `targets`. Returns each target as text."""
    results = study.results()
    write_text(study.folder / "results.csv", results[RESULT_COLUMNS.split()].to_csv(index=False))
    rendered = {}
    for number in range(1, 11):
        name = f"table{number}"
        if name in HYPERPARAMETER_TABLES:
            job = study.job(experiment=HYPERPARAMETER_TABLES[name])
            table = tables.hyperparameters(number, job.config, _inputs(job.config))
        else:
            table = tables.errors(
                number, experiments.declared(name), results[results.table == number]
            )
        rendered[name] = tables.write(table, study.folder / "tables")
    shown = {name: _draw(study, name) for name in experiments.figure_names() if name in targets}

    timing_file = study.folder / "timing.json"
    timing = json.loads(timing_file.read_bytes()) if timing_file.exists() else None
    records = {
        job.record.name: job.record
        for name in experiments.table_names()
        for job in study.jobs(name)
    }
    titles = {name: experiments.declared(name)["title"] for name in experiments.figure_names()}
    text = page.render(study, results, list(records.values()), rendered, titles, timing)
    write_text(study.folder / "README.md", text)
    shown |= rendered | {"timing": page.timing_table(timing)}
    return {name: shown[name] for name in targets}


def _draw(study: Reproduction, name: str) -> str:
    spec, jobs = experiments.declared(name), study.figure_jobs(name)
    if any(job.record.status != "done" for job in jobs):
        return f"{name}: not drawn, since its runs have not all finished."
    if bare := [job.record.folder for job in jobs if not job.record.has_pictures]:
        return f"{name}: not drawn, since {bare[0]} keeps no predictions. Delete it to train again."
    config = datasets.DataConfig(**study.job(experiment=spec["experiment"]).config["data"])
    try:
        truth = _truth(config, spec, study.figure_seed)
    except InputError as error:
        return f"{name}: not drawn. {error}"
    runs = [figures.Run(job.config, job.record.pictured(), job.record.loss()) for job in jobs]
    figure = getattr(figures, spec["draw"])(figures.Material(truth, runs, spec.get("field")))
    if config.name == "cavity" and not config.published:
        figure.suptitle("Synthetic stand-in, NOT the published cavity data")
    path = study.folder / "figures" / f"{name}.png"
    drawing.save(figure, path)
    return f"{name}: {path}"


def _truth(config: datasets.DataConfig, spec: dict[str, Any], seed: int) -> Snapshots:
    """Noise-free fields are solved or read again: the records hold none of the data."""
    if config.name == "cavity":
        dataset = datasets.load(config, n_train=0, seed=seed)
        rows = spec.get("training_rows")
        return dataset.pool.select(np.array(rows)) if rows else dataset.pictured
    parameters = spec.get("parameters", datasets.SOLVED[config.name].PICTURED)
    return datasets.solve(config, np.array(parameters, dtype=float))


def _inputs(config: dict[str, Any]) -> tuple[int, int, int]:
    """The counts of parameters, coordinates and training points."""
    data = datasets.DataConfig(**config["data"])
    problem = datasets.SOLVED.get(data.name, cavity)
    return len(problem.PARAMETERS), 1 if data.name == "morlet" else 2, data.coarse_points
