"""The README of an export: how to fit it, what it leaves out, and the limits that the fit should give."""

import textwrap
from collections.abc import Mapping, Sequence

from eftlearn.export.formats.fitter import Written
from eftlearn.inference import Interval
from eftlearn.inference.records import Span

_WIDTH = 116
_ON_THE_TABLE = """\
These are individual 95% intervals in the exported bins, from eftlearn's Poisson likelihood at -2 log L = 3.84. The
first has this format's Monte Carlo errors. The second has the exact ones and, for Asimov data, subtracts what their
noise adds to the test statistic. The report's limits differ again: it has bins for each coefficient, and toys where
Wilks' theorem fails."""


def readme(title: str, written: Written, theirs: Mapping[str, Span], ours: Mapping[str, Interval]) -> str:
    blocks = [
        f"# {title}",
        "In this folder:",
        textwrap.indent(written.usage, "    "),
        "## What is left out or changed",
        "\n".join(bullets([*written.problems, *written.notes], "- ")),
        "## Limits to compare with",
        _ON_THE_TABLE,
        _table(theirs, ours),
    ]
    return "\n\n".join(blocks) + "\n"


def bullets(notes: Sequence[str], mark: str) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, mark, " " * len(mark), break_long_words=False, break_on_hyphens=False)
    return [wrapper.fill(note) for note in notes]


def _table(theirs: Mapping[str, Span], ours: Mapping[str, Interval]) -> str:
    rows = ["| Coefficient, untranslated | To expect from these files | eftlearn |", "|---|---|---|"]
    for name, interval in ours.items():
        low, high = theirs[name]
        rows.append(f"| {name} | {low:.4g}, {high:.4g} | {interval.lower:.4g}, {interval.upper:.4g} |")
    return "\n".join(rows)
