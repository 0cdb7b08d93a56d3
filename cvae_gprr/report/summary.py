"""A fitted model in words."""

from collections.abc import Sequence

from cvae_gprr.io.tree import Tree
from cvae_gprr.model import Model
from cvae_gprr.scaling import Scaler
from cvae_gprr.snapshots import describe_ranges


def describe_model(model: Model) -> str:
    about, settings = model.about, model.about["settings"]
    rows = {
        "fitted with": f"model={settings['model']}, recipe={settings['recipe']['name']}, "
        f"seed={settings['seed']}",
        "snapshots": f"{about['snapshots']:,}",
        "points": f"{len(model.points):,}" + ("" if about["shared_points"] else " or fewer"),
        "parameters": _ranges(model.parameter_names, model.parameter_scaler),
        "coordinates": _ranges(model.coordinate_names, model.coordinate_scaler),
        "missing values": f"{about['missing']:,}",
    }
    return (
        "\n".join(f"  {key:<17}{text}" for key, text in rows.items())
        + f"\n\n{describe_fields(model)}"
    )


def describe_fields(model: Model) -> str:
    blocks = []
    for name, fitted in model.fields.items():
        lines = [f"  {key:<17}{text}" for key, text in field_rows(fitted.summary).items()]
        blocks.append(
            "\n".join(
                [f"Field {name}", *lines, *(f"  {w}" for w in field_warnings(name, fitted.summary))]
            )
        )
    return "\n\n".join(blocks)


def field_rows(summary: Tree) -> dict[str, str]:
    steps = f", {summary['steps']:,} steps" if summary["steps"] else ""
    rows = {"model": f"{summary['model']}, {summary['rank']} latents{steps}"}
    if "reason" in summary:
        rows["chosen because"] = summary["reason"]
    if "noise" in summary:
        rows["estimated noise"] = f"{summary['noise']:.3g} (standard deviation)"
    if "field_error" in summary:
        rows["field error"] = (
            f"{summary['field_error']:.3g} (estimated root mean square, noise aside)"
        )
    if held := summary.get("held_out"):
        rows["held-out error"] = (
            f"{held['error']:.3g} (relative, noise included, {held['snapshots']} snapshots); "
            f"the mean field gives {held['mean_field_error']:.3g}"
        )
        rows["coverage"] = f"{held['coverage']:.1%} of held-out readings lie in the 95% bands"
    return rows


def field_warnings(name: str, summary: Tree) -> list[str]:
    held = summary.get("held_out")
    if held and not held["beats_mean_field"]:
        return [no_better(name)]
    return []


def no_better(name: str) -> str:
    return (
        f"Warning: the surrogate of {name} is no better than the mean field. The parameters explain "
        "little of it, or there are too few snapshots."
    )


def _ranges(names: Sequence[str], scaler: Scaler) -> str:
    return describe_ranges(names, scaler.low.tolist(), scaler.high.tolist())
