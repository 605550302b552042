"""Where a coefficient's limits will lie, estimated from the weights before any training.

An event's contrast at a point is v = (w(c) - w(0)) / (|w(c)| + |w(0)|). It is half the relative change while that is
small, and lies within +-1 for any weights, so that no single event decides anything here.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import brentq
from torch import Tensor

from eftlearn.events.sample import EventSample
from eftlearn.events.weights.sizes import typical_size

# In fb^-1. Every model serves this range, and the run's luminosity if that lies outside.
LOWEST_LUMINOSITY = 100.0
HIGHEST_LUMINOSITY = 3000.0

_MOST_EVENTS = 500_000  # enough to place the points; a larger sample is thinned
_CHI_SQUARED = 16.0  # four times a 95% limit's, since the weights know what no observable does
_LARGEST_OVER_SMALLEST = 64  # which leaves room for profiled limits
# In typical sizes. Far beyond one, the loss saturates for every event.
_MOST_FOR_SMALLEST = 0.25
_MOST_FOR_LARGEST = 4
_LOWEST_LOG_SIZE = -25
_LOG_SIZE_TOLERANCE = 0.02
_TINY = 1e-300  # stands in for 0 in a logarithm or a denominator

A = TypeVar("A", np.ndarray, Tensor)


def contrast(sm: A, change: A) -> A:
    """v, from w(0) and w(c) - w(0). It is 0 for an event without weight."""
    return change / (abs(sm) + abs(sm + change) + 1e-30)


class Span(NamedTuple):
    """The sizes of a coefficient to train at."""

    largest: float
    smallest: float


@dataclass(frozen=True, eq=False)
class Axis:
    """The weights along one coefficient, for some or all of a sample's events.

    Attributes:
        typical: The size at which the weights change by 30% on average; infinite if the coefficient has no effect.
        terms: Those of 1, t and t^2 at c = t * typical, (3, m), with a mean SM weight of 1.
        per_inverse_fb: The events that the SM expects in 1 fb^-1.
        stride: Each of the m events stands for this many of the sample.
    """

    typical: float
    terms: np.ndarray
    per_inverse_fb: float
    stride: int

    @classmethod
    def of(cls, sample: EventSample, name: str) -> "Axis":
        stride = math.ceil(len(sample) / _MOST_EVENTS)
        typical = typical_size(sample, name)
        cross_section = sample.terms[:, 0].sum()
        powers = (typical if np.isfinite(typical) else 0.0) ** np.arange(3)
        terms = sample.terms[::stride, sample.basis.axis(name)] * (powers * len(sample) / cross_section)
        return cls(typical, np.ascontiguousarray(terms.T, np.float32), 1e3 * cross_section, stride)

    def span(self, luminosity: float) -> Span:
        """From the tightest limit that the events can support to the loosest there can be.

        That is the limit from the rate at the lowest luminosity, if it lies beyond the room for profiled limits.
        """
        if np.isinf(self.typical):
            return Span(largest=1.0, smallest=_MOST_FOR_SMALLEST)
        smallest = min(self._limit_from_weights(max(luminosity, HIGHEST_LUMINOSITY)), _MOST_FOR_SMALLEST)
        room_for_profiling = min(_LARGEST_OVER_SMALLEST * smallest, 1)
        loosest = self._limit_from_rate(min(luminosity, LOWEST_LUMINOSITY))
        largest = np.clip(loosest, room_for_profiling, _MOST_FOR_LARGEST)
        return Span(largest * self.typical, smallest * self.typical)

    def separation(self, size: float) -> float:
        """The mean over events of |w(0)| v^2 at c = +-size: about twice the loss that knowing every weight saves."""
        return float(self._shares(size).mean())

    def effective_size(self, size: float) -> float:
        """How many equal events would give as sure a sum of |w(0)| v^2 at c = +-size."""
        shares = self._shares(size)
        sum_of_squares = shares @ shares
        return self.stride * shares.sum() ** 2 / sum_of_squares if sum_of_squares else 0.0

    def oversampling(self, size: float) -> float:
        """How much lighter the events that tell c = +-size from the SM are than those of the bulk: 1 if unweighted."""
        shares = self._shares(size)
        if not shares.any():
            return 1.0
        weights = np.abs(self.terms[0]).astype(float)
        log_weights = np.log(weights + _TINY)
        in_bulk = weights @ log_weights / weights.sum()
        near_limit = shares @ log_weights / shares.sum()
        return float(np.exp(in_bulk - near_limit))

    def _shares(self, size: float) -> np.ndarray:
        """Each event's |w(0)| v^2, as the mean at c = +-size, (m,)."""
        v, _ = self._contrasts_and_changes(size / self.typical)
        return np.abs(self.terms[0]) * (v**2).mean(axis=0, dtype=float)

    def _contrasts_and_changes(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        """v and w(c) - w(0) at +-t, each (2, m)."""
        with np.errstate(over="ignore", invalid="ignore"):  # an absurd wilson.scale is reported by the first step
            changes = np.array([[t, t * t], [-t, t * t]], np.float32) @ self.terms[1:]
            return contrast(self.terms[0], changes), changes

    def _chi_squared(self, t: float, luminosity: float) -> float:
        """Of +-t against the SM if the weights could be observed. No simulated event counts for more than one."""
        expected_per_event = self.per_inverse_fb * luminosity / self.terms.shape[1]
        v, changes = self._contrasts_and_changes(t)
        as_expected = expected_per_event * (v * changes).astype(float)
        as_simulated = 2 * self.stride * v * v
        return np.minimum(as_expected, as_simulated).sum()

    def _limit_from_weights(self, luminosity: float) -> float:
        """The t at which that chi-squared is `_CHI_SQUARED`, or else 1."""

        def excess(log_t: float, axis: Axis) -> float:  # an argument, as brentq keeps what its function refers to
            return np.log(max(axis._chi_squared(np.exp(log_t), luminosity) / _CHI_SQUARED, _TINY))

        if not excess(_LOWEST_LOG_SIZE, self) < 0 < excess(0, self):
            return 1.0
        return np.exp(brentq(excess, _LOWEST_LOG_SIZE, 0, args=(self,), xtol=_LOG_SIZE_TOLERANCE))

    def _limit_from_rate(self, luminosity: float) -> float:
        """The t at which the rate moves by two standard deviations: the root of square t^2 + linear t = change."""
        _, linear, square = np.abs(self.terms.mean(axis=1, dtype=float))
        change = 2 / np.sqrt(self.per_inverse_fb * luminosity)
        return 2 * change / max(linear + np.sqrt(linear**2 + 4 * square * change), _TINY)
