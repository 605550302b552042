"""A table as text, and how numbers and intervals are written in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from eftlearn.report.content import Content, as_span, spans, unsupported

_DIGITS = 3
_MOST_DIGITS = 9
_SMALLEST_PLAIN = 1e-4  # numbers outside this range get an exponent
_LARGEST_PLAIN = 1e3


@dataclass
class ResultTable:
    """A cell may refer to one of the `notes` by its number. `advice` is about cells without a result."""

    title: str
    header: list[str]
    caption: str = ""
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)

    def add_group(self, name: str, rows: Sequence[Sequence[str]]) -> None:
        """Rows that share their first cell, which is written only in the first of them."""
        for k, cells in enumerate(rows):
            self.rows.append([name if k == 0 else "", *cells])

    def marked(self, text: str, problems: Sequence[str], notes: Sequence[str] = ()) -> str:
        """The text with the number of a footnote for each of the `problems`, and for each note that explains it."""
        for sentence in dict.fromkeys([*problems, *notes]):
            if sentence not in self.notes:
                self.notes.append(sentence)
            text += f" ({self.notes.index(sentence) + 1})"
        return Noted(text) if problems else text

    def noted(self, text: str, result: Content) -> str:
        """The text of a result, marked with its own problems and notes."""
        return self.marked(text, result["problems"], result.get("notes", ()))

    def interval(self, record: Content | None) -> str:
        """The cell of an interval. It is empty if there is none, and a dash if Monte Carlo noise decides it."""
        if record is None:
            return ""
        if unsupported(record):
            return "-"
        return self.noted(_allowed_text(record), record)


class Noted(str):
    """A cell that may be quoted only with its note, and that the page sets apart."""

    noted = True


def number(value: float | None, digits: int = _DIGITS) -> str:
    if value is None:
        return "-"
    if value == 0 or _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN:
        return f"{value:.{digits}g}"
    return f"{value:.{digits - 1}e}"


def rounded(value: float, places: int) -> float:
    """Never a negative zero."""
    return round(value, places) + 0


def significant(value: float, digits: int = _DIGITS) -> float:
    """Rounded to that many digits, for a format that should not then use an exponent."""
    return float(f"{value:.{digits}g}")


def with_error(value: float | None, error: float | None) -> str:
    """Both are rounded to the second digit of the error.

    >>> with_error(1234.56, 78.9), with_error(-0.00001, 0.0234), with_error(3000.01, 0)
    ('1235 ± 79', '0.000 ± 0.023', '3000')
    """
    if value is None:
        return "-"
    if not error:
        return f"{significant(value, 4):.{_MOST_DIGITS}g}"
    places = 1 - math.floor(math.log10(error))
    decimals = max(places, 0)
    return f"{rounded(value, places):.{decimals}f} ± {rounded(error, places):.{decimals}f}"


def span_text(lower: float | None, upper: float | None) -> str:
    """With enough digits to show the width of a narrow interval far from 0."""
    low, high = as_span(lower, upper)
    digits = _DIGITS
    while digits < _MOST_DIGITS and high - low < abs(high) * 10 ** (2 - digits):
        digits += 1
    return f"[{number(low, digits)}, {number(high, digits)}]"


def point_text(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in point.items())


def _allowed_text(interval: Content) -> str:
    parts = spans(interval)
    if not parts:
        return "none allowed"
    if parts == [(-math.inf, math.inf)]:
        return "no limit"
    return "\nand ".join(span_text(*part) for part in parts)
