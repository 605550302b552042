"""Where a coefficient's limits will lie, estimated from the weights before any training.

An event's contrast at a point is v = (w(c) - w(0)) / (|w(c)| + |w(0)|). It is half the relative change while that is
small, and lies within +-1 for any weights, so that no single event decides anything here.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.optimize import brentq
from torch import Tensor

from eftlearn.events.sample import EventSample
from eftlearn.events.weights.sizes import typical_size

LUMINOSITIES = (100.0, 3000.0)
"""In fb^-1. Every model serves this range, and the run's luminosity if that lies outside."""
_EVENTS = 500_000
_CHI_SQUARED = 16.0  # four times a 95% limit's, since the weights know what no observable does
_WIDEST = 64

A = TypeVar("A", np.ndarray, Tensor)


def contrast(sm: A, change: A) -> A:
    return change / (abs(sm) + abs(sm + change) + 1e-30)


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
        stride, typical, total = -(-len(sample) // _EVENTS), typical_size(sample, name), sample.terms[:, 0].sum()
        powers = (typical if np.isfinite(typical) else 0.0) ** np.arange(3)
        terms = sample.terms[::stride, sample.basis.axis(name)] * (powers * len(sample) / total)
        return cls(typical, np.ascontiguousarray(terms.T, np.float32), 1e3 * total, stride)

    def span(self, luminosity: float) -> tuple[float, float]:
        """The largest and the smallest size to train at.

        The smallest is the tightest limit that the events can support. The largest leaves room for profiled limits,
        and takes in the loosest limit there can be, that of the rate at the lowest luminosity. Both stay in sight of
        the typical size: far beyond it the loss saturates for every event.
        """
        if np.isinf(self.typical):
            return 1.0, 0.25
        smallest = min(self._tightest(max(luminosity, LUMINOSITIES[1])), 0.25)
        largest = np.clip(self._of_rate(min(luminosity, LUMINOSITIES[0])), min(_WIDEST * smallest, 1), 4)
        return largest * self.typical, smallest * self.typical

    def separation(self, size: float) -> float:
        """The mean over events of |w(0)| v^2 at c = +-size: about twice the loss that knowing every weight saves."""
        return float(self._shares(size).mean())

    def effective_size(self, size: float) -> float:
        """How many equal events would give as sure a sum of |w(0)| v^2 at c = +-size."""
        shares = self._shares(size)
        return self.stride * shares.sum() ** 2 / (shares @ shares or 1)

    def oversampling(self, size: float) -> float:
        """How much lighter the events that tell c = +-size from the SM are than those of the bulk: 1 if unweighted."""
        weights, shares = np.abs(self.terms[0]).astype(float), self._shares(size)
        logs = np.log(weights + 1e-300)
        return float(np.exp(weights @ logs / weights.sum() - shares @ logs / shares.sum())) if shares.any() else 1.0

    def _shares(self, size: float) -> np.ndarray:
        return np.abs(self.terms[0]) * (self._contrasts(size / self.typical)[0] ** 2).mean(axis=0, dtype=float)

    def _contrasts(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        """v and w(c) - w(0) at +-t, each (2, m)."""
        with np.errstate(over="ignore", invalid="ignore"):  # an absurd wilson.scale is reported by the first step
            changes = np.array([[t, t * t], [-t, t * t]], np.float32) @ self.terms[1:]
            return contrast(self.terms[0], changes), changes

    def _tightest(self, luminosity: float) -> float:
        """The limit on t if the weights could be observed, with no simulated event counting for more than one."""
        counts = self.per_inverse_fb * luminosity / self.terms.shape[1]

        def excess(log_t: float, axis: Axis) -> float:  # an argument, as brentq keeps what its function refers to
            v, changes = axis._contrasts(np.exp(log_t))
            chi_squared = np.minimum(counts * (v * changes).astype(float), 2 * axis.stride * v * v).sum()
            return np.log(max(chi_squared / _CHI_SQUARED, 1e-300))

        inside = excess(-25, self) < 0 < excess(0, self)
        return np.exp(brentq(excess, -25, 0, (self,), xtol=0.02)) if inside else 1.0

    def _of_rate(self, luminosity: float) -> float:
        """The t at which the rate moves by two standard deviations."""
        _, linear, square = np.abs(self.terms.mean(axis=1, dtype=float))
        change = 2 / np.sqrt(self.per_inverse_fb * luminosity)
        return 2 * change / (linear + np.sqrt(linear**2 + 4 * square * change) or 1e-300)
