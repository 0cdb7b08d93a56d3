"""The report of a fit: one HTML file that needs no other. `page/` holds what runs in it."""

import base64
import gzip
import math
from collections.abc import Mapping
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from cvae_gprr.core import metrics
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.model import Model
from cvae_gprr.report import summary
from cvae_gprr.report.evidence import evidence
from cvae_gprr.report.explorer import explorer
from cvae_gprr.report.verdict import verdict, warnings

SCRIPTS = ("shapes", "graph", "plots", "controls", "explorer", "checks", "main")


def write_report(model: Model, path: Path, shares: Mapping[str, Mapping[str, float]]) -> None:
    """`shares` holds, for any of the fields, the total Sobol index of each parameter."""
    try:
        live, limits = explorer(model)
    except InputError as error:
        live, limits = {}, [f"The field cannot be drawn here. {error}"]
    data = {
        "parameters": _parameters(model),
        "coordinates": list(model.coordinate_names),
        "coordinate_centres": model.coordinate_scaler.centre.tolist(),
        "coordinate_spreads": model.coordinate_scaler.spread.tolist(),
        "z95": metrics.Z95,
        "levels": metrics.LEVELS,
        "fields": [evidence(model, name) for name in model.fields],
        "explorer": live or None,
    }
    fields = [
        {
            "name": name,
            "verdict": verdict(model, name, shares.get(name)),
            "rows": summary.field_rows(model, name),
            "warnings": warnings(model, name),
        }
        for name in model.fields
    ]
    arrays: dict[tuple[str, bytes], int] = {}
    encoded = _encoded(data, arrays)
    page = _template().render(
        rows=summary.model_rows(model) | summary.shape_rows(model),
        notes=model.about.notes,
        fields=fields,
        held_out=all(field.summary.held_out for field in model.fields.values()),
        limits=limits,
        data={"tree": encoded, "arrays": [[kind, _text(content)] for kind, content in arrays]},
    )
    write_text(path, page)


def _parameters(model: Model) -> list[Tree]:
    names, found = model.parameter_names, []
    for i, (name, low, high) in enumerate(zip(names, *model.parameter_ranges(), strict=True)):
        log = np.sign(low) == np.sign(high) != 0 and model.spans_decades[i]
        entry = {"name": name, "low": low, "high": high, "log": log}
        found.append(entry | {"words": model.levels.get(name)})
    return found


def _encoded(item: Any, arrays: dict[tuple[str, bytes], int]) -> Any:
    """As JSON holds it. An array becomes its place among `arrays`, where equal ones stand once."""
    if isinstance(item, np.ndarray):
        kind = "i4" if item.dtype.kind in "iu" else f"f{item.itemsize}"
        place = arrays.setdefault((kind, item.astype(f"<{kind}").tobytes()), len(arrays))
        return {"array": place, "shape": item.shape}
    if isinstance(item, dict):
        return {key: _encoded(value, arrays) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_encoded(value, arrays) for value in item]
    item = item.item() if isinstance(item, np.generic) else item
    return None if isinstance(item, float) and not math.isfinite(item) else item


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()


@cache
def _template() -> jinja2.Template:
    folder = resources.files(__package__) / "page"
    library = (resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    constants = {
        "plotly": _text(gzip.compress(library, 3, mtime=0)),
        "plotly_notice": library[: library.index(b"*/") + 2].decode(),
        "script": "\n".join((folder / f"{name}.js").read_text("utf-8") for name in SCRIPTS),
    }
    environment = jinja2.Environment(autoescape=True)
    return environment.from_string((folder / "report.html").read_text("utf-8"), constants)
