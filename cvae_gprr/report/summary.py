"""A fitted model in words."""

import numpy as np

from cvae_gprr.core.records import LeftOut
from cvae_gprr.core.snapshots import aligned, describe_case, describe_ranges
from cvae_gprr.model.model import Model
from cvae_gprr.model.shape import Outline
from cvae_gprr.model.shaped import Shaped
from cvae_gprr.report.verdict import omissions, warnings

SPIKES_SHOWN = 3


def describe_model(model: Model) -> str:
    return f"{aligned(model_rows(model))}\n\n{describe_fields(model)}"


def describe_fields(model: Model) -> str:
    blocks = [f"Shapes\n{aligned(shapes)}"] if (shapes := shape_rows(model)) else []
    for name in model.fields:
        rows = aligned(field_rows(model, name))
        blocks.append("\n".join([f"Field {name}", rows, *warnings(model, name)]))
    return "\n\n".join(blocks)


def model_rows(model: Model) -> dict[str, str]:
    about, settings = model.about, model.about.settings
    points = model.coordinate_scaler
    return {
        "fitted with": f"model={settings['model']}, recipe={settings['recipe']['name']}, "
        f"seed={settings['seed']}",
        "snapshots": f"{about.snapshots:,}"
        + ("" if about.fidelity is None else f" of fidelity {about.fidelity:g}")
        + (f", in {about.groups:,} groups" if about.groups else ""),
        "points": f"{len(model.points):,}" + ("" if about.shared_points else " or fewer"),
        "parameters": model.describe_parameters(),
        "coordinates": describe_ranges(model.coordinate_names, points.low, points.high),
        **({"inputs": ", ".join(model.input_points)} if model.input_points else {}),
        **(
            {"units": ", ".join(f"{k} in {u}" for k, u in about.units.items())}
            if about.units
            else {}
        ),
        "missing values": f"{about.missing:,}",
    }


def shape_rows(model: Model) -> dict[str, str]:
    rows = {}
    if isinstance(model, Shaped) and isinstance(model.shape, Outline):
        rows["method"] = "the distance to the boundary is an input, so a prediction needs a mesh"
    elif isinstance(model, Shaped) and model.motion:
        rows["method"] = "a common mesh, which the parameters move"
        rows["boundary error"] = (
            f"{model.motion.error:.2g} cells, at the worst place of a typical held-out run"
            + ". Give each design's mesh for a closer answer" * (model.motion.error > 1)
        )
    elif isinstance(model, Shaped):
        rows["method"] = "a common mesh, whose boundary is an input, so a prediction needs a mesh"
    return rows | ({"meshes": model.about.unmatched} if model.about.unmatched else {})


def field_rows(model: Model, name: str) -> dict[str, str]:
    summary, log = model.fields[name].summary, model.fields[name].log
    steps = f", {summary.steps:,} steps" if summary.steps else ""
    rows = {"model": f"{summary.model}, rank {summary.rank}{steps}"}
    if log:
        rows["scale"] = "logarithmic, so the noise and the field error are shares of the value"
    if summary.reason:
        rows["chosen because"] = summary.reason
    if summary.noise is not None:
        rows["estimated noise"] = f"{summary.noise:.3g} (standard deviation)"
        if summary.run_noise > 0.3 * summary.noise:
            rows["estimated noise"] += f", of which {summary.run_noise:.3g} belongs to whole runs"
    if summary.field_error is not None:
        rows["field error"] = (
            f"{summary.field_error:.3g} (estimated rms on held-out runs, without noise)"
        )
    if held := summary.held_out:
        unit = "groups" if model.about.groups else "runs"
        ends = " to ".join(f"{x:.2g}" for x in held.error_range)
        rows["held-out error"] = (
            f"{held.error:.3g} ({ends and f'likely {ends}; '}relative, noise included, "
            f"{held.snapshots} snapshots); the mean field gives {held.mean_field_error:.3g}"
        )
        rows["coverage"] = f"{held.coverage:.1%} of held-out readings lie in the 95% bands"
        if ends := " to ".join(f"{x:.0%}" for x in held.coverage_range):
            rows["coverage"] += f"; expect {ends} on {held.batch} new {unit}"
        if helped := model.fields[name].cheaper:
            rows["cheaper runs"] = helped.describe(held.error)
        if omitted := omissions(summary):
            rows["not counted"] = f"these scores leave out {omitted}"
    return rows | _left_out(model, summary.left_out, log) if summary.left_out else rows


def _left_out(model: Model, found: LeftOut, log: bool) -> dict[str, str]:
    rows = {}
    if runs := [model.describe_case(row) for row in found.runs]:
        rows["bad runs"] = f"{len(runs)} left out, which the others contradict: {'; '.join(runs)}"
    if count := len(found.spike_values):
        places = model.coordinate_scaler.restore(found.spike_coordinates[:SPIKES_SHOWN])
        examples = [
            f"{np.exp(value) if log else value:.4g} at "
            f"{describe_case(model.coordinate_names, place, {})} "
            f"in the run {model.describe_case(row)}"
            for value, place, row in zip(
                found.spike_values, places, found.spike_parameters, strict=False
            )
        ]
        runs_hit = len(np.unique(found.spike_parameters, axis=0))
        more = "; ..." * (count > SPIKES_SHOWN)
        rows["spikes"] = f"{count:,} left out, from {runs_hit:,} runs: {'; '.join(examples)}{more}"
    if rows:
        rows["to keep these"] = "pass --keep-outliers, or robust=False"
    return rows
