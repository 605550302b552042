"""The events of a Les Houches file, streamed in blocks.

pylhe needs valid XML and makes a Python object of every particle. This splits bytes and converts whole columns:
`benchmarks/lhe_reading.py` compares the two.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.compression import open_bytes
from eftlearn.events.formats.lhe.digits import to_floats
from eftlearn.events.observables.particles import Lazy, Particles
from eftlearn.events.raw import WITHOUT_VARIATIONS, require_finite
from eftlearn.events.text import fortran_number

MAX_HEADER = 2**26
MAX_EVENT = 2**24
_BLOCK = 2**22
_COLUMNS = ("pdg", "status", "mother1", "mother2", "colour1", "colour2", "px", "py", "pz", "e", "m", "lifetime", "spin")
_START = re.compile(rb"<event(\s[^>]*)?>\s*(?:#[^\n]*\n\s*)*")
_WGT = re.compile(rb"<wgt\s+id\s*=([^>]*)>([^<]*)")
_POSITIONAL = re.compile(rb"<weights(?:\s[^>]*)?>([^<]*)")
_TRIALS = re.compile(rb"trials\s*=\s*['\"]\s*([\d.eE+]+)")
_END = b"</LesHouchesEvents"


@dataclass
class Block:
    """The words of consecutive events, which follow the first `first` of the file."""

    first: int
    counts: list[int] = field(default_factory=list)
    heads: list[bytes] = field(default_factory=list)
    words: list[bytes] = field(default_factory=list)
    rests: list[bytes] = field(default_factory=list)
    trials: float = 0.0

    def __len__(self) -> int:
        return len(self.counts)

    def head(self, position: int) -> np.ndarray:
        """One of NUP, IDPRUP, XWGTUP, SCALUP, AQEDUP and AQCDUP."""
        return self._numbers(self.heads[position::6], np.arange(len(self)), "The first line")

    def record(self) -> Particles:
        counts = np.array(self.counts)
        events = np.repeat(np.arange(len(self)), counts)
        makers = {
            "generated_mass" if name == "m" else name: lambda i=i: self._numbers(
                self.words[i::13], events, "A particle"
            )
            for i, name in enumerate(_COLUMNS)
        }
        return Particles(counts, Lazy(makers))

    def weight_ids(self) -> list[str] | int:
        """The ids of the first event's weights, or their number if they have none."""
        ids = [_id(name) for name, _ in _WGT.findall(self.rests[0])]
        return ids or len(_positional(self.rests[0]))

    def weights(self, ids: Sequence[str] | int, places: Sequence[int], optional: Collection[int] = ()) -> np.ndarray:
        """Every event's weights at `places` among `ids`, (n, k). Those at `optional` places are variations."""
        everything = list(places) == list(range(ids if isinstance(ids, int) else len(ids)))
        words: list[bytes] = []
        usual = None
        for number, rest in enumerate(self.rests, self.first + 1):
            if isinstance(ids, int):
                values = _positional(rest)
                if len(values) != ids:
                    raise EftlearnError(
                        f"event {number} has {len(values)} weights and event 1 has {ids}. "
                        + (WITHOUT_VARIATIONS if len(optional) == len(places) else "Make the file again.")
                    )
            else:
                pieces = _WGT.split(rest)
                names, values = pieces[1::3], pieces[2::3]
                if names != usual:
                    found = [_id(name) for name in names]
                    if found != list(ids):
                        words += _by_id(dict(zip(found, values, strict=True)), ids, places, optional, number)
                        continue
                    usual = names
            words += values if everything else map(values.__getitem__, places)
        table = _floats(words).reshape(len(self), len(places))
        varied = np.isin(places, list(optional))
        require_finite(table[:, ~varied], "A weight has a number that", self.first)
        require_finite(table[:, varied], "A scale or PDF weight", self.first, WITHOUT_VARIATIONS)
        return table

    def _numbers(self, words: list[bytes], events: np.ndarray, what: str) -> np.ndarray:
        values = _floats(words)
        if not np.isfinite(values).all():
            require_finite(
                np.array([np.nan]), f"{what} has a number that", self.first + events[~np.isfinite(values)][0]
            )
        return values


def read_header(path: Path) -> str:
    with open_bytes(path) as stream:
        return _header(stream)[0].decode("utf-8", "replace")


def blocks(path: Path) -> Iterator[Block]:
    with open_bytes(path) as stream:
        pending, done = _header(stream)[1], 0
        while True:
            more = stream.read(_BLOCK)
            *events, pending = (pending + more).split(b"</event>")
            if events:
                yield _block(events, done)
                done += len(events)
            if len(pending) > MAX_EVENT:
                raise EftlearnError(f"event {done + 1} is over {MAX_EVENT} bytes long. Check the file.")
            if not more:
                break
    if _END not in pending or _START.search(pending.partition(_END)[0]):
        raise EftlearnError(f"is truncated after event {done}: the closing tag is missing. Copy or generate it again.")


def _header(stream: IO[bytes]) -> tuple[bytes, bytes]:
    text = bytearray()
    while more := stream.read(_BLOCK // 4):
        text += more
        if (end := text.find(b"</init>", max(0, len(text) - len(more) - 7))) >= 0:
            return bytes(text[:end]), bytes(text[end:])
        if len(text) > MAX_HEADER:
            raise EftlearnError(f"its header is over {MAX_HEADER} bytes long. Check the file.")
    raise EftlearnError("is truncated in its header: </init> is missing. Copy or generate it again.")


def _block(events: list[bytes], first: int) -> Block:
    block = Block(first)
    for number, text in enumerate(events, first + 1):
        start = _START.search(text)
        if start is None or text.find(b"<event", start.end()) >= 0:
            raise EftlearnError(f"event {number} lacks its opening or closing tag. Copy or generate the file again.")
        if start.start() > 8:
            before = text[: start.start()]
            if _END in before:
                raise EftlearnError(f"a second file begins after event {number - 1}. Give the files one by one.")
            if b"<eventgroup" in before:
                raise EftlearnError(f"event {number} is in a fixed-order <eventgroup>. Use matched or LO events.")
        numbers, _, rest = text[start.end() :].partition(b"<")
        words = numbers.partition(b"#")[0].split()
        count = int(words[0]) if words and words[0].isdigit() else -1
        if len(words) != 6 + 13 * count:
            words = _by_lines(numbers, count, number)
        if start[1] and (trials := _TRIALS.search(start[1])):
            block.trials += float(trials[1])
        block.counts.append(count)
        block.heads += words[:6]
        block.words += words[6:]
        block.rests.append(b"<" + rest)
    return block


def _by_lines(numbers: bytes, count: int, number: int) -> list[bytes]:
    """For an event with comments among its particles or free text after them."""
    rows = [words for line in numbers.splitlines() if (words := line.partition(b"#")[0].split())]
    lengths = [len(row) for row in rows]
    if count < 0 or lengths[: count + 1] != [6] + [13] * count or lengths[count + 1 : count + 2] == [13]:
        raise EftlearnError(f"event {number} does not have the particles that it announces. Generate the file again.")
    return [word for row in rows[: count + 1] for word in row]


def _by_id(
    found: dict[str, bytes], ids: Sequence[str], places: Sequence[int], optional: Collection[int], number: int
) -> list[bytes]:
    if missing := [place for place in places if ids[place] not in found]:
        place = min(missing, key=lambda place: place in optional)
        remedy = WITHOUT_VARIATIONS if place in optional else "Reweight the file again, or remove the event."
        raise EftlearnError(f"event {number} lacks the weight {ids[place]}. {remedy}")
    return [found[ids[place]] for place in places]


def _positional(rest: bytes) -> list[bytes]:
    return match[1].split() if (match := _POSITIONAL.search(rest)) else []


def _id(text: bytes) -> str:
    name = text.decode("utf-8", "replace").strip()
    return name[1:].partition(name[0])[0].strip() if name[:1] in ("'", '"') else name


def _floats(words: list[bytes]) -> np.ndarray:
    try:
        return to_floats(words)
    except ValueError:
        return np.array([_number_or_nan(word) for word in words])


def _number_or_nan(word: bytes) -> float:
    try:
        return fortran_number(word)
    except ValueError:
        return np.nan
