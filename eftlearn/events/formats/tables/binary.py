"""Binary tables: Parquet and NPZ."""

import math
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.streaming import allocate, row_blocks
from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.formats.table import Table
from eftlearn.events.observables.particles import Jagged, Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, Weight, chunk_size


class Parquet(Table):
    format = "Parquet"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with path.open("rb") as stream:
            stream.seek(-4, os.SEEK_END)
            if stream.read() not in (b"PAR1", b"PARE"):
                raise EftlearnError("is truncated: the end of a Parquet file is missing. Copy it again.")
        self.arrow = import_extra("pyarrow", "parquet")
        self.file = import_extra("pyarrow.parquet", "parquet").ParquetFile(path, buffer_size=2**16, pre_buffer=False)
        kinds = self.arrow.types
        self.names = self.file.schema_arrow.names
        tests = (kinds.is_floating, kinds.is_integer, kinds.is_boolean, kinds.is_decimal)
        self.numeric = [entry.name for entry in self.file.schema_arrow if any(test(entry.type) for test in tests)]
        self._numbers = set(self.numeric)

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        size = chunk_size(len(self.names) + len(self.weights), 10 * CHUNK_EVENTS)
        # Asking for a column takes a time that grows with the number of all, so the weights come at once.
        together = list(self.weight_columns())
        for group in range(self.file.num_row_groups):
            n, batches = self.file.metadata.row_group(group).num_rows, partial(_Batches, self.file, group, size)
            weights = batches(together)
            readers = {name: weights if name in together else batches([name]) for name in self.names}
            for number, start in enumerate(range(0, n, size)):
                makers = {name: partial(self._column, name, reader, number) for name, reader in readers.items()}
                yield min(size, n - start), Lazy(makers)

    def _column(self, name: str, batches: "_Batches", number: int) -> Any:
        values = batches[number].column(name)
        listed = hasattr(values, "value_lengths") and hasattr(values, "flatten")
        if not listed and name not in self._numbers:
            raise EftlearnError(f"the column {name} holds {values.type}, not numbers. Leave it out.")
        flat = (
            (values.flatten() if listed else values)
            .cast(self.arrow.float64(), safe=False)
            .to_numpy(zero_copy_only=False)
        )
        return Jagged(values.value_lengths().fill_null(0).to_numpy().astype(int), flat) if listed else flat


class _Batches:
    """Some columns of a row group, which may hold millions of events. Taken in order, each batch is read once."""

    def __init__(self, file: Any, group: int, size: int, columns: list[str]) -> None:
        self._start = partial(file.iter_batches, size, [group], columns)
        self._rest: Iterator[Any] | None = None
        self._number, self._batch = -1, None

    def __getitem__(self, number: int) -> Any:
        if self._rest is None or number < self._number:
            self._rest, self._number = self._start(), -1
        while self._number < number:
            self._batch, self._number = next(self._rest), self._number + 1
        return self._batch


class Npz(Table):
    """Arrays with a row for each event. `points`, (k, d), and `coefficients`, (d,), may describe `weights`, (n, k)."""

    format = "NPZ"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self.arrays: dict[str, np.ndarray] = {}
        with np.load(path, allow_pickle=False) as file:
            if not all(name.endswith(".npy") for name in file.zip.namelist()):
                raise EftlearnError("is a zip archive or a spreadsheet, not an NPZ file. Unpack it, or save it as CSV.")
            for name in file.files:
                try:
                    self.arrays[name] = _unpacked(file, name)
                except EftlearnError:
                    raise
                except ValueError:
                    raise EftlearnError(
                        f"the array {name} holds pickled objects, which are never loaded. Save plain numbers."
                    ) from None
        self.points, self.coefficients = (self.arrays.pop(name, None) for name in ("points", "coefficients"))
        self.arrays = {
            name: array for name, array in self.arrays.items() if array.ndim in (1, 2) and array.dtype.kind in "fiub"
        }
        lengths = {name: len(array) for name, array in self.arrays.items()}
        if len(set(lengths.values())) != 1:
            raise EftlearnError(f"its arrays do not have one length ({lengths}). Give each a row for every event.")
        self.names = list(self.arrays)
        self.numeric = [name for name, array in self.arrays.items() if array.ndim == 1]

    def stored_points(self) -> list[Weight] | None:
        if self.points is None or self.coefficients is None:
            return None
        if self.points.shape != (self.width, len(self.coefficients)):
            raise EftlearnError(
                f"has {self.width} weights an event and {len(self.coefficients)} coefficients, "
                f"but points has the shape {self.points.shape}. Give it a row for each weight."
            )
        names = self.coefficients.astype(str).tolist()
        return [Weight(f"point {i}", dict(zip(names, c, strict=True))) for i, c in enumerate(self.points.tolist(), 1)]

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        def column(name: str, start: int) -> Any:
            values = self.arrays[name][start : start + CHUNK_EVENTS].astype(float)
            return values if values.ndim == 1 else Jagged(np.full(len(values), values.shape[1]), values.ravel())

        n = len(self.arrays[self.names[0]])
        for start in range(0, n, CHUNK_EVENTS):
            yield (
                min(CHUNK_EVENTS, n - start),
                Lazy({name: partial(column, name, start) for name in self.names}),
            )


def _unpacked(file: Any, name: str) -> np.ndarray:
    """An array of an NPZ file. Numbers go to the disk if they do not fit in memory."""
    with file.zip.open(f"{name}.npy") as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
            if dtype.kind in "fiub":
                size, left = math.prod(shape), file.zip.getinfo(stream.name).file_size - stream.tell()
                if size * dtype.itemsize > left:
                    raise EftlearnError(f"is truncated: the array {name} is incomplete. Copy it again.")
                flat = allocate(size, 1, dtype)[:, 0]
                for rows in row_blocks(size, 1):
                    flat[rows] = np.frombuffer(stream.read(flat[rows].nbytes), dtype)
                return flat.reshape(shape, order="F" if by_column else "C")
    return file[name]
