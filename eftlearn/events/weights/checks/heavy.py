"""Single events that carry much of a weight, as after a numerical fault in the generator."""

from dataclasses import dataclass

import numpy as np

from eftlearn.events.raw import Chunk, Source

_TIMES_THE_OTHERS = 20  # their mean weight; in a handful of events, a large share means nothing
_SHARE_AT_SM = 0.2  # an event with so much leaves the sample the precision of 25 events at best
_SHARE_AT_A_POINT = 0.9  # the high tail of a square term gives single events large shares without any fault


@dataclass(frozen=True)
class _HeavyEvent:
    """The event of this `number`, from 1, has the `share` of the sum of the sizes of the weights in a `column`."""

    number: int
    share: float
    column: int


class _Heaviest:
    """Follows k columns of weights through the chunks of a file."""

    def __init__(self, k: int) -> None:
        self._n = 0
        self._sums = np.zeros(k)
        self._largest = np.zeros(k)
        self._numbers = np.zeros(k, int)

    def add(self, weights: np.ndarray, numbers: np.ndarray) -> None:
        """`weights`, (n, k), of the events with these `numbers`, (n,)."""
        if not weights.size:
            return
        sizes = np.abs(weights)
        largest = sizes.max(axis=0)
        is_new = largest > self._largest
        self._numbers[is_new] = numbers[sizes[:, is_new].argmax(axis=0)]
        self._largest[is_new] = largest[is_new]
        self._sums += sizes.sum(axis=0)
        self._n += len(weights)

    def with_more_than(self, share: float) -> _HeavyEvent | None:
        """The event with the largest share of any column, if that is above `share`."""
        if not self._sums.any():
            return None
        shares = np.divide(self._largest, self._sums, out=np.zeros_like(self._sums), where=self._sums > 0)
        column = int(shares.argmax())
        heaviest = _HeavyEvent(int(self._numbers[column]), float(shares[column]), column)
        mean_of_others = (1 - heaviest.share) / max(self._n - 1, 1)
        stands_out = self._n > 2 and heaviest.share > _TIMES_THE_OTHERS * mean_of_others
        return heaviest if heaviest.share > share and stands_out else None


class HeavyEventSearch:
    """In the SM weights of all events, which set the normalisation, and in all weights of those that pass the cuts."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._points = [column for column, weight in enumerate(source.weights) if weight.term is None]
        self._before_cuts = _Heaviest(1)
        self._after_cuts = _Heaviest(1)
        self._at_points = _Heaviest(len(self._points))
        self._n = 0

    def add(self, chunk: Chunk, terms: np.ndarray, keep: np.ndarray) -> None:
        """The next chunk, with its `terms`, (n, T), and which of its events pass the cuts, (n,)."""
        assert chunk.weights is not None
        numbers = self._n + 1 + np.arange(chunk.n)
        self._before_cuts.add(terms[:, :1], numbers)
        self._after_cuts.add(terms[keep, :1], numbers[keep])
        self._at_points.add(chunk.weights[:, self._points][keep], numbers[keep])
        self._n += chunk.n

    def warn(self, has_sm: bool) -> None:
        """Of the first that is found. SM weights that are mere rounding do not count."""
        if has_sm and (event := self._before_cuts.with_more_than(_SHARE_AT_SM)):
            self._warn_of(event, "its weight")
        elif has_sm and (event := self._after_cuts.with_more_than(_SHARE_AT_SM)):
            self._warn_of(event, "the weight that passes the cuts")
        elif event := self._at_points.with_more_than(_SHARE_AT_A_POINT):
            self._warn_of(event, f"the weight {self._source.weights[self._points[event.column]].label}")

    def _warn_of(self, event: _HeavyEvent, whole: str) -> None:
        self._source.warn(
            f"event {event.number} has {event.share:.0%} of {whole}, so cross sections and limits rest on it. If the "
            "generator failed there, remove it from the file and from the sum of weights; if not, simulate more events."
        )
