"""The rows of a text table, and the numbers in its cells, as any locale writes them."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.text import fortran_number, lines

_SIGN = "[-+\N{MINUS SIGN}]"
_OTHER_THOUSANDS_MARKS = "' \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"  # beside the point and the comma
_NUMBER = re.compile(
    rf"{_SIGN}?(?=[.,]?\d)[\d.,{_OTHER_THOUSANDS_MARKS}]+([ed]{_SIGN}?\d+)?|[-+]?(nan|inf|infinity)", re.IGNORECASE
)
_POINT_OR_COMMA = re.compile("[.,]")
_MAY_BE_THOUSANDS = re.compile(rf"{_SIGN}?[1-9]\d{{0,2}}([.,]\d{{3}})+")  # 1,234 or 1.234
# These two go by the decimal mark.
_THOUSANDS_MARK = {
    ".": re.compile(f"[,{_OTHER_THOUSANDS_MARKS}]"),
    ",": re.compile(f"[.{_OTHER_THOUSANDS_MARKS}]"),
}
_IN_GROUPS_OF_THREE = {
    decimal: re.compile(rf"{_SIGN}?[1-9]\d{{0,2}}({mark.pattern}\d{{3}})+([{decimal}]\d*)?")
    for decimal, mark in _THOUSANDS_MARK.items()
}
_SPREADSHEET_ERROR = re.compile(r"#+|#N/A|#[A-Z/0]+[!?]")  # such as #DIV/0!, or ### in a column that is too narrow
_NO_VALUE = re.compile(rf"|n/?a|<na>|null|none|[-.?]|{_SPREADSHEET_ERROR.pattern}", re.IGNORECASE)
_BOOLEANS = {"true": 1.0, "false": 0.0}


class Row(NamedTuple):
    """The stripped cells of a row, and the number of the line on which it ends."""

    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """Without the empty cells that a spreadsheet adds on the right."""
        return max((number for number, cell in enumerate(self.cells, 1) if cell), default=0)

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's errors also begin with #, and their rows are events."""
        first = self.cells[0]
        if not first.startswith("#"):
            return False
        return len(self.cells) == 1 or not _SPREADSHEET_ERROR.fullmatch(first)

    def filled(self, positions: Iterable[int]) -> set[int]:
        """Those of these positions whose cells hold a value, and not a sign that it is missing."""
        present = (position for position in positions if position < len(self.cells))
        return {position for position in present if not _NO_VALUE.fullmatch(self.cells[position])}

    def count_numbers(self) -> int:
        return sum(map(is_number, self.cells))


def read_rows(path: Path, delimiter: str, encoding: str | None) -> Iterator[Row]:
    """The rows that are not empty. A space as the delimiter stands for any number of them."""
    text: Iterable[str] = lines(path, encoding)
    if delimiter == " ":
        text = (line.strip() for line in text)
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            if any(cells):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise EftlearnError(f"line {reader.line_num} is not a row of a table ({error}). Check its quotes.") from None


def is_number(cell: str) -> bool:
    """Whether it looks like one, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in _BOOLEANS


def to_number(cell: str, decimal: str) -> float:
    """NaN for an empty cell. Raises `ValueError` if it is no number with this decimal mark.

    >>> to_number("1.234,5", decimal=",")
    1234.5
    """
    if not cell:
        return np.nan
    if cell.lower() in _BOOLEANS:
        return _BOOLEANS[cell.lower()]
    if _IN_GROUPS_OF_THREE[decimal].fullmatch(cell):
        cell = _THOUSANDS_MARK[decimal].sub("", cell)
    elif _THOUSANDS_MARK[decimal].search(cell):
        raise ValueError(cell)
    return fortran_number(cell.replace(",", "."))


def find_decimal_mark(rows: Iterable[Row], delimiter: str) -> str:
    """A number like 1,234 says nothing; any other number with a mark decides."""
    ambiguous = []
    for row in rows:
        for cell in row.cells:
            marks = _POINT_OR_COMMA.findall(cell)
            if not (marks and _NUMBER.fullmatch(cell)):
                continue
            if len(set(marks)) > 1 or not _MAY_BE_THOUSANDS.fullmatch(cell):
                return marks[-1]
            # 1.234 is a fraction, except between the semicolons of a locale with decimal commas.
            if "," in marks or delimiter == ";":
                ambiguous.append(f"{cell!r} on line {row.line}")
    if ambiguous:
        raise EftlearnError(f"in {ambiguous[0]}, the mark could part decimals or thousands. Give the option decimal.")
    return "."
