"""The labelled objects of other libraries, as columns that have names and rows that have labels."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvae_gprr.core import names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats import alignment
from cvae_gprr.io.reading.formats.alignment import Keys, is_pandas, is_xarray


@dataclass(frozen=True)
class Columns:
    labels: list[str]
    """Empty text for a column without a name."""
    cells: list[Any]
    index: Keys = field(default_factory=dict)
    stated: units.Units = field(default_factory=dict)
    """The units in attributes."""

    @property
    def named(self) -> bool:
        return any(self.labels)

    @property
    def levels(self) -> Keys:
        """Those of the index that can stand for a column."""
        return {
            name: labels
            for name, labels in self.index.items()
            if name and labels is not None and name not in self.labels
        }

    def unit(self, label: str) -> str:
        return units.of(label) or self.stated.get(label, "")

    def with_levels(self, chosen: Sequence[str]) -> "Columns":
        cells = [self.levels[name] for name in chosen]
        return Columns([*chosen, *self.labels], [*cells, *self.cells], self.index, self.stated)

    def rows(self, what: str) -> alignment.Rows:
        return alignment.Rows(self.index, dict(zip(self.labels, self.cells, strict=True)), what)


def columns_of(table: Any, wanted: Sequence[str] = (), rows: Sequence[str] = ()) -> Columns | None:
    """None for a plain array.

    Names may lie along either axis: it is the one with the `wanted` names, or not one of `rows`.
    """
    table = plain(table)
    if isinstance(table, list | tuple) and table and all(map(_is_column, table)):
        by_name = {column.name: column for column in table}
        table = _in_one_order(by_name) if len(by_name) == len(table) else table
    if is_xarray(table):
        return _of_xarray(table, wanted, rows)
    if is_pandas(table):
        if _lists(table.index, wanted, table.ndim) and not _has_any(
            getattr(table, "columns", ()), wanted
        ):
            table = table.to_dict() if table.ndim == 1 else table.T
        elif table.ndim == 1:
            table = table.to_frame(name_of(table.name, ""))
    if is_pandas(table):
        index, items = alignment.keys_of(table)[0], list(table.items())
    elif hasattr(table, "keys") and len(table):
        items = [(key, table[key]) for key in table]
        index = next(
            (keys[0] for _, cell in items if len(keys := alignment.keys_of(cell)) == 1), {}
        )
    else:
        return None
    stated = {name_of(key): unit_in(cell) for key, cell in items}
    return Columns([name_of(key, "") for key, _ in items], [c for _, c in items], index, stated)


def plain(table: Any) -> Any:
    """Records as a dictionary, and the frames of polars and Arrow as those of pandas."""
    if isinstance(table, list | tuple) and not hasattr(table, "_asdict"):
        return _of_records(table) if table and _record(table[0]) is not None else table
    if hasattr(table, "nlevels"):  # An index of pandas.
        return table.to_frame(index=False)
    if is_pandas(table) or is_xarray(table):
        return table
    if (record := _record(table)) is not None:
        return _in_one_order(record)
    library = type(table).__module__.partition(".")[0]
    return table if library in ("builtins", "numpy", "torch") else _of_frame(table)


def as_source(data: Any) -> Any:
    """For `read`: a data frame, something of xarray's, or a dictionary."""
    if isinstance(data, dict) and data and all(map(is_xarray, data.values())):
        try:
            return sys.modules["xarray"].Dataset(data)
        except ValueError as error:
            raise InputError(f"The arrays do not fit together: {error}") from None
    found = plain(data)
    if isinstance(data, list) and isinstance(found, dict):
        import pandas as pd

        return pd.DataFrame(found)
    if is_pandas(found) and found.ndim == 1 and any(found.index.names):
        return found.to_frame(name_of(found.name, "u"))
    return found


def as_named(values: Any, fields: Sequence[str]) -> Any:
    """A Series or DataArray as a table of one field. If there is only one, it needs no name."""
    series = is_pandas(values) and values.ndim == 1 and not _has_any(values.index, fields)
    if not (series or (is_xarray(values) and hasattr(values, "to_dataset"))):
        return values
    name = name_of(values.name, "")
    if not _has_any([name], fields):
        if len(fields) > 1:
            return values
        name = with_unit(units.stem(fields[0]), units.of(name))
    name = with_unit(name, unit_in(values))
    return values.to_frame(name) if series else values.to_dataset(name=name)


def name_of(label: Any, otherwise: str | None = None) -> str:
    """A row of units under the header gives pandas labels such as `("gap", "mm")`."""
    if isinstance(label, tuple) and len(label) == 2 and units.known(units.bare(str(label[1]))):
        return f"{label[0]} [{units.bare(label[1])}]"
    if isinstance(label, tuple) and all(isinstance(part, str) for part in label):
        return str(label)
    return str(label) if isinstance(label, str) or otherwise is None else otherwise


def with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit and not units.of(name) else name


def units_in(table: Any) -> dict[str, str]:
    """Those in the attributes of the arrays of a dictionary or a Dataset."""
    items = table.items() if isinstance(table, Mapping) else ()
    return {name_of(key): unit for key, array in items if (unit := unit_in(array))}


def unit_in(array: Any) -> str:
    """Times since a date have none, as they are read as time stamps."""
    attributes = getattr(array, "attrs", {})
    for key in ("units", "unit", "Units", "Unit", "UNITS"):
        if key in attributes and np.size(attributes[key]) == 1:
            value = np.ravel(attributes[key])[0]
            text = value.decode(errors="replace") if isinstance(value, bytes) else value
            return units.bare(text) if isinstance(text, str) and " since " not in text else ""
    return ""


def split_labelled(array: Any, wanted: Sequence[str], rows: Sequence[str] = ()) -> Any:
    """A DataArray as a Dataset, if the labels along one of its dimensions are names."""
    if not is_xarray(array) or hasattr(array, "data_vars"):
        return array
    dims = [d for d in array.dims if d not in rows and array[d].dtype.kind in "OUT"]
    dims = [d for d in dims if _lists(array[d].values, wanted, array.ndim)] or dims * (
        array.ndim > 1
    )
    if not dims:
        return array
    if len(set(array[dims[-1]].values)) < array.sizes[dims[-1]]:
        raise InputError(f"The labels along {dims[-1]} repeat. Rename one.")
    found = array.to_dataset(dim=dims[-1])
    return found.map(lambda part: part.assign_attrs(array.attrs), keep_attrs=False)


def _of_xarray(table: Any, wanted: Sequence[str], rows: Sequence[str]) -> Columns | None:
    """Variables on different dimensions give all their combinations."""
    table = split_labelled(table, wanted, rows)
    if not hasattr(table, "data_vars"):
        if table.ndim > 1 and not names.matches(name_of(table.name, ""), wanted):
            return None
        own = {name_of(table.name, ""): table}
    else:
        own = dict(table.data_vars) or dict(table.coords)
    every = {str(name): array for name, array in {**table.coords, **own}.items()}
    asked = [names.in_any_unit(name, list(every)) for name in wanted]
    chosen = {name: every[name] for name in asked} if asked and set(asked) <= set(every) else own
    if not chosen:
        return None
    arrays = sys.modules["xarray"].broadcast(*chosen.values())
    index = alignment.merged(alignment.keys_of(arrays[0]), arrays[0].shape)
    stated = {name: unit_in(array) for name, array in every.items()}
    return Columns(list(map(str, chosen)), [a.values.ravel() for a in arrays], index, stated)


def _has_any(labels: Any, wanted: Sequence[str]) -> bool:
    texts = [label for label in labels[:1000] if isinstance(label, str)]
    return any(names.in_any_unit(name, texts) in texts for name in wanted)


def _lists(labels: Any, wanted: Sequence[str], axes: int) -> bool:
    """Whether these labels are names. They are if one row has to give several inputs."""
    several = axes == 1 < len(wanted) and all(isinstance(label, str) for label in labels)
    return several or _has_any(labels, wanted)


def _is_column(item: Any) -> bool:
    return (is_pandas(item) or is_xarray(item)) and item.ndim == 1 and isinstance(item.name, str)


def _record(item: Any) -> Mapping[Any, Any] | None:
    if hasattr(item, "_asdict"):
        return item._asdict()
    if fields := getattr(getattr(item, "dtype", None), "names", None):
        return {name: item[name] for name in fields}
    if is_pandas(item) and item.ndim == 1 and all(isinstance(key, str) for key in item.index):
        return item.to_dict()
    return item if isinstance(item, Mapping) else None


def _of_records(items: Sequence[Any]) -> dict[str, list[Any]]:
    records = [_record(item) or {} for item in items]
    keys = list(dict.fromkeys(key for record in records for key in record))
    if getattr(items[0], "_fields", ())[:1] == ("Index",):  # From pandas' itertuples.
        del keys[0]
    return {key: [record.get(key, np.nan) for record in records] for key in keys}


def _in_one_order(table: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Each Series in a dictionary has labels of its own."""
    series = {key: cell for key, cell in table.items() if len(alignment.keys_of(cell)) == 1}
    if len(series) < 2:
        return table
    first, *others = series
    rows, found = alignment.Rows(alignment.keys_of(series[first])[0]), dict(table)
    for key in others:
        order = alignment.order(alignment.keys_of(series[key])[0], rows, f"{key} and {first}")
        found[key] = series[key].iloc[order] if is_pandas(series[key]) else series[key][order]
    return found


def _of_frame(table: Any) -> Any:
    import narwhals as nw
    import pandas as pd

    def column(series: Any) -> Any:
        values = series.to_numpy()
        words = series.dtype in (nw.Categorical, nw.Enum)
        cells = list(values) if values.ndim > 1 else values
        return pd.Series(cells, name=series.name or None, dtype="category" if words else None)

    if type(table).__name__ in ("RecordBatch", "RecordBatchReader"):  # Narwhals takes only tables.
        table = sys.modules["pyarrow"].table(table)
    found = nw.from_native(table, pass_through=True, allow_series=True)
    if isinstance(found, nw.Series):
        return column(found)
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if isinstance(found, nw.DataFrame):
        return pd.DataFrame({name: column(found[name]) for name in found.columns})
    return table
