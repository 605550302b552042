"""The median p-value from pseudo-experiments, in which bin b has a Poisson number of events at tau_b (eq. 33).

`tau` and the counts are (B,), in any order. A bin may be a single simulated event.
"""

import numpy as np

_ROUNDING = 1e-12  # sums that differ by this share of the sum of |tau| are a tie
# Bins that each expect more than this many events are drawn together as one normal number, if there are enough.
_NORMAL_YIELD = 1000
_FEWEST_NORMAL_BINS = 11
_EVENTS_PER_POISSON_DRAW = 4  # a Poisson number costs as much as drawing this many single events
_NUMBERS_AT_ONCE = 4e6  # bounds the memory


def toy_p(tau: np.ndarray, sm: np.ndarray, at_c: np.ndarray, n_toys: int, rng: np.random.Generator) -> float:
    """Eq. 28 from `n_toys` experiments under each hypothesis: the share at c with S up to its median at the SM."""
    if not tau.any():
        return 0.5
    median = np.quantile(_draw_sums(tau, sm, n_toys, rng), 0.5, method="inverted_cdf")
    rounding = _ROUNDING * (sm @ np.abs(tau))
    return float(np.mean(_draw_sums(tau, at_c, n_toys, rng) <= median + rounding))


def toy_variance(p: float, z: float, n_toys: int) -> float:
    """The variance of `toy_p`, whose Gaussian equivalent is z.

    Beside the binomial variance, the median is uncertain by sqrt(pi / (2 n_toys)) standard deviations, and each of
    those moves p by the Gaussian density at z.
    """
    binomial = max(p * (1 - p), 1 / n_toys)
    from_median = np.exp(-(z**2)) / 4
    return (binomial + from_median) / n_toys


def _draw_sums(tau: np.ndarray, counts: np.ndarray, n_toys: int, rng: np.random.Generator) -> np.ndarray:
    """S, the sum of tau, in each experiment, (n_toys,)."""
    large = counts > _NORMAL_YIELD
    if np.count_nonzero(large) < _FEWEST_NORMAL_BINS:
        return _draw_poisson_sums(tau, counts, n_toys, rng)
    normal = rng.normal(counts[large] @ tau[large], np.sqrt(counts[large] @ tau[large] ** 2), n_toys)
    return _draw_poisson_sums(tau[~large], counts[~large], n_toys, rng) + normal


def _draw_poisson_sums(tau: np.ndarray, counts: np.ndarray, n_toys: int, rng: np.random.Generator) -> np.ndarray:
    by_event = counts.sum() < _EVENTS_PER_POISSON_DRAW * len(tau)
    numbers_per_toy = max(counts.sum() if by_event else len(tau), 1)
    block = int(max(1, _NUMBERS_AT_ONCE // numbers_per_toy))
    sums = []
    for start in range(0, n_toys, block):
        n = min(block, n_toys - start)
        if by_event:  # the events of n experiments together, each then dealt to one of them
            values = np.repeat(tau, rng.poisson(n * counts))
            sums.append(np.bincount(rng.integers(n, size=len(values)), values, n))
        else:
            sums.append(rng.poisson(counts, (n, len(tau))) @ tau)
    return np.concatenate(sums)
