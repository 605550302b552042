"""The events of a HepMC 2 or 3 text file, parsed by pyhepmc.

pyhepmc ends a damaged file as it ends a complete one, and stumbles over names of weights that hold spaces or line
breaks. So the text is cut into events here, and pyhepmc gets whole events without the names.
"""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.compression import open_bytes
from eftlearn.events.formats.hepmc.names import steady
from eftlearn.events.observables.particles import COMPONENTS, Lazy, Particles
from eftlearn.events.raw import require_finite

LISTING = re.compile(rb"HepMC::(\w+)-START_EVENT_LISTING")
VERSION_2, VERSION_3 = b"IO_GenEvent", b"Asciiv3"
_READERS = {VERSION_2: "ReaderAsciiHepMC2", VERSION_3: "ReaderAscii"}
_READ_BYTES = 2**22
_MAX_EVENT = 2**28
_FIELDS = {"pdg": "pid", "status": "status", "generated_mass": "generated_mass", **{name: name for name in COMPONENTS}}
_PER_GEV = {b"GEV": 1.0, b"MEV": 1e3}
_NAMES_2 = re.compile(rb'\nN \d+((?:\s+"[^"]*")*)')
_NAMES_3 = re.compile(rb"\nW ([^\r\n]*)")
_UNITS = re.compile(rb"\nU (\w+)")
_CROSS_SECTION = re.compile(rb"\n(?:C|A 0 GenCrossSection) ([^\r\n]*)")
_VERTEX_2 = re.compile(rb"\nV(?: \S+){6} (\d+) (\d+)")
_STABLE_2 = re.compile(rb"\nP(?: \S+){7} 1 ")
_BEAM = 4  # the status
_REMEDY = "Copy or generate it again."


@dataclass(frozen=True)
class Event:
    """One event of the file.

    Attributes:
        names: Of the weights, which are numbered from 0 if they have none.
        particles: A row for each of pdg, status, generated_mass, px, py, pz and e, in GeV; (7, particles).
        cross_section, trials: The generator's estimate in pb, and the events that it tried, so far; else 0.
    """

    names: Sequence[str]
    weights: np.ndarray
    particles: np.ndarray
    has_units: bool
    cross_section: float
    trials: float

    def identical_beams(self) -> bool | None:
        """Whether the two beams are one particle at one energy; None if the event does not show them."""
        pdg, status, *_, energy = self.particles
        if len(beams := np.flatnonzero(status == _BEAM)) != 2:
            return None
        one, other = beams
        return bool(pdg[one] == pdg[other] and np.isclose(energy[one], energy[other], rtol=1e-3))


def record_of(events: Sequence[Event]) -> Particles:
    def column(row: int) -> np.ndarray:
        return np.concatenate([event.particles[row] for event in events])

    makers = {name: lambda row=row: column(row) for row, name in enumerate(_FIELDS)}
    return Particles(np.array([event.particles.shape[1] for event in events]), Lazy(makers))


def read_hepmc(path: Path, listing: bytes) -> Iterator[Event]:
    """`listing` is the kind that the file announces, which tells the versions apart."""
    if listing not in _READERS:
        raise EftlearnError(f"is in HepMC's old format {listing.decode()}. Write it as IO_GenEvent or Asciiv3.")
    pyhepmc = import_extra("pyhepmc", "hepmc")
    pyhepmc.Setup.print_errors = pyhepmc.Setup.print_warnings = False
    pyhepmc.Setup.debug_level = 0
    texts = _texts(path, listing)
    header = next(texts)
    names: Sequence[str] | None = None
    spelling = None
    for number, text in enumerate(texts, 1):
        named = _NAMES_2.search(text) if listing == VERSION_2 else None
        if named:
            text = text[: named.start()] + text[named.end() :]
        event = pyhepmc.GenEvent()
        stream = pyhepmc.io.pyiostream(io.BytesIO(text), 2**16)
        try:
            whole = _announced(text, listing) and getattr(pyhepmc.io, _READERS[listing])(stream).read_event(event)
        except (RuntimeError, ValueError, IndexError):
            whole = False
        if not whole:
            raise EftlearnError(f"event {number} does not have the particles that it announces. {_REMEDY}")
        weights = np.array(event.weights or [1.0])
        if named and named[1] != spelling:
            spelling, names = named[1], _distinct(re.findall(r'"([^"]*)"', named[1].decode("utf-8", "replace")))
        elif number == 1 and (named := _NAMES_3.search(header)):
            names = _distinct(_split_names(named[1].decode("utf-8", "replace"), len(weights)))
        names = names or [str(place) for place in range(len(weights))]
        if len(names) != len(weights):
            raise EftlearnError(f"event {number} has {len(weights)} weights, and should have {len(names)}. {_REMEDY}")
        units = _UNITS.search(text)
        particles = _particles(event, text, units[1] if units else b"GEV", number)
        yield Event(names, weights, particles, bool(units), *_cross_section(text))


def _texts(path: Path, listing: bytes) -> Iterator[bytes]:
    """The header, and then each event."""
    footer = b"HepMC::" + listing + b"-END_EVENT_LISTING"
    pending, count = b"", 0
    with open_bytes(path) as stream:
        while more := stream.read(max(_READ_BYTES, len(pending))):
            *texts, pending = (pending + more).split(b"\nE ")
            for text in texts:
                if count and b"\nHepMC::" in text:
                    raise EftlearnError(f"a second file begins after event {count}. Give the files one by one.")
                yield b"E " * bool(count) + text + b"\n"
                count += 1
            if len(pending) > _MAX_EVENT:
                raise EftlearnError(f"event {max(count, 1)} is over {_MAX_EVENT} bytes long. Check the file.")
    last, closed, _ = pending.partition(footer)
    if not closed:
        raise EftlearnError(
            f"is truncated in event {max(count, 1)}: the closing line {footer.decode()} is missing. {_REMEDY} "
            "If the generator did finish, add that line."
        )
    yield b"E " * bool(count) + last


def _announced(text: bytes, listing: bytes) -> bool:
    """Whether the event has all its particles. If not, pyhepmc prints so for version 3, and may miss it for 2."""
    if listing == VERSION_3:
        return int(text.split(maxsplit=4)[3]) == text.count(b"\nP ")
    return sum(int(orphans) + int(out) for orphans, out in _VERTEX_2.findall(text)) <= text.count(b"\nP ")


def _split_names(line: str, count: int) -> list[str]:
    """Line breaks, escaped as a backslash and a bar, part the names; HepMC itself takes any space for one."""
    names = [name.replace("\\\\", "\\") for name in line.split("\\|")]
    return next((way for way in (names, " ".join(names).split()) if len(way) == count), names)


def _distinct(names: Sequence[str]) -> list[str]:
    names = [steady(name) for name in names]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise EftlearnError(f"has several weights named {repeated[0]}. Give each its own name, and shower again.")
    return names


def _particles(event: Any, text: bytes, unit: bytes, number: int) -> np.ndarray:
    if unit not in _PER_GEV:
        raise EftlearnError(f"event {number} has momenta in {unit.decode()}. HepMC allows GEV and MEV.")
    arrays = event.numpy.particles
    rows = np.array([getattr(arrays, name) for name in _FIELDS.values()], float)
    if rows.shape[1] < text.count(b"\nP ") and np.sum(rows[1] == 1) < len(_STABLE_2.findall(text)):
        raise EftlearnError(
            f"event {number} has stable particles from a vertex that nothing enters, which pyhepmc drops. "
            "Give each vertex an incoming particle, or write HepMC 3."
        )
    require_finite(rows.reshape(1, -1), "A particle has a number that", number - 1)
    rows[2:] /= _PER_GEV[unit]
    return rows[:, rows[1] != 0]  # status 0 marks an empty entry


def _cross_section(text: bytes) -> tuple[float, float]:
    """The line holds the cross section and its error, and in version 3 the accepted and attempted events."""
    try:
        numbers = [float(word) for word in match[1].split()[:4]] if (match := _CROSS_SECTION.search(text)) else []
    except ValueError:
        numbers = []
    stated, _, _, trials = (number if np.isfinite(number) else 0.0 for number in [*numbers, 0, 0, 0, 0][:4])
    return stated, max(trials, 0.0)
