"""A table as text, and how numbers and intervals are written in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Results = Mapping[str, Any]

LABELS = {
    "likelihood": "Expected",
    "likelihood_profiled": "Expected, profiled",
    "likelihood_linear": "Expected, linear order",
    "observed_profiled": "Observed, profiled",
    "binned_histogram": "Best histogram",
    "binned_rate": "Rate only",
    "learned": "Learned",
    "exact": "Exact ratio",
    "histogram": "Best histogram",
    "rate_only": "Rate only",
    "binned": "Binned",
    "binned_with_systematics": "Binned, with systematics",
    "profiled": "Profiled",
    "profiled_with_systematics": "Profiled, with systematics",
    "expected_for_data": "Expected for the data",
    "observed": "Observed",
}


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
        return text + "".join(f" ({self.notes.index(problem) + 1})" for problem in dict.fromkeys(problems))

    def interval(self, record: Results | None) -> str:
        if record is None:
            return ""
        if unsupported(record):
            return "-"
        spans = [span for span in record["allowed"] if span not in record.get("unresolved", ())]
        spans.sort(key=lambda span: span != [record["lower"], record["upper"]])
        text = "\nand ".join(span_text(*span) for span in spans)
        return self.marked("no limit" if spans == [[None, None]] else text or "none allowed", record["problems"])


def unsupported(interval: Results) -> bool:
    """Whether an interval is not to be printed, since Monte Carlo noise decides it."""
    if interval["test"] == "neyman_pearson":
        return not interval["valid"] or any(None in span for span in interval["allowed"])
    return bool(interval.get("shortfall", 1) > 1)


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}g}" if 1e-4 <= abs(value) < 1e3 or not value else f"{value:.{digits - 1}e}"


def span_text(low: float | None, high: float | None) -> str:
    """With enough digits to show the width of a narrow interval far from 0."""
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    digits = 3
    while digits < 9 and high - low < abs(high) * 10 ** (2 - digits):
        digits += 1
    return f"[{number(low, digits)}, {number(high, digits)}]"


def point_text(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in point.items())
