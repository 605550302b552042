"""Binary tables: Parquet and NPZ."""

import os
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.formats.table import Table
from eftlearn.events.observables.particles import Jagged, Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, Weight


class Parquet(Table):
    format = "Parquet"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with path.open("rb") as stream:
            stream.seek(-4, os.SEEK_END)
            if stream.read() not in (b"PAR1", b"PARE"):
                raise EftlearnError("is truncated: the end of a Parquet file is missing. Copy it again.")
        self.arrow = import_extra("pyarrow", "parquet")
        self.file = import_extra("pyarrow.parquet", "parquet").ParquetFile(path)
        kinds = self.arrow.types
        self.names = self.file.schema_arrow.names
        tests = (kinds.is_floating, kinds.is_integer, kinds.is_boolean, kinds.is_decimal)
        self.numeric = [entry.name for entry in self.file.schema_arrow if any(test(entry.type) for test in tests)]
        self._numbers = set(self.numeric)

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        for group in range(self.file.num_row_groups):
            if n := self.file.metadata.row_group(group).num_rows:
                # Asking for a column takes a time that grows with the number of all, so the weights come at once.
                weights = cache(partial(self.file.read_row_group, group, list(together := self.weight_columns())))
                makers = {name: partial(self._column, name, group, name in together and weights) for name in self.names}
                yield n, Lazy(makers)

    def _column(self, name: str, group: int, weights: Any) -> Any:
        values = (weights() if weights else self.file.read_row_group(group, [name])).column(name).combine_chunks()
        listed = hasattr(values, "value_lengths") and hasattr(values, "flatten")
        if not listed and name not in self._numbers:
            raise EftlearnError(f"the column {name} holds {values.type}, not numbers. Leave it out.")
        flat = (
            (values.flatten() if listed else values)
            .cast(self.arrow.float64(), safe=False)
            .to_numpy(zero_copy_only=False)
        )
        return Jagged(values.value_lengths().fill_null(0).to_numpy().astype(int), flat) if listed else flat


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
                    self.arrays[name] = file[name]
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
                "but points has the shape "
                f"{self.points.shape}. Give it a row for each weight."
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
