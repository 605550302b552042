"""Which nominal event a shifted one is a copy of.

Event numbers and positions only propose pairs: independent samples also count their events from 1, and two skims of
one sample drift apart. So the pairs must prove themselves, by observables that are correlated all along the files.
"""

from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata

from eftlearn.common.streaming import by_blocks
from eftlearn.events.fingerprints import earlier_copies, fingerprints, scrambled
from eftlearn.events.identified import Identified
from eftlearn.events.sample import EventSample

NO_ROW = -1
Keys = tuple[np.ndarray, np.ndarray]  # a value for each shifted event, and one for each nominal event

_MOST_STRETCHES = 20  # of the files, each of which must show a correlation
_FEWEST_PAIRS = 100  # in a stretch; fewer cannot show one
_MOST_PAIRS = 1000  # of a stretch, which bounds the time
_SIGNIFICANCE = 4.5  # standard errors, which hundreds of columns do not reach by chance
_MOST_DUPLICATES = 1e-3  # of the events, since a production may have given a few the same number
_WEIGHT_BITS = 36  # enough to tell events apart, and safely above the rounding of a division
_MOST_BY_WEIGHTS = 0.8  # a smaller share of recurring weights means that some copies have other weights
_RARE_REPEATS = 0.2  # a column tells events apart if fewer of them share their values
_EVENTS_ALIGNED = 300  # the first ones, among which a common order is looked for
_CLOSE_RANKS = 0.05  # of those events
_ORDER_EXCESS = 0.15  # of those events, and about ten standard deviations of a common order by chance


def originals(shifted: Identified, nominal: Identified) -> np.ndarray | None:
    """For each shifted event the row of its original, or `NO_ROW`, (m,). None if they are not shown to be copies."""
    for keys in _identities(shifted, nominal):
        if all(map(_are_distinct, keys)):
            rows = rows_in(*keys)
            if _are_copies(shifted.sample, nominal.sample, rows):
                return rows
    return _originals_by_weights(shifted.sample, nominal.sample)


def recognise(part: EventSample, whole: EventSample) -> np.ndarray:
    """The row in `whole` of each event of a `part` of it, whose weights are scaled; `NO_ROW` for a stranger.

    Events that agree in their observables and their relative weights are the same to a network, and may be swapped.
    """
    names = list(part.observables)
    of_part = fingerprints(part.observables, names)
    of_whole = fingerprints(whole.observables, names)
    if len(np.unique(of_whole)) == len(whole):
        return rows_in(of_part, of_whole)
    free = np.random.default_rng(0).permutation(len(whole))  # a file may be sorted
    with_weights = rows_in(_mixed(of_part, _weight_marks(part)), _mixed(of_whole, _weight_marks(whole))[free])
    rows = _among(free, with_weights)
    # An earlier release may have rounded the weights otherwise.
    free = free[~np.isin(free, rows)]
    lacking = rows == NO_ROW
    rows[lacking] = _among(free, rows_in(of_part[lacking], of_whole[free]))
    return rows


def rows_in(keys: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Where each of the `keys` stands among the `known` ones, or `NO_ROW`. Equal keys are paired off one by one."""
    known_order = np.argsort(known, kind="stable")
    ordered = known[known_order]
    places = np.searchsorted(ordered, keys) + earlier_copies(keys)
    is_found = places < np.searchsorted(ordered, keys, side="right")
    rows = np.full(len(keys), NO_ROW)
    rows[is_found] = known_order[places[is_found]]
    return rows


def share_values(one: EventSample, other: EventSample) -> bool:
    """Whether most events of the smaller sample recur in the other, in some column that tells events apart."""
    for values, known in _columns(one, other):
        distinct = np.unique(known)
        tells_apart = len(distinct) > (1 - _RARE_REPEATS) * len(known)
        n_recurring = len(np.intersect1d(values, distinct))
        if tells_apart and n_recurring > min(len(one), len(other)) / 2 + _SIGNIFICANCE:
            return True
    return False


def share_order(one: EventSample, other: EventSample) -> bool:
    """Whether both begin with much the same events in the same order, though each may lack some of the other's."""
    if min(len(one), len(other)) < _EVENTS_ALIGNED:
        return False
    first = slice(_EVENTS_ALIGNED)
    shuffle = np.random.default_rng(0).permutation(_EVENTS_ALIGNED)
    for values, known in _columns(one.select(first), other.select(first)):
        is_close = np.abs(rankdata(values)[:, None] - rankdata(known)) <= _CLOSE_RANKS * _EVENTS_ALIGNED
        by_chance = _longest_common_run(is_close[shuffle])
        if _longest_common_run(is_close) > by_chance + _ORDER_EXCESS * _EVENTS_ALIGNED:
            return True
    return False


def _identities(shifted: Identified, nominal: Identified) -> Iterator[Keys]:
    """What may identify the events, the most trustworthy first."""
    if shifted.number is not None and nominal.number is not None:
        yield shifted.number, nominal.number
        yield _mixed(shifted.number, shifted.file), _mixed(nominal.number, nominal.file)  # each file may count from 1
    if shifted.n_before_cuts == nominal.n_before_cuts:
        yield shifted.position, nominal.position
    if len(shifted) == len(nominal):
        yield np.arange(len(shifted)), np.arange(len(nominal))


def _are_copies(shifted: EventSample, nominal: EventSample, rows: np.ndarray) -> bool:
    """Whether the pairs are correlated in every stretch of the files. Too few to tell are believed, if most pair up."""
    paired = np.flatnonzero(rows != NO_ROW)
    if len(paired) < _FEWEST_PAIRS:
        return len(paired) >= min(len(shifted), len(nominal)) / 2
    n_stretches = min(_MOST_STRETCHES, max(len(paired) // _MOST_PAIRS, 1))
    for stretch in np.array_split(paired, n_stretches):
        some = stretch[:: 1 + len(stretch) // _MOST_PAIRS]
        halves = np.array_split(some, 2 if len(some) >= 2 * _FEWEST_PAIRS else 1)
        if not all(_are_correlated(shifted.select(half), nominal.select(rows[half])) for half in halves):
            return False
    return True


def _are_correlated(one: EventSample, other: EventSample) -> bool:
    """Whether Spearman's correlation of some column is significant."""
    for values, known in _columns(one, other):
        if np.ptp(values) and np.ptp(known):
            correlation = np.corrcoef(rankdata(values), rankdata(known))[0, 1]
            if correlation * np.sqrt(len(one)) > _SIGNIFICANCE:
                return True
    return False


def _originals_by_weights(shifted: EventSample, nominal: EventSample) -> np.ndarray | None:
    """EFT weights belong to the generated event, so they identify it whatever the detector does."""
    known = _weight_marks(nominal)
    if not _are_distinct(known):
        return None
    rows = rows_in(_weight_marks(shifted), known)
    n_paired = np.count_nonzero(rows != NO_ROW)
    return rows if n_paired >= _MOST_BY_WEIGHTS * min(len(shifted), len(nominal)) else None


def _are_distinct(keys: np.ndarray) -> bool:
    return len(np.unique(keys)) >= (1 - _MOST_DUPLICATES) * len(keys)


def _columns(one: EventSample, other: EventSample) -> Iterator[Keys]:
    yield _weight_marks(one), _weight_marks(other)
    for name in one.observables:
        if name in other.observables:
            yield one.observables[name], other.observables[name]


def _weight_marks(sample: EventSample) -> np.ndarray:
    """A number for each event, (n,), that follows from the ratios of its terms and not from their normalisation."""
    mixture = np.sqrt(1.0 + np.arange(sample.basis.n_terms))

    def of_rows(rows: slice) -> np.ndarray:
        sizes = np.abs(sample.terms[rows])
        total = sizes.sum(axis=1)
        return np.divide(sizes @ mixture, total, out=np.zeros(len(total)), where=total > 0)[:, None]

    marks = by_blocks(of_rows, len(sample), 1)[:, 0]
    return np.round(marks * 2.0**_WEIGHT_BITS)


def _longest_common_run(is_close: np.ndarray) -> int:
    """The longest common subsequence of two sequences, given which of their entries are close, (m, n)."""
    lengths = np.zeros(is_close.shape[1] + 1, int)
    for row in is_close:
        lengths[1:] = np.maximum.accumulate(np.maximum(lengths[1:], lengths[:-1] + row))
    return int(lengths[-1])


def _mixed(hashes: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """One hash of a hash and a whole number, each (n,)."""
    return scrambled(hashes) ^ numbers.astype(np.uint64)


def _among(candidates: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The `candidates` at these places, and `NO_ROW` where there is no place."""
    return np.append(candidates, NO_ROW)[places]
