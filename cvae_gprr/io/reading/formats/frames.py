"""Tables whose columns have types: data frames and Parquet files."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cvae_gprr.core import limits
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats.kinds import as_array
from cvae_gprr.io.reading.formats.objects import name_of
from cvae_gprr.io.reading.named_arrays import (
    COMPONENT,
    ROW,
    Array,
    EmptyError,
    Log,
    Request,
    Role,
    Table,
    TextOptions,
)


class Frame(Table):
    def __init__(
        self,
        where: str,
        names: Sequence[str],
        column: Callable[[int], Any],
        options: TextOptions,
        log: Log,
        sizes: Sequence[int] | None = None,
    ) -> None:
        self.where, self.names, self._column, self._sizes = where, names, column, sizes
        self._options, self._log = options, log

    def head(self, index: int) -> list[str]:
        return [str(cell) for cell in list(self._column(index)[:100])]

    def read(self, requests: Sequence[Request]) -> list[Array]:
        if self._sizes:
            sizes = [self._sizes[index] for index, role in requests if role == "value"]
            limits.check_shape(self.where, [sum(sizes)])
        return [self._one(*request) for request in requests]

    def _one(self, index: int, role: Role) -> Array:
        name = self.names[index]
        what = f"{self.where}, column {name!r}"
        array = as_array(what, self._column(index), role, self._options, self._log)
        if not len(array.values):
            raise EmptyError(f"{self.where} has no rows of numbers.")
        return replace(
            array,
            name=name,
            dims=(ROW, COMPONENT)[: array.values.ndim],
            place=lambda i: f"{self.where}, row {i + 1}, column {name!r}",
        )


def open_frame(frame: Any, options: TextOptions, log: Log) -> Frame:
    """Levels of the index that have names count as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    labels = [*frame.columns, *levels]
    width = frame.shape[1]

    def column(i: int) -> Any:
        return frame.iloc[:, i] if i < width else frame.index.get_level_values(labels[i])

    return Frame("The data frame", list(map(name_of, labels)), column, options, log)


def open_parquet(path: Path, options: TextOptions, log: Log) -> Frame:
    parquet = files.optional("pyarrow.parquet", "parquet")
    with files.reading(path, "Parquet"):
        about = parquet.read_metadata(path)
        names = about.schema.to_arrow_schema().names
        sizes, unpacked = dict.fromkeys(names, 0), 0
        for group in map(about.row_group, range(about.num_row_groups)):
            for chunk in map(group.column, range(group.num_columns)):
                name = chunk.path_in_schema
                name = name if name in sizes else name.rpartition(".list.")[0]
                sizes[name] = sizes.get(name, 0) + chunk.num_values
                unpacked += chunk.total_uncompressed_size
    limits.check_bytes(path, unpacked)

    def column(i: int) -> Any:
        limits.check_shape(f"{path}:{names[i]}", [sizes[names[i]]])
        with files.reading(path, "Parquet"), parquet.ParquetFile(path, metadata=about) as file:
            return file.read([names[i]]).column(names[i]).to_pandas()

    return Frame(str(path), names, column, options, log, [sizes[name] for name in names])
