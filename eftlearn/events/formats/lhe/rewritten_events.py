"""Some events of a Les Houches file with all their weights multiplied, and the rest of their text as it is.

A weight keeps its number of digits. From those a reader learns how precise it is: with more, it would take the old
rounding for a misfit of the polynomial, or for a term.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lhe.events import END_OF_EVENT, START_OF_EVENT, pieces
from eftlearn.events.text import fortran_number

_XWGTUP = re.compile(rb"(?P<before>\S+\s+\S+\s+)(?P<value>\S+)")
# The content of <wgt>, <weights> and <weight>, and the comment in which older versions of POWHEG give a weight.
_OTHER_WEIGHTS = re.compile(
    rb"(?P<tag><(?:wgt|weights?)(?:\s[^>]*)?(?<!/)>)(?P<values>[^<]*)|(?P<comment>#new weight\S*\s+)(?P<value>\S+)"
)
_WORD = re.compile(rb"\S+")
_MANTISSA = re.compile(rb"\s*[-+]?(?P<digits>[\d.]*)")
_TRIALS = re.compile(rb"""\s+n?trials\s*=\s*(?:'[^']*'|"[^"]*")""")
_FEWEST_ROUNDED_DIGITS = 5  # no generator prints fewer, so a shorter number, such as 1.0, is exact
_DIGITS_OF_EXACT = 11


def chosen_events(path: Path, rows: np.ndarray, factors: np.ndarray, n_events: int) -> Iterator[bytes]:
    """All that follows the header, with only the events at the rising `rows`, (n,).

    Args:
        factors: On the weights of each of those events, (n,).
        n_events: How many the file had when they were chosen.
    """
    for piece in pieces(path):
        if piece.first == 0 and piece.events:
            yield piece.events[0][: _opening_tag(piece.events[0]).start()]
        start, stop = np.searchsorted(rows, [piece.first, piece.first + len(piece.events)])
        for row, factor in zip(rows[start:stop], factors[start:stop], strict=True):
            yield scaled_event(piece.events[row - piece.first], factor) + END_OF_EVENT + b"\n"
        yield piece.ending.lstrip()
    if piece.first != n_events:
        raise EftlearnError("has changed while it was read. Wait until it is complete.")


def scaled_event(text: bytes, factor: float) -> bytes:
    """The event from its opening tag on. It loses its count of trials, by which a reader would divide once more.

    >>> scaled_event(b"<event>\\n 0 1 2.0000E+00 91. 0.0078 0.118 <wgt id='a'> -.123456D+01 </wgt>", 3)
    b"<event>\\n 0 1 +6.0000e+00 91. 0.0078 0.118 <wgt id='a'> -3.70368e+00 </wgt>"
    """
    opening = _opening_tag(text)
    head = _XWGTUP.match(text, opening.end())
    assert head is not None  # the event has been read before
    nominal = _scaled(head["value"], factor, _digits([head["value"]]))
    rest = _with_other_weights_scaled(text[head.end() :], factor)
    return _TRIALS.sub(b"", opening[0]) + head["before"] + nominal + rest


def _opening_tag(text: bytes) -> re.Match[bytes]:
    opening = START_OF_EVENT.search(text)
    assert opening is not None  # the event has been read before
    return opening


def _with_other_weights_scaled(text: bytes, factor: float) -> bytes:
    """All get the digits of the longest, since some generators drop trailing zeros."""
    words = b" ".join(match["values"] or match["value"] or b"" for match in _OTHER_WEIGHTS.finditer(text)).split()
    digits = _digits(words)

    def scale_word(word: re.Match[bytes]) -> bytes:
        return _scaled(word[0], factor, digits)

    def scale_element(element: re.Match[bytes]) -> bytes:
        if element["tag"]:
            return element["tag"] + _WORD.sub(scale_word, element["values"])
        return element["comment"] + _scaled(element["value"], factor, digits)

    return _OTHER_WEIGHTS.sub(scale_element, text)


def _digits(words: list[bytes]) -> int:
    """How many significant digits the words are to have."""
    most = 0
    for word in words:
        if mantissa := _MANTISSA.match(word):
            most = max(most, len(mantissa["digits"].replace(b".", b"").lstrip(b"0")))
    return most if most >= _FEWEST_ROUNDED_DIGITS else _DIGITS_OF_EXACT


def _scaled(word: bytes, factor: float, digits: int) -> bytes:
    """A word that is no number stays, for the reader that needs that weight to refuse."""
    try:
        return b"%+.*e" % (digits - 1, fortran_number(word) * factor)
    except ValueError:
        return word
