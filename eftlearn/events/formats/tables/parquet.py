"""Parquet files, of which only the columns that are used are read."""

import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.formats.table import Table
from eftlearn.events.observables.particles import Jagged, Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, chunk_size

_LAST_BYTES = (b"PAR1", b"PARE")  # of a complete file, plain or encrypted
_BUFFER_BYTES = 2**16  # without a buffer, pyarrow loads a column of a whole row group at once
_CHUNKS_AT_ONCE = 10  # times the usual number of events, since nothing is parsed


class Parquet(Table):
    format = "Parquet"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        _require_complete(path)
        self._arrow = import_extra("pyarrow", "parquet")
        parquet = import_extra("pyarrow.parquet", "parquet")
        self._file = parquet.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        schema = self._file.schema_arrow
        self.names = schema.names
        self.numeric = [column.name for column in schema if self._is_number(column.type)]

    def _is_number(self, kind: Any) -> bool:
        types = self._arrow.types
        return types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind) or types.is_decimal(kind)

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        size = chunk_size(len(self.names) + len(self.weights), _CHUNKS_AT_ONCE * CHUNK_EVENTS)
        for group in range(self._file.num_row_groups):
            n_rows = self._file.metadata.row_group(group).num_rows
            readers = self._readers(group, size)
            for number, start in enumerate(range(0, n_rows, size)):
                makers = {name: partial(self._column, name, batches, number) for name, batches in readers.items()}
                yield min(size, n_rows - start), Lazy(makers)

    def _readers(self, group: int, size: int) -> dict[str, "_Batches"]:
        """Asking for a column takes a time that grows with the number of all, so the weights share one reader."""
        weight_columns = self.weight_columns()
        of_weights = _Batches(self._file, group, size, list(weight_columns))
        return {
            name: of_weights if name in weight_columns else _Batches(self._file, group, size, [name])
            for name in self.names
        }

    def _column(self, name: str, batches: "_Batches", number: int) -> Any:
        values = batches[number].column(name)
        if self._is_number(values.type):
            return self._floats(values)
        holds_lists = hasattr(values, "value_lengths") and hasattr(values, "flatten")
        if not holds_lists:
            raise EftlearnError(f"the column {name} holds {values.type}, not numbers. Leave it out.")
        counts = values.value_lengths().fill_null(0).to_numpy().astype(int)
        return Jagged(counts, self._floats(values.flatten()))

    def _floats(self, values: Any) -> Any:
        return values.cast(self._arrow.float64(), safe=False).to_numpy(zero_copy_only=False)


def _require_complete(path: Path) -> None:
    with path.open("rb") as stream:
        stream.seek(-len(b"PAR1"), os.SEEK_END)
        if stream.read() not in _LAST_BYTES:
            raise EftlearnError("is truncated: the end of a Parquet file is missing. Copy it again.")


class _Batches:
    """Some columns of a row group, which may hold millions of events. Taken in order, each batch is read once."""

    def __init__(self, file: Any, group: int, size: int, columns: list[str]) -> None:
        self._from_the_start = partial(file.iter_batches, size, [group], columns)
        self._rest: Iterator[Any] | None = None
        self._batch = None
        self._number = -1  # of that batch

    def __getitem__(self, number: int) -> Any:
        if self._rest is None or number < self._number:
            self._rest = self._from_the_start()
            self._number = -1
        while self._number < number:
            self._batch = next(self._rest)
            self._number += 1
        return self._batch
