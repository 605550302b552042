"""A plan's runs as lines for MadGraph's `launch`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from eftlearn.planning.records import GeneratorRun, rounded_up


class CardCut(NamedTuple):
    """The run card's names for a lower and an upper cut."""

    low: str
    high: str


# By the default observable that each acts on. These also cut on decay products, whatever `cut_decays` says.
# The leading jet is not among them: ours can be a b quark or come from the shower, and that of MadGraph cannot.
CARD_CUTS = {
    "pt_l1": CardCut("ptl1min", "ptl1max"),
    "met": CardCut("misset", "missetmax"),
}
_NO_UPPER_CUT = -1


def launch_lines(runs: Sequence[GeneratorRun]) -> list[str]:
    """A block of `set` lines for each run. MadGraph's cards keep their values, so the blocks are for use in order."""
    lines = []
    for number, run in enumerate(runs, 1):
        lines += ["", f"# Run {number}: {run.process}, {run.region}", *run_lines(run)]
    return lines[1:]


def run_lines(run: GeneratorRun) -> list[str]:
    """Its cuts, its point, and its number of events before the analysis's cuts."""
    point = [f"set {name} {value:g}" for name, value in run.point.items()]
    return [*_cut_lines(run), *point, f"set nevents {rounded_up(run.n_events / run.efficiency)}"]


def _cut_lines(run: GeneratorRun) -> list[str]:
    """The lowest slice keeps any lower cut that the card has."""
    if run.observable is None:
        return []
    if run.observable not in CARD_CUTS:
        return ["# write this cut in SubProcesses/dummy_fct.f, since the run card has none for it"]
    cut = CARD_CUTS[run.observable]
    lower = [f"set {cut.low} {run.low:g}"] if math.isfinite(run.low) else []
    return [*lower, f"set {cut.high} {run.high if math.isfinite(run.high) else _NO_UPPER_CUT:g}"]
