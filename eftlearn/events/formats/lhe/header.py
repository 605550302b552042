"""The header of a Les Houches file. It is read with patterns, because real headers are often not valid XML."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lhe.declared import Declared, parse_declarations
from eftlearn.events.text import fortran_number
from eftlearn.events.weights.madgraph.param_card import ParamCard

_INIT_TAG = re.compile(r"<init(?:\s[^>]*)?>")
_WEIGHT_INFO = re.compile(r"""<weightinfo\b[^<>]*?\bname\s*=\s*["']([^"']*)""")
_MADSPIN_TAG = re.compile(r"<madspin\b", re.IGNORECASE)
NUMBER_OF_EVENTS = re.compile(r"(?P<label>#\s*Number of Events\s*:\s*)(?P<count>\d+)")
_RUN_CARD_LINE = re.compile(r"^[ \t]*(?P<value>[^#!=\n]*?)[ \t]*=[ \t]*(?P<name>\w+)", re.MULTILINE)
_BEFORE_GENERATE = re.compile(r"^(?=[ \t]*generate[ \t])", re.MULTILINE)
_PROCESS_COMMAND = re.compile(r"^[ \t]*(?:generate|add process)[ \t]+([^#\n]*)", re.MULTILINE)
_IMPORT_OF_MODEL = re.compile(r"^[ \t]*import[ \t]+model[ \t]+(?:-\S+[ \t]+)?(\S+)", re.MULTILINE)
# What may differ between runs of one process.
_RUN_ONLY = {"iseed", "nevents", "run_tag", "python_seed", "nevt_job", "req_acc", "event_norm", "use_syst", "gridpack"}

# Places on the first line of <init>, under the standard's names.
_IDBMUP_AND_EBMUP = slice(0, 4)
IDWTUP = 8
NPRUP = 9


@dataclass(frozen=True)
class Init:
    """The `<init>` block.

    Attributes:
        beams: The two PDG codes, and then the two energies.
        strategy: IDWTUP, which says how the events are weighted.
        cross_section: In pb, summed over the processes.
    """

    beams: str
    strategy: int
    cross_section: float

    @classmethod
    def parse(cls, header: str) -> "Init":
        try:
            first_row, *process_rows = _rows_of_init(header)
            beams = " ".join(f"{fortran_number(word):g}" for word in first_row[_IDBMUP_AND_EBMUP])
            n_processes = abs(int(first_row[NPRUP]))
            cross_section = sum(fortran_number(xsecup) for xsecup, *_ in process_rows[:n_processes])
            return cls(beams, int(first_row[IDWTUP]), cross_section)
        except (IndexError, ValueError):
            raise EftlearnError("its <init> block is not that of the Les Houches standard. Check the file.") from None

    @property
    def identical_beams(self) -> bool:
        first_pdg, second_pdg, first_energy, second_energy = self.beams.split()
        return first_pdg == second_pdg and first_energy == second_energy


@dataclass(frozen=True)
class Header:
    """All but `init` and the weights is MadGraph's own, and is empty for other generators.

    Attributes:
        weights: An entry for each declaration, so an id may occur twice.
        names_in_init: Of the numbers in an event's `<weights>`, as `<weightinfo>` gives them.
        run_card: Names and values in lower case.
        n_events: As announced, which need not be true.
    """

    init: Init
    weights: list[Declared]
    names_in_init: list[str]
    param_card: ParamCard
    run_card: dict[str, str]
    processes: list[str]
    model: str
    n_events: int | None
    madspin: bool

    @classmethod
    def parse(cls, text: str) -> "Header":
        commands = _section(text, "MG5ProcCard").replace("\\\n", "")  # long lines are continued
        models = _IMPORT_OF_MODEL.findall(commands)
        announced = NUMBER_OF_EVENTS.search(text)
        return cls(
            init=Init.parse(text),
            weights=_declared_weights(text),
            names_in_init=_WEIGHT_INFO.findall(text),
            param_card=ParamCard.parse(_section(text, "slha")),
            run_card=_run_card(_section(text, "MGRunCard")),
            processes=_processes(commands),
            model=models[-1] if models else "",
            n_events=int(announced["count"]) if announced else None,
            madspin=bool(_MADSPIN_TAG.search(text)),
        )

    def settings(self) -> dict[str, str]:
        """What is the same in all runs of one process."""
        settings = {"beams": self.init.beams}
        if self.processes:
            settings["process"] = "; ".join(self.processes)
        return settings | {name: _canonical(value) for name, value in self.run_card.items() if name not in _RUN_ONLY}


def last_init_tag(header: str) -> re.Match[str]:
    """Only the last `<init>` counts, as comments may hold others."""
    *_, tag = _INIT_TAG.finditer(header)
    return tag


def _rows_of_init(header: str) -> list[list[str]]:
    """The words of each line of numbers."""
    content = header[last_init_tag(header).end() :].partition("<")[0]
    rows = [line.split() for line in content.splitlines()]
    return [row for row in rows if row and not row[0].startswith("#")]


def _declared_weights(header: str) -> list[Declared]:
    """Without those that repeat another in both id and body."""
    distinct = {}
    for section in _sections(header, "initrwgt"):
        for weight in parse_declarations(section):
            distinct[weight.id, weight.body] = weight
    return list(distinct.values())


def _run_card(text: str) -> dict[str, str]:
    return {line["name"].lower(): line["value"].strip("'\" ").lower() for line in _RUN_CARD_LINE.finditer(text)}


def _processes(commands: str) -> list[str]:
    """A `generate` command discards the processes before it."""
    since_last_generate = _BEFORE_GENERATE.split(html.unescape(commands))[-1]
    return [" ".join(process.split()) for process in _PROCESS_COMMAND.findall(since_last_generate)]


def _section(text: str, tag: str) -> str:
    return next(_sections(text, tag), "")


def _sections(text: str, tag: str) -> Iterator[str]:
    """The content of each element `tag`."""
    opening_tag = re.compile(rf"<{tag}\b[^<>]*>", re.IGNORECASE)
    closing_tag = re.compile(f"</{tag}", re.IGNORECASE)
    position = 0
    while opening := opening_tag.search(text, position):
        closing = closing_tag.search(text, opening.end())
        if closing is None:
            return
        yield text[opening.end() : closing.start()]
        position = closing.end()


def _canonical(value: str) -> str:
    """One spelling for `10`, `10.0` and `1d1`."""
    try:
        return f"{fortran_number(value):g}"
    except ValueError:
        return value
