"""`read`: a user's data, in whichever of the supported forms, as snapshots."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cvae_gprr.io import files
from cvae_gprr.io.data import Data
from cvae_gprr.io.rows import TextOptions
from cvae_gprr.io.sources import Source, read_snapshots

if TYPE_CHECKING:
    from cvae_gprr.model.model import Model

ROLES = ("parameters", "coordinates", "values")


def read(data: Any = None, **options: Any) -> Data:
    """Read snapshots. The options are the flags of `cvae-gprr fit`."""
    given = {role: options.pop(role, None) or [] for role in ROLES}
    roles = {role: x.split(",") if isinstance(x, str) else list(x) for role, x in given.items()}
    text = TextOptions(*(options.pop(key, None) for key in ("encoding", "decimal", "missing")))
    loaded = read_snapshots(Source(data and os.fspath(data), **roles, **options, text=text))
    kept = {k: v for k, v in roles.items() if not any(files.split_key(x)[0].is_file() for x in v)}
    about: dict[str, Any] = {"source": {**kept, **options, "missing": text.missing}}
    if loaded.mesh is not None:
        about["mesh"] = loaded.mesh.to_tree()
    return Data(loaded.snapshots, loaded.notes, about, loaded.named_parameters)


def read_like(model: "Model", data: Any, options: Mapping[str, Any]) -> Data:
    labels = model.parameter_names, model.coordinate_names, list(model.fields)
    defaults = {**dict(zip(ROLES, labels, strict=True)), **model.about.get("source", {})}
    if data is None:
        defaults |= dict.fromkeys(ROLES, ())
    return read(data, **defaults | {k: v for k, v in options.items() if v is not None})
