"""What tells an event from the others in its file, whatever is done to its observables."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.fingerprints import scrambled
from eftlearn.events.observables.jagged import Jagged

# Two columns that travel with the observables while a file is read. No expression has such a name.
POSITION = "<position>"
NUMBER = "<number>"
NO_NUMBER = -1.0

_SUFFIX = r"[_ .]?(id|idx|index|num(ber)?|n[or])?"
_EVENT_NUMBER = re.compile(rf"(event|evt){_SUFFIX}|i_?ev(t|ent)", re.IGNORECASE)
# An event number may recur in another run, luminosity block or simulated sample.
_QUALIFIERS = [
    re.compile(rf"run{_SUFFIX}", re.IGNORECASE),
    re.compile(rf"lumi(nosity)?_?(block|sec(tion)?){_SUFFIX}|lbn?", re.IGNORECASE),
    re.compile(rf"mc_?channel{_SUFFIX}|dsid", re.IGNORECASE),
]
_SPARE_BITS = np.uint64(12)  # a double holds the other 52 bits of a hash exactly


def event_numbers(names: Mapping[str, Any], n: int) -> np.ndarray:
    """A hash of each event's number with its run and luminosity block, (n,), or `NO_NUMBER` if the file has none."""
    number = _column(names, _EVENT_NUMBER)
    if number is None:
        return np.full(n, NO_NUMBER)
    hashed = scrambled(number.view(np.uint64))
    for pattern in _QUALIFIERS:
        qualifier = _column(names, pattern)
        if qualifier is not None:
            hashed = scrambled(hashed ^ qualifier.view(np.uint64))
    return (hashed >> _SPARE_BITS).astype(float)


def _column(names: Mapping[str, Any], pattern: re.Pattern[str]) -> np.ndarray | None:
    """The first column of numbers whose name fits."""
    for name in filter(pattern.fullmatch, names):
        try:
            values = names[name]
        except EftlearnError:  # it holds text, or a class
            continue
        if isinstance(values, Jagged):  # Delphes stores even single numbers as lists
            values = values.at(0)
        if isinstance(values, np.ndarray):
            return np.ascontiguousarray(values, float)
    return None
