"""Consecutive events of a Les Houches file, held as words, of which a whole column is converted when it is needed."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lhe.digits import to_floats
from eftlearn.events.observables.particles import Lazy, Particles
from eftlearn.events.raw import WITHOUT_VARIATIONS, not_finite, require_finite
from eftlearn.events.text import fortran_number


class Head(IntEnum):
    """The numbers on the first line of an event, as the standard names them."""

    NUP = 0
    IDPRUP = 1
    XWGTUP = 2
    SCALUP = 3
    AQEDUP = 4
    AQCDUP = 5


_PARTICLE_FIELDS = (
    "pdg",
    "status",
    "mother1",
    "mother2",
    "colour1",
    "colour2",
    "px",
    "py",
    "pz",
    "e",
    "generated_mass",
    "lifetime",
    "spin",
)
HEAD_WORDS = len(Head)
PARTICLE_WORDS = len(_PARTICLE_FIELDS)
_NAMED_WEIGHT = re.compile(rb"<wgt\s+id\s*=(?P<id>[^>]*)>(?P<value>[^<]*)")
_UNNAMED_WEIGHTS = re.compile(rb"<weights(?:\s[^>]*)?>(?P<values>[^<]*)")
_LISTED_WEIGHTS = re.compile(rb"<weight\s+name\s*=(?P<name>[^>]*)>(?P<values>[^<]*)")  # of version 2 of the standard
_ALTERNATIVES = "_alt"  # ends the name of WHIZARD's lists, whose entries it numbers from 1 in version 3


@dataclass
class Block:
    """The words of consecutive events.

    Attributes:
        first: How many events of the file come before these.
        counts: The number of particles in each event.
        head_words, particle_words: Of all events, one after another.
        tails: What follows each event's particles, such as its weights.
        trials: The sum of the events' attribute `trials`, which Sherpa writes.
    """

    first: int
    counts: list[int] = field(default_factory=list)
    head_words: list[bytes] = field(default_factory=list)
    particle_words: list[bytes] = field(default_factory=list)
    tails: list[bytes] = field(default_factory=list)
    trials: float = 0.0

    def __len__(self) -> int:
        return len(self.counts)

    def head(self, position: int) -> np.ndarray:
        """One number of each event's first line, (n,). `Head` names the positions."""
        return self._numbers(self.head_words[position::HEAD_WORDS], np.arange(len(self)), "The first line")

    def record(self) -> Particles:
        """All the particles of the events."""
        counts = np.array(self.counts)
        rows = np.repeat(np.arange(len(self)), counts)

        def column(position: int) -> np.ndarray:
            return self._numbers(self.particle_words[position::PARTICLE_WORDS], rows, "A particle")

        makers = {name: partial(column, position) for position, name in enumerate(_PARTICLE_FIELDS)}
        return Particles(counts, Lazy(makers))

    def weight_ids(self) -> list[str] | int:
        """The ids of the first event's weights, or their number if they have none."""
        ids = [_unquoted(match["id"]) for match in _NAMED_WEIGHT.finditer(self.tails[0])]
        return ids or len(_unnamed_weights(self.tails[0])) or list(_listed_weights(self.tails[0])) or 0

    def weights(self, ids: Sequence[str] | int, places: Sequence[int], optional: Collection[int] = ()) -> np.ndarray:
        """Every event's weights at `places` among `ids`, (n, k). Those at `optional` places are variations."""
        if isinstance(ids, int):
            words = self._unnamed_weight_words(ids, places, optional)
        elif _NAMED_WEIGHT.search(self.tails[0]):
            words = self._named_weight_words(list(ids), places, optional)
        else:
            words = self._listed_weight_words(ids, places, optional)
        table = _floats(words).reshape(len(self), len(places))
        is_variation = np.isin(places, list(optional))
        require_finite(table[:, ~is_variation], "A weight has a number that", self.first)
        require_finite(table[:, is_variation], "A scale or PDF weight", self.first, WITHOUT_VARIATIONS)
        return table

    def _unnamed_weight_words(self, n_weights: int, places: Sequence[int], optional: Collection[int]) -> list[bytes]:
        all_wanted = list(places) == list(range(n_weights))
        words: list[bytes] = []
        for number, tail in enumerate(self.tails, self.first + 1):
            values = _unnamed_weights(tail)
            if len(values) != n_weights:
                remedy = WITHOUT_VARIATIONS if len(optional) == len(places) else "Make the file again."
                raise EftlearnError(f"event {number} has {len(values)} weights and event 1 has {n_weights}. {remedy}")
            words += values if all_wanted else [values[place] for place in places]
        return words

    def _named_weight_words(self, ids: list[str], places: Sequence[int], optional: Collection[int]) -> list[bytes]:
        """Nearly all events spell `ids` alike and in order. Those are taken by position, without decoding an id."""
        all_wanted = list(places) == list(range(len(ids)))
        usual_spelling = None
        words: list[bytes] = []
        for number, tail in enumerate(self.tails, self.first + 1):
            pieces = _NAMED_WEIGHT.split(tail)  # other text, id, value, other text, id, value, ...
            spelling = pieces[1::3]
            values = pieces[2::3]
            if spelling != usual_spelling:
                own_ids = list(map(_unquoted, spelling))
                if own_ids != ids:
                    words += _by_id(dict(zip(own_ids, values, strict=True)), ids, places, optional, number)
                    continue
                usual_spelling = spelling
            words += values if all_wanted else [values[place] for place in places]
        return words

    def _listed_weight_words(self, ids: Sequence[str], places: Sequence[int], optional: Collection[int]) -> list[bytes]:
        words: list[bytes] = []
        for number, tail in enumerate(self.tails, self.first + 1):
            words += _by_id(_listed_weights(tail), ids, places, optional, number)
        return words

    def _numbers(self, words: list[bytes], rows: np.ndarray, what: str) -> np.ndarray:
        """`rows` says to which event of the block each word belongs."""
        values = _floats(words)
        finite = np.isfinite(values)
        if not finite.all():
            raise not_finite(f"{what} has a number that", self.first + rows[~finite][0] + 1)
        return values


def _by_id(
    values: dict[str, bytes], ids: Sequence[str], places: Sequence[int], optional: Collection[int], number: int
) -> list[bytes]:
    """The wanted weights of the event `number`, which has other ids than the first event, or another order."""
    missing = [place for place in places if ids[place] not in values]
    needed = [place for place in missing if place not in optional]
    if needed:
        raise EftlearnError(
            f"event {number} lacks the weight {ids[needed[0]]}. Reweight the file again, or remove the event."
        )
    if missing:
        raise EftlearnError(f"event {number} lacks the weight {ids[missing[0]]}. {WITHOUT_VARIATIONS}")
    return [values[ids[place]] for place in places]


def _unnamed_weights(tail: bytes) -> list[bytes]:
    match = _UNNAMED_WEIGHTS.search(tail)
    return match["values"].split() if match else []


def _listed_weights(tail: bytes) -> dict[str, bytes]:
    """By their names, with a number for each entry of a list.

    >>> _listed_weights(b'<weight name="sqme_prc">3</weight> <weight name="wgts_alt">1 2</weight>')
    {'sqme_prc': b'3', 'wgts_alt1': b'1', 'wgts_alt2': b'2'}
    """
    weights = {}
    for match in _LISTED_WEIGHTS.finditer(tail):
        name = _unquoted(match["name"])
        values = match["values"].split()
        if len(values) == 1 and not name.endswith(_ALTERNATIVES):
            [weights[name]] = values
        else:
            weights |= {f"{name}{number}": value for number, value in enumerate(values, 1)}
    return weights


def _unquoted(attribute: bytes) -> str:
    """The value of an attribute, from the text after its `=`."""
    text = attribute.decode("utf-8", "replace").strip()
    if not text.startswith(("'", '"')):
        return text
    quote = text[0]
    return text[1:].partition(quote)[0].strip()


def _floats(words: list[bytes]) -> np.ndarray:
    """NaN for a word that is no number."""
    try:
        return to_floats(words)
    except ValueError:
        return np.array([_number_or_nan(word) for word in words])


def _number_or_nan(word: bytes) -> float:
    try:
        return fortran_number(word)
    except ValueError:
        return np.nan
