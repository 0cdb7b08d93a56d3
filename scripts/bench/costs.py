"""The page's sections on time and memory."""

from typing import Any

import pandas as pd

from cvae_gprr.paper.tables import markdown


class Table(str):
    """Markdown that remembers its rows, for the summary to count."""

    rows: list[dict[str, Any]]


def table(rows: list[dict[str, Any]]) -> Table:
    text = Table(markdown(pd.DataFrame(rows).fillna("")))
    text.rows = rows
    return text


def met(condition: Any) -> str:
    return "yes" if condition else "**no**"


def release(seconds: dict[str, dict[str, float]]) -> list[str]:
    times = pd.DataFrame(seconds).T
    ratios = times.now / times.release
    return [
        "## Time against release 2d64e8a",
        f"`Surrogate().fit` on two cores, the two versions in turn, on {len(times)} cases "
        f"([release.json](release.json)): {times.now.sum():,.0f} s against "
        f"{times.release.sum():,.0f} s. By case the ratio is {ratios.min():.2f} to "
        f"{ratios.max():.2f}, with a median of {ratios.median():.2f}.",
    ]


def speed(found: dict[str, Any]) -> list[str]:
    def row(name: str, ours: float, other: float, unit: str, least: float | None) -> dict[str, str]:
        times = {"Ours": f"{ours:.3g} {unit}", "Reference": f"{other:.3g} {unit}"}
        return {
            "Task and reference": name,
            **times,
            "Speed-up": f"{other / ours:.2f}",
            "Target": f"{least or ''}",
            "Met": met(other / ours >= least) if least else "",
        }

    steps, gp, predict = found["training_step"], found["gp_stage"], found["prediction"]
    machine = found["environment"]
    solver = min((key for key in ("skfem_ms", "dolfinx_ms") if key in predict), key=predict.get)
    rows = [
        row(
            f"Paper's step, 4 x {width}; a plain indexed loop",
            steps[width]["ours_ms"],
            steps[width]["textbook_ms"],
            "ms",
            None,
        )
        for width in steps
    ]
    rows.append(row("20 GPs on 600 snapshots; SciPy", gp["ours_s"], gp["scipy_s"], "s", 0.5))
    solve = f"a solve with {solver.removesuffix('_ms')}"
    solve += ", the faster back end" * ("dolfinx_ms" in predict)
    rows += [
        row(f"Mean on 101 x 101 points, {how}; {solve}", predict[key], predict[solver], "ms", least)
        for how, key, least in (
            ("by `predict`", "mean_only_ms", 50),
            ("by ONNX", "onnx_ms", 100),
            ("per field in a batch of 1,000", "batch_ms", 200),
        )
    ]
    shares = " and ".join(f"{step['products_ms'] / step['ours_ms']:.0%}" for step in steps.values())
    peaks = " and ".join(f"{mb:,} MB ({name})" for name, mb in found["paper_run_memory_mb"].items())
    return [
        "## Speed",
        f"Processor: {machine['hardware']}. PyTorch {machine['versions']['torch']}.",
        table(rows),
        f"The two steps run at {shares} of the rate of bare matrix products. The model is the "
        f"default one for diffusion ({predict['model']}), whose table has {predict['rank']} rows. "
        f"The bare product with it takes {predict['product_ms']:.2g} ms, and "
        f"{predict['batch_product_ms']:.2g} ms per field in the batch. The first call on a new "
        f"mesh takes {predict['mean_only_new_mesh_ms']:.3g} ms. The ONNX file is within "
        f"{predict['onnx_error']:.1e} of the field's deviation from `predict`. The paper's largest "
        "runs, with few steps and "
        f"draws, peak at {peaks} (target: 2 GB).",
    ]


def scale(fits: dict[str, Any]) -> list[str]:
    million, base = fits["a million points"], fits["paper"]["seconds"]
    rows = [
        {
            "Snapshots": f"{fit['snapshots']:,}",
            "Points": f"{fit['points']:,}",
            "Fit (processor s)": f"{fit['seconds']:.0f}",
            "Relative time": f"{fit['seconds'] / base:.1f}",
            "Peak memory (MB)": f"{fit['memory_mb']:,}",
            "Error": f"{fit['error']:.3g}",
        }
        for fit in fits.values()
        if fit is not million
    ]
    return [
        "## Scale",
        "`Surrogate()` on a noisy Gaussian bump with three parameters, on one thread.",
        table(rows),
        f"Predicting a million points with both deviations takes {million['seconds']:.0f} s and "
        f"peaks at {million['memory_mb']:,} MB (target: 1 GB).",
    ]


def reading(record: dict[str, Any]) -> list[str]:
    few, many = record["values"]
    ratios = ", ".join(f"{name} {one['ratio']:.1f}" for name, one in record["formats"].items())
    return [f"Reading {many:,} values takes this many times as long as {few:,}: {ratios}."]
