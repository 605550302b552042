"""Parquet files, of which only the columns that are used are read."""

import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.formats.records import column_name
from eftlearn.events.formats.tables.particles import TableWithParticles
from eftlearn.events.observables.particles import Jagged, Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, chunk_size

_LAST_BYTES = (b"PAR1", b"PARE")  # of a complete file, plain or encrypted
_BUFFER_BYTES = 2**16  # without a buffer, pyarrow loads a column of a whole row group at once
_CHUNKS_AT_ONCE = 10  # times the usual number of events, since nothing is parsed


class _Leaf(NamedTuple):
    """A column, or a field of one: the `path` of names to it, and whether it is one number for each event."""

    path: list[str]
    is_one_number: bool


class Parquet(TableWithParticles):
    format = "Parquet"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        _require_complete(path)
        self._arrow = import_extra("pyarrow", "parquet")
        parquet = import_extra("pyarrow.parquet", "parquet")
        self._file = parquet.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        self._leaves: dict[str, _Leaf] = {}
        for column in self._file.schema_arrow:
            for leaf in self._leaves_of([column.name], column.type):
                self._leaves[column_name(leaf.path)] = leaf
        self.names = list(self._leaves)
        self.numeric = [name for name, leaf in self._leaves.items() if leaf.is_one_number]

    def _leaves_of(self, path: list[str], kind: Any, in_list: bool = False) -> Iterator[_Leaf]:
        kind = getattr(kind, "storage_type", kind)  # Awkward Array wraps each type in one of its own
        if self._arrow.types.is_struct(kind):
            for field in kind:
                yield from self._leaves_of([*path, field.name], field.type, in_list)
        elif hasattr(kind, "value_field"):
            yield from self._leaves_of(path, kind.value_type, in_list=True)
        else:
            yield _Leaf(path, self._is_number(kind) and not in_list)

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
        stored_in = {name: leaf.path[0] for name, leaf in self._leaves.items()}
        weight_columns = {stored_in[name] for name in self.weight_columns()}
        of_weights = _Batches(self._file, group, size, list(weight_columns))
        readers = {
            column: of_weights if column in weight_columns else _Batches(self._file, group, size, [column])
            for column in stored_in.values()
        }
        return {name: readers[column] for name, column in stored_in.items()}

    def _column(self, name: str, batches: "_Batches", number: int) -> Any:
        column, *fields = self._leaves[name].path
        values = batches[number].column(column)
        counts: np.ndarray | None = None
        while not self._is_number(values.type):
            if hasattr(values, "storage"):
                values = values.storage
            elif self._arrow.types.is_struct(values.type):
                values = values.flatten()[values.type.get_field_index(fields.pop(0))]
            elif hasattr(values, "value_lengths") and counts is None:
                counts = values.value_lengths().fill_null(0).to_numpy().astype(int)
                values = values.flatten()
            else:
                raise EftlearnError(f"the column {name} holds {values.type}, not numbers. Leave it out.")
        return self._floats(values) if counts is None else Jagged(counts, self._floats(values))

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
