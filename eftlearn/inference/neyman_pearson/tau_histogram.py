"""Expected counts in ordered bins of tau, with the sums that give their Monte Carlo noise.

Event e expects n_e entries at the SM and n_e + d_e at the point c. Both come from the same simulated event, so the
noise of the change d is not that of two independent samples, and it is tracked on its own.
"""

from dataclasses import dataclass

import numpy as np

from eftlearn.inference.neyman_pearson.grid import FINE_BITS, Grid


@dataclass(frozen=True, eq=False)
class TauHistogram:
    """Sums over the simulated events in B bins. Each array is (B,).

    Attributes:
        tau: The value of each bin, ascending.
        sm, change: The sums of n and of d.
        sm_squared, sm_times_change, change_squared: The sums of n^2, n d and d^2.
        n_events: The number of simulated events.
    """

    tau: np.ndarray
    sm: np.ndarray
    change: np.ndarray
    sm_squared: np.ndarray
    sm_times_change: np.ndarray
    change_squared: np.ndarray
    n_events: int

    @classmethod
    def of_events(cls, tau: np.ndarray, sm: np.ndarray, change: np.ndarray) -> "TauHistogram":
        """Bin events finely. The arguments are their tau, n and d, each (n,)."""
        keys = Grid.covering(tau, FINE_BITS).keys(tau)
        filled = np.flatnonzero(np.bincount(keys))

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(keys, values)[filled]

        weights = averaging_weights(sm)
        return cls(
            tau=summed(weights * tau) / summed(weights),
            sm=summed(sm),
            change=summed(change),
            sm_squared=summed(sm * sm),
            sm_times_change=summed(sm * change),
            change_squared=summed(change * change),
            n_events=len(tau),
        )

    @property
    def at_c(self) -> np.ndarray:
        """The expected counts at the point c, (B,)."""
        return self.sm + self.change

    def variance(self, a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray:
        """The sum of (a n + b d)^2 in each bin, (B,)."""
        return np.maximum(a * a * self.sm_squared + 2 * a * b * self.sm_times_change + b * b * self.change_squared, 0)

    def error(self, a: np.ndarray | float, b: np.ndarray | float) -> float:
        """The Monte Carlo error of the sum of a n + b d over a sample of fixed size."""
        total = np.sum(a * self.sm + b * self.change)
        variance = self.variance(a, b).sum() - total**2 / self.n_events
        return float(np.sqrt(max(variance, 0)))

    def in_paper_bins(self, n_bins: int) -> "TauHistogram":
        """Eq. 32: bins of equal SM yield, with tau at their centres, and in the two end bins at their inner edges."""
        starts = equal_bins(self.sm, n_bins)
        ends = np.append(starts[1:], len(self.tau))
        lowest = self.tau[starts]
        highest = self.tau[ends - 1]
        if len(starts) > 1:
            lowest[0] = highest[0]
            highest[-1] = lowest[-1]
        return self._merged(starts, (lowest + highest) / 2)

    def coarsened(self, bits: int) -> "TauHistogram":
        """The bins of a `Grid` with fewer bits, each with its mean tau."""
        keys = Grid.covering(self.tau, bits).keys(self.tau)
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        weights = averaging_weights(self.sm)
        return self._merged(starts, np.add.reduceat(weights * self.tau, starts) / np.add.reduceat(weights, starts))

    def _merged(self, starts: np.ndarray, tau: np.ndarray) -> "TauHistogram":
        """Wider bins that begin at the bins `starts` and have the values `tau`."""
        return TauHistogram(
            tau=tau,
            sm=np.add.reduceat(self.sm, starts),
            change=np.add.reduceat(self.change, starts),
            sm_squared=np.add.reduceat(self.sm_squared, starts),
            sm_times_change=np.add.reduceat(self.sm_times_change, starts),
            change_squared=np.add.reduceat(self.change_squared, starts),
            n_events=self.n_events,
        )


def averaging_weights(sm: np.ndarray) -> np.ndarray:
    """|n|, so that the heavy events of a sliced sample set the mean of their bin. It is never quite 0."""
    return np.abs(sm) + 1e-100


def equal_bins(sm: np.ndarray, n_bins: int) -> np.ndarray:
    """Where at most `n_bins` wider bins of equal SM yield start among the bins `sm`, (B,). None of them is empty."""
    cumulative = np.concatenate([[0], np.cumsum(sm)])
    total = cumulative[-1]
    rising = np.maximum.accumulate(cumulative)  # negative weights can make the sum dip
    targets = total * np.arange(1, n_bins) / n_bins
    above = np.searchsorted(rising, targets)
    nearest = np.where(targets - rising[above - 1] < rising[above] - targets, above - 1, above)

    least_yield = total / n_bins / 2
    starts = [0]
    last_level = 0.0
    for start, level in zip(nearest.tolist(), cumulative[nearest].tolist(), strict=True):
        if level - last_level >= least_yield and total - level >= least_yield:
            starts.append(start)
            last_level = level
    return np.array(starts)
