"""Text tables, as programs and spreadsheets save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.table import Table
from eftlearn.events.formats.tables.column_names import names_a_weight
from eftlearn.events.observables.particles import Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import chunk_size
from eftlearn.events.text import fortran_number, lines

_DELIMITERS = ("\t", ";", "|", ",", " ")
_LOOK_AHEAD = 200
_NUMBER = re.compile(
    r"[-+\u2212]?(?=[.,]?\d)[\d.,' \u00a0\u202f]+([eEdD][-+\u2212]?\d+)?|[-+]?(nan|inf|infinity)", re.IGNORECASE
)
_MAY_BE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}([.,]\d{3})+")
_BOOLEANS = {"true": 1.0, "false": 0.0}
Row = tuple[int, list[str]]


class Csv(Table):
    """The header is the full row above the first row of numbers. Shorter rows above that are a title."""

    format = "text table"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        given = options.delimiter and options.delimiter.replace("\\t", "\t")
        if given and len(given) != 1:
            raise EftlearnError(f"the delimiter {given!r} is not one character. Give one.")
        found = {}
        fault = EftlearnError(
            "is not a known format, nor a table with a row of names above rows of numbers. "
            "Check the file, or give the option delimiter."
        )
        for delimiter in [given] if given else _DELIMITERS:
            try:
                if start := self._start(delimiter):
                    found[delimiter] = start
            except EftlearnError as error:  # with a wrong delimiter, a long row is one overlong cell
                fault = error
        if not found:
            raise fault
        self.delimiter = max(
            found,
            key=lambda delimiter: (
                len(found[delimiter][0][-1][1]) > 1,
                -_DELIMITERS.index(delimiter) if not given else 0,
            ),
        )
        candidates, rows = found[self.delimiter]
        self.header_line, header = _header(candidates)
        self._first_line = rows[0][0] if rows else self.header_line + 1
        if any("\ufffd" in name for name in header):
            raise EftlearnError(
                f"the names on line {self.header_line} are not UTF-8. Give the option encoding, such as cp1252."
            )
        self.header = [" ".join(name.lstrip("#").split()) for name in header]
        self.names = [name for name in self.header if name]
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise EftlearnError(f"line {self.header_line} has two columns called {twice[0]}. Rename one.")
        cells = {name: [row[i] for _, row in rows if i < len(row)] for i, name in enumerate(self.header) if name}
        self.numeric = [name for name, values in cells.items() if not rows or any(map(_is_number, values))]
        self.decimal = options.decimal or _decimal_mark(
            [(line, cell) for line, row in rows for cell in row if _NUMBER.fullmatch(cell)], self.delimiter
        )

    def _rows(self, delimiter: str) -> Iterator[Row]:
        text = (line.strip() if delimiter == " " else line for line in lines(self.path, self.options.encoding))
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise EftlearnError(
                f"line {reader.line_num} is not a row of a table ({error}). Check its quotes."
            ) from None

    def _start(self, delimiter: str) -> tuple[list[Row], list[Row]] | None:
        """The rows that could be the header, and the first rows of numbers, if this delimiter gives a table."""
        rows = list(islice(self._rows(delimiter), _LOOK_AHEAD))
        rows = [(line, cells[1:] if cells[0] == "#" and delimiter == " " else cells) for line, cells in rows]
        for position, (_, cells) in enumerate(rows):
            filled = [cell for cell in cells if cell]
            if position and filled and 2 * sum(map(_is_number, filled)) >= len(filled) and not _is_comment(cells):
                header = next((row for row in reversed(rows[:position]) if _width(row[1]) >= _width(cells)), None)
                if header and 2 * sum(map(_is_number, header[1])) < _width(header[1]):
                    above = [row for row in rows[:position] if row[0] < header[0] and not _is_comment(row[1])]
                    # Rows of dashes or units may follow the header. Any other row there is an event, however broken.
                    below = dropwhile(lambda row: _is_note(row[1]), rows[rows.index(header) + 1 :])
                    return [*(row for row in above if _width(row[1]) == _width(header[1])), header], list(below)
        only_names = len(rows) == 1 and any(map(names_a_weight, rows[0][1]))
        return (rows, []) if only_names else None

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        rows = (row for row in self._rows(self.delimiter) if row[0] >= self._first_line and not _is_comment(row[1]))
        width = _width(self.header)
        while chunk := list(islice(rows, chunk_size(3 * width))):
            for line, cells in chunk:
                if len(cells) < width or any(cells[len(self.header) :]):
                    raise EftlearnError(
                        f"line {line} has {len(cells)} cells and the header has {width}. "
                        "If the file is truncated, copy it again; otherwise mend that line."
                    )
                if cells[0].lower().rstrip(":") in ("total", "totals", "sum"):
                    raise EftlearnError(f"line {line} is a row of totals, not an event. Remove it.")
            makers = {
                name: lambda i=i, chunk=chunk: self._column(chunk, i) for i, name in enumerate(self.header) if name
            }
            yield len(chunk), Lazy(makers)

    def _column(self, rows: list[Row], position: int) -> np.ndarray:
        cells = [row[position] for _, row in rows]
        if self.decimal == "." and "_" not in "".join(cells):
            try:
                return np.fromiter(map(float, cells), float, len(cells))
            except ValueError:
                pass
        return np.array([self._number(cell, line, position) for cell, (line, _) in zip(cells, rows, strict=True)])

    def _number(self, cell: str, line: int, position: int) -> float:
        if not cell or cell.lower() in _BOOLEANS:
            return _BOOLEANS.get(cell.lower(), np.nan)
        groups = "[.' \u00a0\u202f]" if self.decimal == "," else "[,' \u00a0\u202f]"
        text = cell
        if re.fullmatch(rf"[-+\u2212]?[1-9]\d{{0,2}}({groups}\d{{3}})+({re.escape(self.decimal)}\d*)?", cell):
            text = re.sub(groups, "", cell)
        try:
            if re.search(groups, text):
                raise ValueError(text)
            return fortran_number(text.replace(",", "."))
        except ValueError:
            raise EftlearnError(
                f"line {line}, column {self.header[position]}: {cell[:40]!r} is not a number with the decimal mark "
                f"{self.decimal!r}. Mend it, or give the option decimal."
            ) from None


def _header(candidates: list[Row]) -> Row:
    """Among several full rows, such as names above units, the one that names weights."""
    naming = [row for row in candidates if any(map(names_a_weight, row[1]))] if len(candidates) > 1 else candidates
    if len(naming) != 1:
        raise EftlearnError(
            f"both line {candidates[0][0]} and line {candidates[-1][0]} could name the columns. "
            "Remove one, or begin it with #."
        )
    return naming[0]


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's errors, such as #DIV/0!, also begin with #, and their rows are events."""
    return cells[0].startswith("#") and not (len(cells) > 1 and re.fullmatch(r"#+|#N/A|#[A-Z/0]+[!?]", cells[0]))


def _is_note(cells: list[str]) -> bool:
    return _is_comment(cells) or not any(_is_number(cell) or cell.startswith("#") for cell in cells)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in _BOOLEANS


def _width(cells: list[str]) -> int:
    """Without the empty cells that a spreadsheet adds on the right."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """A number like 1,234 says nothing; any other number with a mark decides."""
    marked = [(line, cell) for line, cell in cells if re.search("[.,]", cell)]
    for _, cell in marked:
        if not _MAY_BE_THOUSANDS.fullmatch(cell) or ("." in cell and "," in cell):
            return re.findall("[.,]", cell)[-1]
    for line, cell in marked:
        if "," in cell or delimiter == ";":
            raise EftlearnError(
                f"in {cell!r} on line {line}, the mark could part decimals or thousands. Give the option decimal."
            )
    return "."
