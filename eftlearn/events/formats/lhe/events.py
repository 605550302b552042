"""A Les Houches file cut into its header and its events, which are streamed in blocks.

pylhe needs valid XML and makes a Python object of every particle. This splits bytes and converts whole columns:
`benchmarks/lhe_reading.py` compares the two.
"""

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import IO, NamedTuple

from eftlearn.errors import EftlearnError
from eftlearn.events.compression import open_bytes
from eftlearn.events.formats.lhe.block import HEAD_WORDS, PARTICLE_WORDS, Block

# In bytes, and far above any real size, so that a file that has lost its tags cannot fill the memory.
MAX_HEADER = 2**26
MAX_EVENT = 2**24
_BLOCK = 2**22  # bytes read at once: some thousand events, so that NumPy's work on a column outweighs Python's
_HEADER_BLOCK_SHARE = 4  # a header is read in smaller steps, since it is often all that is wanted

_END_OF_HEADER = b"</init>"
END_OF_EVENT = b"</event>"
_END_OF_FILE = b"</LesHouchesEvents"
# The opening tag, and any comment lines before the first line of numbers.
START_OF_EVENT = re.compile(rb"<event(?P<attributes>\s[^>]*)?>\s*(?:#[^\n]*\n\s*)*")
_TRIALS = re.compile(rb"trials\s*=\s*['\"]\s*(?P<number>[\d.eE+]+)")
_ROOM_FOR_NO_TAG = 8  # bytes between two events: a line break and an indent, which need not be searched
_NO_COUNT = -1  # of particles, in an event that does not begin with their number


class _Beginning(NamedTuple):
    """The header, and what was read beyond it."""

    header: bytes
    rest: bytes


class Piece(NamedTuple):
    """The texts of the events after the first `first`, each from the end of the last one up to its closing tag.

    The last piece of a file has no events, and in `ending` all that follows them.
    """

    first: int
    events: list[bytes]
    ending: bytes = b""


def read_header(path: Path) -> bytes:
    """All before the end of `<init>`."""
    with open_bytes(path) as stream:
        return _read_beginning(stream).header


def blocks(path: Path) -> Iterator[Block]:
    return (_split_into_words(piece.events, piece.first) for piece in pieces(path) if piece.events)


def pieces(path: Path) -> Iterator[Piece]:
    """All that follows the header."""
    n_events = 0
    with open_bytes(path) as stream:
        pending = _read_beginning(stream).rest
        while True:
            more = stream.read(_BLOCK)
            *events, pending = (pending + more).split(END_OF_EVENT)
            if events:
                yield Piece(n_events, events)
                n_events += len(events)
            if len(pending) > MAX_EVENT:
                raise EftlearnError(f"event {n_events + 1} is over {MAX_EVENT} bytes long. Check the file.")
            if not more:
                break
    after_last_event, closing_tag, _ = pending.partition(_END_OF_FILE)
    if not closing_tag or START_OF_EVENT.search(after_last_event):
        raise EftlearnError(
            f"is truncated after event {n_events}: the closing tag is missing. Copy or generate it again."
        )
    yield Piece(n_events, [], ending=pending)


def _read_beginning(stream: IO[bytes]) -> _Beginning:
    text = bytearray()
    while more := stream.read(_BLOCK // _HEADER_BLOCK_SHARE):
        not_yet_searched = max(0, len(text) - len(_END_OF_HEADER))  # the tag may straddle two reads
        text += more
        end = text.find(_END_OF_HEADER, not_yet_searched)
        if end >= 0:
            return _Beginning(bytes(text[:end]), bytes(text[end:]))
        if len(text) > MAX_HEADER:
            raise EftlearnError(f"its header is over {MAX_HEADER} bytes long. Check the file.")
    raise EftlearnError("is truncated in its header: </init> is missing. Copy or generate it again.")


def _split_into_words(events: list[bytes], first: int) -> Block:
    """The texts of the events after the first `first`. This is the hot loop: a usual event calls no helper."""
    block = Block(first)
    for number, text in enumerate(events, first + 1):
        start = START_OF_EVENT.search(text)
        if start is None or text.find(b"<event", start.end()) >= 0:
            raise EftlearnError(f"event {number} lacks its opening or closing tag. Copy or generate the file again.")
        if start.start() > _ROOM_FOR_NO_TAG:
            _check_between_events(text[: start.start()], number)

        numbers, _, tail = text[start.end() :].partition(b"<")
        words = numbers.partition(b"#")[0].split()
        n_particles = int(words[0]) if words and words[0].isdigit() else _NO_COUNT
        if len(words) != HEAD_WORDS + PARTICLE_WORDS * n_particles:
            words = _words_line_by_line(numbers, n_particles, number)

        block.counts.append(n_particles)
        block.head_words += words[:HEAD_WORDS]
        block.particle_words += words[HEAD_WORDS:]
        block.tails.append(b"<" + tail)
        if start.lastgroup == "attributes":
            block.trials += _trials(start["attributes"])
    return block


def _check_between_events(text: bytes, number: int) -> None:
    """`text` comes before the event `number`."""
    if _END_OF_FILE in text:
        raise EftlearnError(f"a second file begins after event {number - 1}. Give the files one by one.")
    if b"<eventgroup" in text:
        raise EftlearnError(f"event {number} is in a fixed-order <eventgroup>. Use matched or LO events.")


def _words_line_by_line(numbers: bytes, n_particles: int, number: int) -> list[bytes]:
    """For an event with comments among its particles or free text after them."""
    uncommented = (line.partition(b"#")[0] for line in numbers.splitlines())
    rows = [line.split() for line in uncommented if line.strip()]
    has_head = bool(rows) and len(rows[0]) == HEAD_WORDS
    particles = list(takewhile(lambda row: len(row) == PARTICLE_WORDS, rows[1:]))
    if not has_head or len(particles) != n_particles:
        raise EftlearnError(f"event {number} does not have the particles that it announces. Generate the file again.")
    return [word for row in (rows[0], *particles) for word in row]


def _trials(attributes: bytes) -> float:
    match = _TRIALS.search(attributes)
    return float(match["number"]) if match else 0.0
