"""A fitted model in words."""

import numpy as np

from cvae_gprr.core.snapshots import aligned, describe_case, describe_ranges
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.model import Model

SPIKES_SHOWN = 3


def describe_model(model: Model) -> str:
    return f"{aligned(model_rows(model))}\n\n{describe_fields(model)}"


def describe_fields(model: Model) -> str:
    blocks = []
    for name, field in model.fields.items():
        warning = field_warning(name, field.summary)
        blocks.append(
            f"Field {name}\n{aligned(field_rows(model, name))}" + (warning and f"\n{warning}")
        )
    return "\n\n".join(blocks)


def model_rows(model: Model) -> dict[str, str]:
    about, settings = model.about, model.about["settings"]
    points = model.coordinate_scaler
    return {
        "fitted with": f"model={settings['model']}, recipe={settings['recipe']['name']}, "
        f"seed={settings['seed']}",
        "snapshots": f"{about['snapshots']:,}",
        "points": f"{len(model.points):,}" + ("" if about["shared_points"] else " or fewer"),
        "parameters": model.describe_parameters(),
        "coordinates": describe_ranges(
            model.coordinate_names, points.low.numpy(), points.high.numpy()
        ),
        "missing values": f"{about['missing']:,}",
    }


def field_rows(model: Model, name: str) -> dict[str, str]:
    summary = model.fields[name].summary
    steps = f", {summary['steps']:,} steps" if summary["steps"] else ""
    rows = {"model": f"{summary['model']}, rank {summary['rank']}{steps}"}
    if "reason" in summary:
        rows["chosen because"] = summary["reason"]
    if "noise" in summary:
        rows["estimated noise"] = f"{summary['noise']:.3g} (standard deviation)"
        if summary.get("run_noise", 0) > 0.3 * summary["noise"]:
            rows["estimated noise"] += (
                f", of which {summary['run_noise']:.3g} belongs to whole runs"
            )
    if "field_error" in summary:
        rows["field error"] = (
            f"{summary['field_error']:.3g} (estimated rms on held-out runs, without noise)"
        )
    if held := summary.get("held_out"):
        rows["held-out error"] = (
            f"{held['error']:.3g} (relative, noise included, {held['snapshots']} snapshots); "
            f"the mean field gives {held['mean_field_error']:.3g}"
        )
        rows["coverage"] = f"{held['coverage']:.1%} of held-out readings lie in the 95% bands"
    return rows | _left_out(model, summary["left_out"]) if "left_out" in summary else rows


def _left_out(model: Model, found: Tree) -> dict[str, str]:
    rows = {}
    if runs := [model.describe_case(row) for row in found["runs"]]:
        rows["bad runs"] = f"{len(runs)} left out, which the others contradict: {'; '.join(runs)}"
    if count := len(found["spike_values"]):
        places = model.coordinate_scaler.restore(found["spike_coordinates"][:SPIKES_SHOWN])
        examples = [
            f"{value:.4g} at {describe_case(model.coordinate_names, place, {})} "
            f"in the run {model.describe_case(row)}"
            for value, place, row in zip(
                found["spike_values"], places, found["spike_parameters"], strict=False
            )
        ]
        runs_hit = len(np.unique(found["spike_parameters"], axis=0))
        more = "; ..." * (count > SPIKES_SHOWN)
        rows["spikes"] = f"{count:,} left out, from {runs_hit:,} runs: {'; '.join(examples)}{more}"
    if rows:
        rows["to keep these"] = "pass --keep-outliers, or robust=False"
    return rows


def field_warning(name: str, summary: Tree) -> str:
    held = summary.get("held_out")
    if not held or held["beats_mean_field"]:
        return ""
    return (
        f"Warning: the surrogate of {name} is no better than the mean field. The parameters "
        "explain little of it, or there are too few snapshots."
    )
