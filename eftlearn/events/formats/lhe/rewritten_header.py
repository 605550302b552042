"""The header of a Les Houches file for other events, which have unequal weights whose mean is the cross section.

Only IDWTUP = +-4 makes a shower program use such weights: with +-3, Pythia gives each event the weight +-1. So every
statement of the normalisation is changed to that convention, which MadGraph calls `event_norm = average`.
"""

import re
from pathlib import Path
from typing import NamedTuple

from eftlearn.events.formats.lhe.events import read_header
from eftlearn.events.formats.lhe.header import IDWTUP, NPRUP, NUMBER_OF_EVENTS, Init, last_init_tag
from eftlearn.events.text import fortran_number


def _run_card_value(value: str, name: str) -> re.Pattern[str]:
    """Finds the start of a line `value = name`, up to the end of the value."""
    return re.compile(rf"^(?P<indent>[ \t]*){value}(?=[ \t]*=[ \t]*{name}\b)", re.MULTILINE | re.IGNORECASE)


_ENCODING = "latin-1"  # which gives back any bytes as they were
_SIGNED_WEIGHTS_IN_PB = "-4"
# Places on a process's line of <init>.
_XSECUP = 0
_XERRUP = 1
_XMAXUP = 2
_NEVENTS = _run_card_value(r"[^\s#!=<>]+", "nevents")
# `bias` is a mean too, and so stays.
_EVENT_NORM = _run_card_value(r"""['"]?(?:sum|unity)['"]?""", "event_norm")
_XSECINFO = re.compile(r"<xsecinfo\b(?P<attributes>[^<>]*)>")
_OF_THE_EVENTS = re.compile(r"""\s+(?:neve|ntries|(?:max|mean)weight|(?:neg|var)weights)\s*=\s*(?:'[^']*'|"[^"]*")""")


class WeightedEvents(NamedTuple):
    """What a header states of its events. The weights are the nominal ones, in pb, and `note` becomes a comment."""

    n: int
    mean_weight: float
    largest_weight: float
    note: str


def weighted_header(path: Path, events: WeightedEvents, restate_cross_section: bool) -> bytes:
    """All before the end of `<init>`.

    Args:
        restate_cross_section: Put the mean weight in place of the generator's own figure, which is a placeholder.
    """
    header = read_header(path).decode(_ENCODING)
    stated = Init.parse(header).cross_section
    scale = events.mean_weight / stated if restate_cross_section and stated else 1.0
    tag = last_init_tag(header)
    numbers, bracket, elements = header[tag.end() :].partition("<")
    parts = [
        _with_note(_with_madgraph_settings(header[: tag.start()], events.n), events.note),
        tag[0],
        _init_numbers(numbers, events.largest_weight, scale),
        _XSECINFO.sub(lambda old: _xsecinfo(old["attributes"], events), bracket + elements),
    ]
    return "".join(parts).encode(_ENCODING)


def _with_madgraph_settings(text: str, n_events: int) -> str:
    text = NUMBER_OF_EVENTS.sub(rf"\g<label>{n_events}", text)
    text = _NEVENTS.sub(rf"\g<indent>{n_events}", text)
    return _EVENT_NORM.sub(r"\g<indent>average", text)


def _with_note(text: str, note: str) -> str:
    """As a comment in `<header>`, if there is one: pylhe allows none between that and `<init>`."""
    before, closing_tag, after = text.rpartition("</header>")
    return f"{before}<!--\n{note}\n-->\n{closing_tag}{after}" if closing_tag else text


def _init_numbers(text: str, largest_weight: float, scale: float) -> str:
    """The line of the beams and those of the processes, whose cross sections are multiplied by `scale`."""
    lines = text.split("\n")
    first, *others = [place for place, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("#")]
    beams = lines[first].split()
    beams[IDWTUP] = _SIGNED_WEIGHTS_IN_PB
    lines[first] = " ".join(beams)
    for place in others[: abs(int(beams[NPRUP]))]:
        lines[place] = _process_line(lines[place].split(), largest_weight, scale)
    return "\n".join(lines)


def _process_line(words: list[str], largest_weight: float, scale: float) -> str:
    if len(words) > _XMAXUP:
        words[_XMAXUP] = f"{largest_weight:.7e}"
        if scale != 1:
            for place in (_XSECUP, _XERRUP):
                words[place] = f"{fortran_number(words[place]) * scale:.7e}"
    return " ".join(words)


def _xsecinfo(old_attributes: str, events: WeightedEvents) -> str:
    weights = f'maxweight="{events.largest_weight:.7e}" meanweight="{events.mean_weight:.7e}"'
    unchanged = _OF_THE_EVENTS.sub("", old_attributes)
    return f'<xsecinfo neve="{events.n}" {weights} negweights="yes" varweights="yes"{unchanged}>'
