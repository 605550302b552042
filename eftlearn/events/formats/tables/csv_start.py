"""How a text table begins: its delimiter, its header and its first rows of numbers.

The header is the full row above the first row of numbers. Shorter rows above that are a title.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice
from pathlib import Path

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.tables.column_names import names_a_weight
from eftlearn.events.formats.tables.csv_cells import Row, is_number, read_rows
from eftlearn.events.options import ReadOptions
from eftlearn.events.units import is_energy

# In order of preference: commas and spaces also occur within the cells of tables that have another delimiter.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_ROWS_JUDGED = 200  # room for a long preamble, and for enough numbers to show the decimal mark


@dataclass(frozen=True)
class TableStart:
    """The first rows of a file as they are with one delimiter.

    Attributes:
        full_rows: Those above the numbers that are as wide as the table. One of them is the header.
        first_rows: From the first event on.
    """

    delimiter: str
    full_rows: list[Row]
    first_rows: list[Row]

    @property
    def has_several_columns(self) -> bool:
        return len(self.full_rows[-1].cells) > 1

    def header(self) -> Row:
        """Among several full rows, such as names above units, the one that names weights."""
        candidates = self.full_rows
        if len(candidates) > 1:
            candidates = [row for row in candidates if _names_a_weight(row)]
        if len(candidates) != 1:
            raise EftlearnError(
                f"both line {self.full_rows[0].line} and line {self.full_rows[-1].line} could name the columns. "
                "Remove one, or begin it with #."
            )
        return candidates[0]


def find_start(path: Path, options: ReadOptions) -> TableStart:
    """With the first delimiter that gives a table of several columns, or else with the first that gives a table."""
    fault = EftlearnError(
        "is not a known format, nor a table with a row of names above rows of numbers. "
        "Check the file, or give the option delimiter."
    )
    starts = []
    for delimiter in _delimiters_to_try(options.delimiter):
        try:
            start = _start_of(_first_rows(path, delimiter, options.encoding), delimiter)
        except EftlearnError as error:  # with a wrong delimiter, a long row is one overlong cell
            fault = error
            continue
        if start is not None:
            starts.append(start)
    if not starts:
        raise fault
    return next((start for start in starts if start.has_several_columns), starts[0])


def _delimiters_to_try(given: str | None) -> Sequence[str]:
    if not given:
        return _DELIMITERS
    delimiter = given.replace("\\t", "\t")
    if len(delimiter) != 1:
        raise EftlearnError(f"the delimiter {delimiter!r} is not one character. Give one.")
    return [delimiter]


def _first_rows(path: Path, delimiter: str, encoding: str | None) -> list[Row]:
    rows = list(islice(read_rows(path, delimiter, encoding), _ROWS_JUDGED))
    if delimiter == " ":
        rows = [_without_lone_hash(row) for row in rows if row.cells != ["#"]]
    return rows


def _without_lone_hash(row: Row) -> Row:
    """`numpy.savetxt` writes its header as `# pt weight`, where the # is no column."""
    return Row(row.line, row.cells[1:]) if row.cells[0] == "#" else row


def _start_of(rows: list[Row], delimiter: str) -> TableStart | None:
    """None if the rows are no table."""
    position = _position_of_last_full_row(rows)
    if position is None:
        return _start_without_events(rows, delimiter)
    last_full_row = rows[position]
    as_wide = [row for row in rows[:position] if not row.is_comment and row.width == last_full_row.width]
    # Rows of dashes or units may follow the header. Any other row there is an event, however broken.
    below = list(dropwhile(_is_note, rows[position + 1 :]))
    return TableStart(delimiter, [*as_wide, last_full_row], below)


def _start_without_events(rows: list[Row], delimiter: str) -> TableStart | None:
    """A header alone, perhaps below comments. None if the rows are anything else, such as a sentence."""
    if not rows or not all(row.is_comment for row in rows[:-1]):
        return None
    header = rows[-1]
    is_delimited = delimiter != " " and header.width > 1
    is_one_name = header.width == 1 and header.cells[0].isidentifier()
    has_known_name = _names_a_weight(header) or (delimiter == " " and any(map(is_energy, header.cells)))
    is_header = header.count_numbers() == 0 and (is_delimited or is_one_name or has_known_name)
    return TableStart(delimiter, [header], []) if is_header else None


def _position_of_last_full_row(rows: list[Row]) -> int | None:
    """That of the first row of text that stands above a row of numbers, with only narrower rows between them."""
    for position, row in enumerate(rows):
        if not _is_mostly_numbers(row):
            continue
        width = row.width
        wide_enough = (above for above in reversed(range(position)) if rows[above].width >= width)
        nearest = next(wide_enough, None)
        if nearest is not None and _is_mostly_text(rows[nearest]):
            return nearest
    return None


def _is_mostly_numbers(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return bool(filled) and row.count_numbers() >= len(filled) / 2 and not row.is_comment


def _is_mostly_text(row: Row) -> bool:
    return row.count_numbers() < row.width / 2


def _is_note(row: Row) -> bool:
    """A comment, or a row with neither a number nor a spreadsheet's error in place of one."""
    return row.is_comment or not any(is_number(cell) or cell.startswith("#") for cell in row.cells)


def _names_a_weight(row: Row) -> bool:
    return any(map(names_a_weight, row.cells))
