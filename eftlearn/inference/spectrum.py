"""Expected counts in ordered bins of tau, with the sums that give their Monte Carlo noise.

Event e expects n_e entries at the SM and n_e + d_e at the point c. Both come from the same simulated event, so the
noise of the change d is not that of two independent samples, and it is tracked on its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

# A change counts only once it stands this many standard deviations above its Monte Carlo noise.
NOISE_THRESHOLD = 3.5
_OCTAVES = 20


@dataclass(frozen=True, eq=False)
class Spectrum:
    """B bins in ascending tau, (B,), with the sums of n, d, n^2, n d and d^2 over their events, (5, B)."""

    tau: np.ndarray
    sums: np.ndarray
    n_events: int

    @classmethod
    def of_events(cls, tau: np.ndarray, sm: np.ndarray, change: np.ndarray) -> "Spectrum":
        """Bin events, each array (n,), so finely that the loss of information is below one part in 1e6."""
        centre = np.median(tau[:: 1 + len(tau) // 1000])
        keys = log_keys(tau - centre, max(tau.max() - centre, centre - tau.min()), bits=10)
        count = np.bincount(keys)
        filled = np.flatnonzero(count)
        factors = ((sm, 1), (change, 1), (sm, sm), (sm, change), (change, change))
        sums = np.array([np.bincount(keys, x * y)[filled] for x, y in factors])
        return cls(np.bincount(keys, tau)[filled] / count[filled], sums, len(tau))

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

    def significance(self, statistic: np.ndarray) -> float:
        """By how many Monte Carlo errors the mean of a statistic, (B,), is higher at c than at the SM."""
        shift = float(self.change @ statistic)
        return shift / max(self.error(0, statistic), 1e-9 * abs(shift)) if shift else 0.0

    def any_significance(self) -> float:
        """The significance of a change of any shape, for tests that do not assume that it follows tau."""
        _, change, _, _, noise = np.add.reduceat(self.sums, self.equal_bins(6), axis=1)
        chi2, k = float(np.sum(change[noise > 0] ** 2 / noise[noise > 0])), max(np.count_nonzero(noise), 1)
        tail = special.chdtrc(k, chi2)
        shape = -special.ndtri(tail / 2) if tail > 1e-300 else np.sqrt(chi2 - k)
        return max(abs(self.significance(self.tau)), float(shape))

    def equal_bins(self, n_bins: int) -> np.ndarray:
        """Where each of at most `n_bins` bins of equal SM yield starts. Ties stay together, and no bin is empty."""
        cumulative = np.concatenate([[0], np.cumsum(self.sm)])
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

    def merged(self, starts: np.ndarray, tau: np.ndarray) -> "Spectrum":
        """Wider bins that begin at `starts` and have the values `tau`."""
        return Spectrum(tau, np.add.reduceat(self.sums, starts, axis=1), self.n_events)

    def clamped(self, n_bins: int) -> "Spectrum":
        """The paper's discretisation: equal-SM bins at their centres, and the two end bins at their inner edges."""
        starts = self.equal_bins(n_bins)
        low, high = self.tau[starts], self.tau[np.append(starts[1:], len(self.tau)) - 1]
        if len(starts) > 1:
            low[0], high[-1] = high[0], low[-1]
        return self.merged(starts, (low + high) / 2)


def trusted_share(significance: float) -> float:
    """The part of a change that is kept: none below the noise threshold, and all of it far above."""
    return float(np.sqrt(1 - (NOISE_THRESHOLD / significance) ** 2)) if significance > NOISE_THRESHOLD else 0.0


def log_keys(x: np.ndarray, largest: float, bits: int) -> np.ndarray:
    """Bin numbers, (n,), that rise with x, with 2^bits bins to each octave of |x| below `largest`.

    The leading bits of a float are such a number, so this costs neither a sort nor a logarithm.
    """
    half = _OCTAVES << bits
    pattern = (x / (largest or 1.0)).astype(np.float32).view(np.int32)
    size = np.clip(((pattern & 0x7FFFFFFF) >> (23 - bits)) - ((127 - _OCTAVES) << bits), 0, half)
    return (half + size * ((pattern >> 31) | 1)).astype(np.intp)


def n_log_keys(bits: int) -> int:
    """How many values `log_keys` can take."""
    return 2 * (_OCTAVES << bits) + 1
