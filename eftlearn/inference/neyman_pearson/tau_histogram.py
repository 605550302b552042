"""Expected counts in ordered bins of tau, with the sums that give their Monte Carlo noise.

Event e expects n_e entries at the SM and n_e + d_e at the point c. Both come from the same simulated event, so the
noise of the change d is not that of two independent samples, and it is tracked on its own.
"""

from dataclasses import dataclass

import numpy as np

_OCTAVES = 20


@dataclass(frozen=True, eq=False)
class TauHistogram:
    """B bins in ascending tau, (B,), with the sums of n, d, n^2, n d and d^2 over their events, (5, B)."""

    tau: np.ndarray
    sums: np.ndarray
    n_events: int

    @classmethod
    def of_events(cls, tau: np.ndarray, sm: np.ndarray, change: np.ndarray) -> "TauHistogram":
        """Bin events, each array (n,), so finely that the loss of information is below one part in 1e6."""
        keys = Grid.covering(tau, bits=9).keys(tau)
        count = np.bincount(keys)
        filled = np.flatnonzero(count)
        factors = ((sm, 1), (change, 1), (sm, sm), (sm, change), (change, change))
        sums = np.array([np.bincount(keys, x * y)[filled] for x, y in factors])
        heft = np.abs(sm) + 1e-100
        return cls(np.bincount(keys, heft * tau)[filled] / np.bincount(keys, heft)[filled], sums, len(tau))

    @property
    def sm(self) -> np.ndarray:
        return self.sums[0]

    @property
    def change(self) -> np.ndarray:
        return self.sums[1]

    def variance(self, a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray:
        """The sum of (a n + b d)^2 in each bin, (B,)."""
        return np.maximum(a * a * self.sums[2] + 2 * a * b * self.sums[3] + b * b * self.sums[4], 0)

    def error(self, a: np.ndarray | float, b: np.ndarray | float) -> float:
        """The Monte Carlo error of the sum of a n + b d over a sample of fixed size."""
        total = np.sum(a * self.sm + b * self.change)
        return float(np.sqrt(max(self.variance(a, b).sum() - total**2 / self.n_events, 0)))

    def merged(self, starts: np.ndarray, tau: np.ndarray) -> "TauHistogram":
        """Wider bins that begin at `starts` and have the values `tau`."""
        return TauHistogram(tau, np.add.reduceat(self.sums, starts, axis=1), self.n_events)

    def clamped(self, n_bins: int) -> "TauHistogram":
        """The paper's discretisation: equal-SM bins at their centres, and the two end bins at their inner edges."""
        starts = equal_bins(self.sm, n_bins)
        low, high = self.tau[starts], self.tau[np.append(starts[1:], len(self.tau)) - 1]
        if len(starts) > 1:
            low[0], high[-1] = high[0], low[-1]
        return self.merged(starts, (low + high) / 2)


@dataclass(frozen=True)
class Grid:
    """Bins that are narrowest near the median of a variable, and widen in proportion to the distance from it.

    The leading bits of a float number such bins, so finding them costs neither a sort nor a logarithm.
    """

    centre: float
    unit: float
    bits: int

    @classmethod
    def covering(cls, x: np.ndarray, bits: int, weights: np.ndarray | None = None) -> "Grid":
        """A grid for the values x, (n,), with 2^bits bins to the octave. Values that differ by rounding share a bin."""
        some = x[:: 1 + len(x) // 1000]
        if (
            weights is not None and np.ptp(heft := np.abs(weights)) > 1e-6 * heft.max()
        ):  # the median is of the expected events
            some = x[np.searchsorted(np.cumsum(heft), heft.sum() * (np.arange(1000) + 0.5) / 1000)]
        centre = float(np.median(some))
        largest = max(x.max() - centre, centre - x.min())
        unit = max(np.median(np.abs(some - centre)) / 2, largest / 2 ** (_OCTAVES - 1), 1e-9 * abs(centre))
        return cls(centre, float(unit) or 1.0, bits)

    @property
    def size(self) -> int:
        return 2 * (_OCTAVES << self.bits) + 1

    def keys(self, x: np.ndarray) -> np.ndarray:
        """The bin of each value, (n,), ascending with x."""
        half = _OCTAVES << self.bits
        scaled = np.clip((x - self.centre) / self.unit, -1e30, 1e30).astype(np.float32)
        distance = np.minimum(((np.abs(scaled) + 1).view(np.int32) >> (23 - self.bits)) - (127 << self.bits), half)
        return (half + distance * ((scaled.view(np.int32) >> 31) | 1)).astype(np.intp)


def equal_bins(sm: np.ndarray, n_bins: int) -> np.ndarray:
    """Where at most `n_bins` wider bins of equal SM yield start among the bins `sm`, (B,). None of them is empty."""
    cumulative = np.concatenate([[0], np.cumsum(sm)])
    total, rising = cumulative[-1], np.maximum.accumulate(cumulative)
    targets = total * np.arange(1, n_bins) / n_bins
    above = np.searchsorted(rising, targets)
    nearest = above - (targets - rising[above - 1] < rising[above] - targets)
    starts, last, least = [0], 0.0, total / n_bins / 2
    for start, level in zip(nearest.tolist(), cumulative[nearest].tolist(), strict=True):
        if level - last >= least and total - level >= least:
            starts.append(start)
            last = level
    return np.array(starts)
