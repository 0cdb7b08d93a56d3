"""What a Python caller passes as parameters or coordinates, as a table in the model's order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.parts import numbers_in
from cvae_gprr.core.snapshots import from_arrays, real_array
from cvae_gprr.io.data import Data
from cvae_gprr.io.queries import in_order


def labels_of(table: Any) -> list[str] | None:
    labels = list(table.keys()) if hasattr(table, "keys") else []
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def as_data(
    read: Callable[..., Data],
    data: Any,
    parameters: Any,
    coordinates: Any,
    values: Any,
    labels: dict[str, Any],
) -> Data:
    """The arguments of `fit` or `evaluate`, whichever way they were given."""
    if isinstance(data, Data):
        return data
    if data is not None and (parameters is not None or values is None):
        return read(data, parameters=parameters, coordinates=coordinates, values=values, **labels)
    parameters = data if parameters is None else parameters
    own = labels_of(parameters), labels_of(coordinates), None
    given = [labels.get(f"{kind}_names") for kind in ("parameter", "coordinate", "field")]
    chosen: list[Any] = [b if a is None else a for a, b in zip(given, own, strict=True)]
    snapshots = from_arrays(parameters, coordinates, values, *chosen)
    return Data(snapshots, (), {"field_axis": np.ndim(values) == 3}, chosen[0] is not None)


def as_table(what: str, table: Any, wanted: Sequence[str]) -> np.ndarray:
    if columns := _columns(what, table, wanted):
        table = np.column_stack(np.broadcast_arrays(*(real_array(what, c) for c in columns)))
    return np.ascontiguousarray(in_order(what, real_array(what, table), wanted))


def as_tensor(what: str, table: Any, wanted: Sequence[str]) -> torch.Tensor:
    """`as_table`, through which gradients reach every tensor in `table`."""
    try:
        if columns := _columns(what, table, wanted):
            tensor = torch.column_stack(
                torch.broadcast_tensors(*(_tensor(what, c) for c in columns))
            )
        else:
            tensor = _tensor(what, table)
    except RuntimeError as error:
        raise InputError(f"The shapes in {what} do not fit together: {error}") from None
    shape = in_order(what, numbers_in(tensor), wanted).shape
    tensor = torch.atleast_2d(tensor)
    return tensor if tensor.shape == shape else tensor.T


def _columns(what: str, table: Any, wanted: Sequence[str]) -> list[Any]:
    labels = labels_of(table)
    return (
        [table[labels[i]] for i in names.locate(wanted, labels, what, "column")] if labels else []
    )


def _tensor(what: str, item: Any) -> torch.Tensor:
    if isinstance(item, torch.Tensor):
        return item.cpu().double()
    if _holds_tensor(item):
        return torch.stack([_tensor(what, part) for part in item])
    return torch.tensor(np.array(real_array(what, item), order="C"), device="cpu")


def _holds_tensor(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return any(map(_holds_tensor, item))
    return isinstance(item, torch.Tensor)
