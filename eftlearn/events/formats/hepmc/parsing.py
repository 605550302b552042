"""The events of a HepMC 2 or 3 text file, parsed by pyhepmc.

pyhepmc ends a damaged file as it ends a complete one, and stumbles over names of weights that hold spaces or line
breaks. So the text is cut into events here, and pyhepmc gets whole events without the names.
"""

import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.compression import open_bytes
from eftlearn.events.formats.hepmc.event import FIELDS, FIELDS_IN_GEV, Event
from eftlearn.events.formats.hepmc.names import steady_name
from eftlearn.events.raw import not_finite

LISTING = re.compile(rb"HepMC::(?P<kind>\w+)-START_EVENT_LISTING")
VERSION_2 = b"IO_GenEvent"
VERSION_3 = b"Asciiv3"
_PYHEPMC_READERS = {VERSION_2: "ReaderAsciiHepMC2", VERSION_3: "ReaderAscii"}
_PYHEPMC_FIELDS = {"pdg": "pid"}  # where its names differ from ours

_READ_BYTES = 2**22  # some tens of showered events
_PYHEPMC_BUFFER_BYTES = 2**16
_MAX_EVENT = 2**28  # bytes; far above any real size, so that a damaged file cannot fill the memory

# The first letter of a line says what it holds.
_EVENT_LINE = b"\nE "
_PARTICLE_LINE = b"\nP "
_VERTEX_LINE = b"\nV "
_NAMES_LINE_2 = re.compile(rb'\nN \d+(?P<names>(?:\s+"[^"]*")*)')  # in each event
_QUOTED = re.compile(r'"([^"]*)"')
_NAMES_LINE_3 = re.compile(rb"\nW (?P<names>[^\r\n]*)")  # in the header
_UNITS_LINE = re.compile(rb"\nU (?P<momentum>\w+)")
_CROSS_SECTION_LINE = re.compile(rb"\n(?:C|A 0 GenCrossSection) (?P<numbers>[^\r\n]*)")
_PARTICLES_OF_VERTEX_2 = re.compile(rb"\nV(?: \S+){6} (?P<orphans>\d+) (?P<outgoing>\d+)")
_STABLE_PARTICLE_LINE_2 = re.compile(rb"\nP(?: \S+){7} 1 ")

_UNITS_PER_GEV = {b"GEV": 1.0, b"MEV": 1e3}
_EMPTY_STATUS = 0
_STABLE_STATUS = 1
_REMEDY = "Copy or generate it again."


def read_hepmc(path: Path, listing: bytes) -> Iterator[Event]:
    """`listing` is the kind that the file announces, which tells the versions apart."""
    if listing not in _PYHEPMC_READERS:
        raise EftlearnError(f"is in HepMC's old format {listing.decode()}. Write it as IO_GenEvent or Asciiv3.")
    pyhepmc = _quiet_pyhepmc()
    texts = _header_and_events(path, listing)
    weight_names = _WeightNames(header=next(texts))
    for number, text in enumerate(texts, 1):
        if listing == VERSION_2:
            text = weight_names.take_from_event(text)
        parsed = _parse(pyhepmc, text, listing, number)
        weights = np.array(parsed.weights or [1.0])
        names = weight_names.of_event(len(weights), number)
        units = _UNITS_LINE.search(text)
        unit = units["momentum"].decode() if units else None
        particles = _particles(parsed, text, units["momentum"] if units else b"GEV", number)
        estimate = _estimate(text)
        yield Event(names, weights, particles, unit, estimate.cross_section, estimate.trials, parsed.event_number)


def _quiet_pyhepmc() -> Any:
    pyhepmc = import_extra("pyhepmc", "hepmc")
    pyhepmc.Setup.print_errors = False
    pyhepmc.Setup.print_warnings = False
    pyhepmc.Setup.debug_level = 0
    return pyhepmc


def _header_and_events(path: Path, listing: bytes) -> Iterator[bytes]:
    """The text of the header, and then that of each event."""
    footer = b"HepMC::" + listing + b"-END_EVENT_LISTING"
    pending = b""
    number = 0  # of the pending event, with 0 for the header
    line_start = b""  # which the splitting takes from each event
    with open_bytes(path) as stream:
        while more := stream.read(max(_READ_BYTES, len(pending))):
            *texts, pending = (pending + more).split(_EVENT_LINE)
            for text in texts:
                if number > 0 and b"\nHepMC::" in text:
                    raise EftlearnError(f"a second file begins after event {number}. Give the files one by one.")
                yield line_start + text + b"\n"
                line_start = b"E "
                number += 1
            if len(pending) > _MAX_EVENT:
                raise EftlearnError(f"event {max(number, 1)} is over {_MAX_EVENT} bytes long. Check the file.")
    last, closed, _ = pending.partition(footer)
    if not closed:
        raise EftlearnError(
            f"is truncated in event {max(number, 1)}: the closing line {footer.decode()} is missing. {_REMEDY} "
            "If the generator did finish, add that line."
        )
    yield line_start + last


class _WeightNames:
    """The names of the weights, event by event. They stay one object for as long as they do not change."""

    def __init__(self, header: bytes) -> None:
        self._header = header
        self._names: list[str] = []
        self._in_event: bytes | None = None  # as the latest event to list them spells them
        self._decoded: bytes | None = None  # the spelling that `_names` came from

    def take_from_event(self, text: bytes) -> bytes:
        """Note the names in an event of version 2, and give its text without them."""
        line = _NAMES_LINE_2.search(text)
        if line is None:
            return text
        self._in_event = line["names"]
        return text[: line.start()] + text[line.end() :]

    def of_event(self, n_weights: int, number: int) -> list[str]:
        if self._in_event is not None and self._in_event != self._decoded:
            self._decoded = self._in_event
            self._names = _distinct(_QUOTED.findall(self._in_event.decode("utf-8", "replace")))
        elif number == 1:
            self._names = _distinct(_names_in_header(self._header, n_weights))
        if not self._names:
            self._names = [str(place) for place in range(n_weights)]
        if len(self._names) != n_weights:
            raise EftlearnError(
                f"event {number} has {n_weights} weights, and should have {len(self._names)}. {_REMEDY}"
            )
        return self._names


def _names_in_header(header: bytes, n_weights: int) -> list[str]:
    """Line breaks, escaped as a backslash and a bar, part the names; HepMC itself takes any space for one."""
    line = _NAMES_LINE_3.search(header)
    if line is None:
        return []
    escaped = line["names"].decode("utf-8", "replace").split("\\|")
    by_line_breaks = [name.replace("\\\\", "\\") for name in escaped]
    by_spaces = " ".join(by_line_breaks).split()
    if len(by_line_breaks) != n_weights and len(by_spaces) == n_weights:
        return by_spaces
    return by_line_breaks


def _distinct(spellings: Sequence[str]) -> list[str]:
    names = [steady_name(spelling) for spelling in spellings]
    for name, count in Counter(names).items():
        if count > 1:
            raise EftlearnError(f"has several weights named {name}. Give each its own name, and shower again.")
    return names


def _parse(pyhepmc: Any, text: bytes, listing: bytes, number: int) -> Any:
    """The `GenEvent` of one event's text."""
    event = pyhepmc.GenEvent()
    stream = pyhepmc.io.pyiostream(io.BytesIO(text), _PYHEPMC_BUFFER_BYTES)
    reader_class = getattr(pyhepmc.io, _PYHEPMC_READERS[listing])
    try:
        is_whole = _has_announced_particles(text, listing) and reader_class(stream).read_event(event)
    except (RuntimeError, ValueError, IndexError):
        is_whole = False
    if not is_whole:
        raise EftlearnError(f"event {number} does not have the particles that it announces. {_REMEDY}")
    return event


def _has_announced_particles(text: bytes, listing: bytes) -> bool:
    """If not, pyhepmc prints so for version 3, and may miss it for 2."""
    n_particles = text.count(_PARTICLE_LINE)
    if listing == VERSION_3:
        _letter, _event_number, _n_vertices, announced, *_ = text.split(maxsplit=4)
        return int(announced) == n_particles
    before_first_vertex = text.partition(_VERTEX_LINE)[0]
    if _PARTICLE_LINE in before_first_vertex:  # on which pyhepmc would crash
        return False
    return (
        sum(int(orphans) + int(outgoing) for orphans, outgoing in _PARTICLES_OF_VERTEX_2.findall(text)) <= n_particles
    )


def _particles(parsed: Any, text: bytes, unit: bytes, number: int) -> dict[str, np.ndarray]:
    """`Event.particles` of the `GenEvent` that was parsed from `text`."""
    if unit not in _UNITS_PER_GEV:
        raise EftlearnError(f"event {number} has momenta in {unit.decode()}. HepMC allows GEV and MEV.")
    arrays = parsed.numpy.particles
    particles = {name: np.array(getattr(arrays, _PYHEPMC_FIELDS.get(name, name)), float) for name in FIELDS}
    _require_all_stable(particles["status"], text, number)
    if not np.isfinite(list(particles.values())).all():
        raise not_finite("A particle has a number that", number)
    for name in FIELDS_IN_GEV:
        particles[name] /= _UNITS_PER_GEV[unit]
    is_particle = particles["status"] != _EMPTY_STATUS
    return {name: values[is_particle] for name, values in particles.items()}


def _require_all_stable(status: np.ndarray, text: bytes, number: int) -> None:
    some_were_dropped = len(status) < text.count(_PARTICLE_LINE)
    if some_were_dropped and np.sum(status == _STABLE_STATUS) < len(_STABLE_PARTICLE_LINE_2.findall(text)):
        raise EftlearnError(
            f"event {number} has stable particles from a vertex that nothing enters, which pyhepmc drops. "
            "Give each vertex an incoming particle, or write HepMC 3."
        )


class _Estimate(NamedTuple):
    """The numbers on the line of the cross section, with 0 for unknown. Version 2 has only the first two."""

    cross_section: float = 0.0
    error: float = 0.0
    accepted: float = 0.0
    attempted: float = 0.0

    @property
    def trials(self) -> float:
        return max(self.attempted, 0.0)  # -1 also stands for unknown


def _estimate(text: bytes) -> _Estimate:
    line = _CROSS_SECTION_LINE.search(text)
    if line is None:
        return _Estimate()
    words = line["numbers"].split()[: len(_Estimate._fields)]
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        return _Estimate()
    return _Estimate(*(number if math.isfinite(number) else 0.0 for number in numbers))
