"""The README of an export: what it leaves out, how to fit it, and the limits that each fit should give."""

import re
import textwrap
from collections.abc import Iterable

from eftlearn.export.formats.shipped.intervals import rounded
from eftlearn.export.formats.written import Step, Written
from eftlearn.export.reference_fits import Allowed
from eftlearn.inference import Interval
from eftlearn.inference.records import Span

_WIDTH = 116
# Markdown gives an underscore a meaning unless it stands alone inside a word.
_MARKUP = re.compile(r"[\\`*\[\]]|(?<![^\W_])_|_(?![^\W_])")
# What not every dialect lets a backslash protect: tags, tables, formulas, links, and whatever could open a block.
_NEEDS_ENTITY = re.compile(r"[&<>|~$@]|:(?=//)|(?<=www)\.|^[^A-Za-z0-9\\]")
_LIKE_A_NUMBERED_ITEM = re.compile(r"^(\d+)([.)])")
_SPACE_BEFORE_A_SIGN = re.compile(r" (?![A-Za-z])")
_UNBROKEN_SPACE = "\0"
_ON_THE_TABLES = """\
Each table has the individual 95% intervals that its commands should print, with all
their parts: where -2 log L is within 3.84 of its minimum, with the nuisances profiled and the other coefficients at 0.
eftlearn has computed them in the exported bins, with this format's approximations. A column *eftlearn* has none of
those and, for Asimov data, subtracts what Monte Carlo noise adds to the test statistic. The report's limits differ
again: it has bins for each coefficient, and toys where Wilks' theorem fails."""


def readme(written: Written, ours: list[Interval]) -> str:
    """`ours` is our interval of each of the format's coefficients."""
    blocks = [
        f"# {written.title}",
        "## What is left out or changed",
        "\n".join(_bullet(note) for note in [*written.problems, *written.notes]),
        "## How to use it",
        "Run the commands in this folder.",
    ]
    if any(step.allowed for step in written.steps):
        blocks.append(wrapped(_ON_THE_TABLES, ""))
    for step in written.steps:
        blocks += _section(step, ours)
    return "\n\n".join(blocks) + "\n"


def wrapped(text: str, mark: str) -> str:
    """As an item of a list, which begins with the `mark`."""
    wrapper = textwrap.TextWrapper(_WIDTH, mark, " " * len(mark), break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(text)


def as_markdown(text: str) -> str:
    r"""One line that Markdown shows as it is, whatever names a user has chosen.

    >>> print(as_markdown("pt<200 | `a_b` *c*"))
    pt&#60;200 &#124; \`a_b\` \*c\*
    """
    printable = "".join(character if character.isprintable() else " " for character in text)
    escaped = _MARKUP.sub(r"\\\g<0>", " ".join(printable.split()))
    escaped = _LIKE_A_NUMBERED_ITEM.sub(r"\1\\\2", escaped)
    return _NEEDS_ENTITY.sub(lambda found: f"&#{ord(found[0])};", escaped)


def _bullet(note: str) -> str:
    """Lines are broken only before a letter, since a sign or a number at their start could open a block."""
    text = _SPACE_BEFORE_A_SIGN.sub(_UNBROKEN_SPACE, as_markdown(note))
    return wrapped(text, "- ").replace(_UNBROKEN_SPACE, " ")


def _section(step: Step, ours: list[Interval]) -> list[str]:
    blocks = [f"### {step.title}", wrapped(step.text, ""), f"```{step.language}\n{step.code}\n```"]
    if step.allowed:
        blocks.append(_table(step.allowed, ours if step.if_too_tight else []))
    return blocks


def _table(theirs: Allowed, ours: list[Interval]) -> str:
    columns = {"Coefficient": list(theirs), "To expect": [_parts(spans) for spans in theirs.values()]}
    if ours:
        columns["eftlearn"] = [_parts(interval.allowed) for interval in ours]
    rows = [list(columns), ["---"] * len(columns), *zip(*columns.values(), strict=True)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _parts(spans: Iterable[Span]) -> str:
    return " and ".join("[{}, {}]".format(*rounded(*span)) for span in spans)
