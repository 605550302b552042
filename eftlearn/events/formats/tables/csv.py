"""Text tables, as programs and spreadsheets save them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.table import Table
from eftlearn.events.formats.tables.csv_cells import Row, find_decimal_mark, is_number, read_rows, to_number
from eftlearn.events.formats.tables.csv_start import find_start
from eftlearn.events.observables.particles import Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import chunk_size
from eftlearn.events.text import UNDECODABLE

_NUMBERS_PER_CELL = 3  # a chunk counts a cell as several numbers, since text takes more memory
_LABELS_OF_TOTALS = ("total", "totals", "sum")
_MOST_CHARACTERS_SHOWN = 40  # of a bad cell


class Csv(Table):
    format = "text table"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        start = find_start(path, options)
        self._delimiter = start.delimiter
        self._header = _tidy_header(start.header())
        self._first_line = start.first_rows[0].line if start.first_rows else self._header.line + 1
        self._positions = {name: position for position, name in enumerate(self._header.cells) if name}
        self.names = list(self._positions)
        shown = [*start.first_rows, *self._first_rows_with_late_columns(start.first_rows)]
        self.numeric = [name for name in self.names if _holds_numbers(shown, self._positions[name])]
        self._decimal = options.decimal or find_decimal_mark(shown, start.delimiter)

    def _first_rows_with_late_columns(self, first_rows: Sequence[Row]) -> list[Row]:
        """For each column that the `first_rows` leave empty, the row in which it begins."""
        empty = set(self._positions.values())
        for row in first_rows:
            empty -= row.filled(empty)
        found = []
        for row in self._events() if empty else ():
            if filled := row.filled(empty):
                found.append(row)
                empty -= filled
            if not empty:
                break
        return found

    def _events(self) -> Iterator[Row]:
        rows = read_rows(self.path, self._delimiter, self.options.encoding)
        return (row for row in rows if row.line >= self._first_line and not row.is_comment)

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        events = self._events()
        size = chunk_size(_NUMBERS_PER_CELL * self._header.width)
        while chunk := list(islice(events, size)):
            self._require_whole_events(chunk)
            yield len(chunk), Lazy({name: partial(self._column, chunk, name) for name in self.names})

    def _require_whole_events(self, rows: Sequence[Row]) -> None:
        width = self._header.width
        n_header_cells = len(self._header.cells)
        for line, cells in rows:
            if len(cells) < width or any(cells[n_header_cells:]):
                raise EftlearnError(
                    f"line {line} has {len(cells)} cells and the header has {width}. "
                    "If the file is truncated, copy it again; otherwise mend that line."
                )
            if cells[0].lower().rstrip(":") in _LABELS_OF_TOTALS:
                raise EftlearnError(f"line {line} is a row of totals, not an event. Remove it.")

    def _column(self, rows: Sequence[Row], name: str) -> np.ndarray:
        position = self._positions[name]
        cells = [row.cells[position] for row in rows]
        # Most columns need only `float`, which is much faster. But it would also read 1_000.
        if self._decimal == "." and "_" not in "".join(cells):
            with suppress(ValueError):
                return np.fromiter(map(float, cells), float, len(cells))
        return np.array([self._number(row, name) for row in rows])

    def _number(self, row: Row, name: str) -> float:
        cell = row.cells[self._positions[name]]
        try:
            return to_number(cell, self._decimal)
        except ValueError:
            raise EftlearnError(
                f"line {row.line}, column {name}: {cell[:_MOST_CHARACTERS_SHOWN]!r} is not a number with the decimal "
                f"mark {self._decimal!r}. Mend it, or give the option decimal."
            ) from None


def _tidy_header(header: Row) -> Row:
    """Without a leading # or repeated spaces in a name. The names must be readable and distinct."""
    if any(UNDECODABLE in cell for cell in header.cells):
        raise EftlearnError(f"the names on line {header.line} are not UTF-8. Give the option encoding, such as cp1252.")
    names = [" ".join(cell.lstrip("#").split()) for cell in header.cells]
    for name, count in Counter(names).items():
        if name and count > 1:
            raise EftlearnError(f"line {header.line} has two columns called {name}. Rename one.")
    return Row(header.line, names)


def _holds_numbers(rows: Sequence[Row], position: int) -> bool:
    """Whether a column has a number in any of the rows. In a table without rows, every column may."""
    cells = (row.cells[position] for row in rows if position < len(row.cells))
    return not rows or any(map(is_number, cells))
