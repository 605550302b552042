"""NumPy's NPZ files. Pickled arrays are never loaded."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.streaming import allocate, row_blocks
from eftlearn.errors import EftlearnError
from eftlearn.events.formats.records import column_name
from eftlearn.events.formats.table import Table
from eftlearn.events.observables.particles import Jagged, Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, Weight

_KINDS_OF_NUMBER = "fiub"  # float, integer, unsigned and Boolean
_USUAL_NPY_VERSION = (1, 0)  # later ones serve only arrays with named fields


class Npz(Table):
    """Arrays with a row for each event. `points`, (k, d), and `coefficients`, (d,), may describe `weights`, (n, k)."""

    format = "NPZ"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        arrays = _with_fields_as_columns(_load(path))
        self._points = arrays.pop("points", None)
        self._coefficients = arrays.pop("coefficients", None)
        self.arrays = {name: array for name, array in arrays.items() if _is_column(array)}
        lengths = {name: len(array) for name, array in self.arrays.items()}
        if len(set(lengths.values())) != 1:
            raise EftlearnError(f"its arrays do not have one length ({lengths}). Give each a row for every event.")
        self._n_events = max(lengths.values())
        self.names = list(self.arrays)
        self.numeric = [name for name, array in self.arrays.items() if array.ndim == 1]

    def stored_points(self) -> list[Weight] | None:
        if self._points is None or self._coefficients is None:
            return None
        if self._points.shape != (self.width, len(self._coefficients)):
            raise EftlearnError(
                f"has {self.width} weights an event and {len(self._coefficients)} coefficients, "
                f"but points has the shape {self._points.shape}. Give it a row for each weight."
            )
        names = self._coefficients.astype(str).tolist()
        points = [dict(zip(names, values, strict=True)) for values in self._points.tolist()]
        return [Weight(f"point {number}", point) for number, point in enumerate(points, 1)]

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        for start in range(0, self._n_events, CHUNK_EVENTS):
            stop = min(start + CHUNK_EVENTS, self._n_events)
            yield stop - start, Lazy({name: partial(self._column, name, slice(start, stop)) for name in self.names})

    def _column(self, name: str, rows: slice) -> np.ndarray | Jagged:
        values = self.arrays[name][rows].astype(float)
        if values.ndim == 1:
            return values
        n_rows, width = values.shape
        return Jagged(np.full(n_rows, width), values.ravel())


def _with_fields_as_columns(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A structured array alone is the table. Beside other arrays, it is a record."""
    columns = {}
    for name, array in arrays.items():
        if array.dtype.names is None:
            columns[name] = array
        for field in array.dtype.names or ():
            columns[field if len(arrays) == 1 else column_name([name, field])] = array[field]
    return columns


def _is_column(array: np.ndarray) -> bool:
    return array.ndim in (1, 2) and array.dtype.kind in _KINDS_OF_NUMBER


def _load(path: Path) -> dict[str, np.ndarray]:
    arrays = {}
    with np.load(path, allow_pickle=False) as file:
        if not all(name.endswith(".npy") for name in file.zip.namelist()):
            raise EftlearnError("is a zip archive or a spreadsheet, not an NPZ file. Unpack it, or save it as CSV.")
        for name in file.files:
            try:
                arrays[name] = _unpacked(file, name)
            except EftlearnError:
                raise
            except ValueError:
                raise EftlearnError(
                    f"the array {name} holds pickled objects, which are never loaded. Save plain numbers."
                ) from None
    return arrays


def _unpacked(file: Any, name: str) -> np.ndarray:
    """An array of an NPZ file. Numbers go to the disk if they do not fit in memory."""
    with file.zip.open(f"{name}.npy") as stream:
        if np.lib.format.read_magic(stream) != _USUAL_NPY_VERSION:
            return file[name]
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype.kind not in _KINDS_OF_NUMBER:
            return file[name]
        size = math.prod(shape)
        bytes_left = file.zip.getinfo(stream.name).file_size - stream.tell()
        if size * dtype.itemsize > bytes_left:
            raise EftlearnError(f"is truncated: the array {name} is incomplete. Copy it again.")
        flat = allocate(size, 1, dtype)[:, 0]
        for rows in row_blocks(size, 1):
            flat[rows] = np.frombuffer(stream.read(flat[rows].nbytes), dtype)
        return flat.reshape(shape, order="F" if by_column else "C")
