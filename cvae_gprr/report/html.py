"""The report of a fit: one HTML file that needs no other."""

import base64
import textwrap
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure

from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.model import Model
from cvae_gprr.report import drawing, summary


def write_report(model: Model, path: Path) -> None:
    fields = [
        {
            "name": name,
            "rows": summary.field_rows(model, name),
            "warning": summary.field_warning(name, field.summary),
            "pictures": _pictures(model, name),
        }
        for name, field in model.fields.items()
    ]
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
    page = environment.get_template("report.html").render(
        rows=summary.model_rows(model),
        notes=model.about.get("notes", []),
        fields=fields,
        held_out=all("held_out" in field.summary for field in model.fields.values()),
    )
    write_text(path, page)


def _pictures(model: Model, name: str) -> dict[str, str]:
    fit = model.fields[name].summary
    if "held_out" not in fit:
        return {"POD spectrum and loss": _encoded(_diagnostics(fit))}
    pictures = {"POD spectrum, loss and calibration": _encoded(_diagnostics(fit))}
    if len(model.points) > 1:
        pictures["Best and worst held-out snapshots"] = _encoded(_cases(model, name))
    return pictures


def _encoded(figure: Figure) -> str:
    return base64.b64encode(drawing.png(figure)).decode()


def _diagnostics(fit: Tree) -> Figure:
    figure, ((spectrum, loss, *rest),) = drawing.grid(1, 2 + ("held_out" in fit), (4.4, 3.4))
    values = np.maximum(fit["spectrum"], 1e-9 * fit["spectrum"][0] or 1e-9)
    modes, rank = np.arange(1, len(values) + 1), fit["rank"]
    spectrum.loglog(modes, values, ".-", color="0.6", label="all modes")
    spectrum.loglog(modes[:rank], values[:rank], "o", ms=4, label="used as latents")
    spectrum.set(title="POD spectrum", xlabel="mode", ylabel="singular value")
    if len(modes) <= 20:  # The labels of a short logarithmic axis run into one another.
        spectrum.set(xscale="linear", xticks=modes[:: 1 + len(modes) // 10])
    spectrum.legend(fontsize="small")
    loss.set(title="Loss", xlabel="step", ylabel="mean loss")
    if len(fit["history"]):
        loss.plot(*fit["history"].T)
        loss.set_yscale("log" if fit["history"][:, 1].min() > 0 else "linear")
    else:
        loss.text(0.5, 0.5, "POD + GP trains no network", ha="center")
        loss.set_axis_off()
    for panel in rest:
        drawing.calibration_panel(panel, {"held-out readings": fit["held_out"]["calibration"]})
        panel.set_title("Calibration")
    return figure


def _cases(model: Model, name: str) -> Figure:
    figure = Figure((13.2, 6.2), layout="constrained")
    cases = model.fields[name].summary["held_out"]["cases"]
    for row, which in zip(
        figure.subfigures(2, squeeze=False)[:, 0], ("best", "worst"), strict=True
    ):
        case = cases[which]
        points = model.coordinate_scaler.restore(case["scaled_coordinates"])
        drawing.snapshot_row(
            row.subplots(1, 4), points, model.coordinate_names, name, case["readings"], "readings"
        )
        label = drawing.plain(textwrap.shorten(model.describe_case(case["scaled_parameters"]), 110))
        row.suptitle(f"{which.capitalize()}: relative error {case['error']:.3g} at {label}")
    return figure
