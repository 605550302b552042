"""A table as text, and how numbers and intervals are written in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from eftlearn.report.content import Content, spans, unsupported


@dataclass
class ResultTable:
    """A cell may refer to one of the `notes` by its number. `advice` is about cells without a result."""

    title: str
    header: list[str]
    caption: str = ""
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)

    def marked(self, text: str, problems: Sequence[str]) -> str:
        self.notes += [problem for problem in dict.fromkeys(problems) if problem not in self.notes]
        marks = "".join(f" ({self.notes.index(problem) + 1})" for problem in dict.fromkeys(problems))
        return Noted(text + marks) if marks else text

    def interval(self, record: Content | None) -> str:
        if record is None:
            return ""
        if unsupported(record):
            return "-"
        parts = spans(record)
        text = "no limit" if parts == [(-math.inf, math.inf)] else "\nand ".join(span_text(*span) for span in parts)
        return self.marked(text or "none allowed", record["problems"])


class Noted(str):
    """A cell that may be quoted only with its note, and that the page sets apart."""

    noted = True


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}g}" if 1e-4 <= abs(value) < 1e3 or not value else f"{value:.{digits - 1}e}"


def with_error(value: float | None, error: float | None) -> str:
    """Both are rounded to the second digit of the error.

    >>> with_error(1234.56, 78.9), with_error(-0.00001, 0.0234)
    ('1235 ± 79', '0.000 ± 0.023')
    """
    if value is None or not error:
        return number(value, 4)
    places = 1 - math.floor(math.log10(error))
    return " ± ".join(f"{round(x, places) + 0:.{max(places, 0)}f}" for x in (value, error))


def span_text(low: float | None, high: float | None) -> str:
    """With enough digits to show the width of a narrow interval far from 0."""
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    digits = 3
    while digits < 9 and high - low < abs(high) * 10 ** (2 - digits):
        digits += 1
    return f"[{number(low, digits)}, {number(high, digits)}]"


def point_text(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in point.items())
