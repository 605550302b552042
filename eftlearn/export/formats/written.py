"""What a format gives back: its files, the steps of its README, and what it leaves out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from eftlearn.export.reference_fits import Allowed
from eftlearn.export.yields import AnalysisYields

Files = dict[str, str | bytes]
LARGEST_FREE_FACTOR = 20  # fitters want a range for a free normalisation
NOISE_IS_SIMPLIFIED = "since it treats Monte Carlo noise more simply than we do. Simulate more events."


@dataclass(frozen=True)
class Step:
    """A section of a README. Its `title` and `text` are Markdown, so no name but an identifier may stand in them.

    Attributes:
        code: What to run in the export's folder.
        allowed: The intervals that it should print.
        if_too_tight: If those are on the export's own data and errors, so that they can be compared with ours: why
            they might be tighter, and the remedy.
    """

    title: str
    text: str
    language: Literal["sh", "python"]
    code: str
    allowed: Allowed | None = None
    if_too_tight: str | None = None


@dataclass(frozen=True, eq=False)
class Written:
    """What a format makes of the `yields`, which here have its names.

    Attributes:
        notes: What is left out or changed, in plain text.
        problems: Why a fit of the files could mislead.
    """

    title: str
    yields: AnalysisYields
    files: Mapping[str, str | bytes]
    steps: Sequence[Step]
    notes: Sequence[str]
    problems: Sequence[str] = ()
