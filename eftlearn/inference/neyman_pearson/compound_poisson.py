"""The law of S = sum of tau over a Poisson sample, and from it the median p-value P(S <= median at the SM | c).

With expected counts n_b at the values tau_b, the characteristic function of S is

    phi(k) = exp(sum_b n_b (exp(i k tau_b) - 1)),

which an FFT inverts. In every function `tau` is (B,) and ascending, and the counts `sm` and `at_c` are (B,).
"""

import numpy as np
from scipy import fft, optimize, special, stats

MAX_SKEWNESS = 0.995
_TAIL = 30.0  # the grid leaves out a probability of exp(-_TAIL) on each side
_NORMAL = 1000  # in toys, many bins that each expect more than this are drawn together as one normal number
_SMALLEST = 1e-10  # below this, rounding in the FFT shows


def non_negative(tau: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Counts in which negative bins have cancelled against their neighbours, keeping the total and the mean of S."""
    if counts.min() >= 0:
        return counts
    cumulative = np.cumsum(counts)
    total = max(cumulative[-1], 0)
    if len(tau) > 1:
        gaps = np.maximum(np.diff(tau), 1e-12 * np.ptp(tau) + 1e-300)
        cumulative[:-1] = optimize.isotonic_regression(cumulative[:-1], weights=gaps).x
    return np.diff(np.clip(cumulative, 0, total), prepend=0)


def exact_p(tau: np.ndarray, sm: np.ndarray, at_c: np.ndarray) -> float:
    """The median p-value by FFT. Below 1e-10 it is the Chernoff bound, which errs upwards."""
    active = (tau != 0) & (sm + at_c > 0)
    tau, sm, at_c = tau[active], sm[active], at_c[active]
    if not len(tau):
        return 0.5
    if np.ptp(tau) <= 1e-9 * abs(tau[0]):
        return _counting_p(tau[0], sm.sum(), at_c.sum())
    tau = tau / np.abs(tau).max()
    # With few events, or few values of tau, single outcomes have a probability that matters.
    discrete = sm.sum() < (1e4 if len(tau) <= 4 else 300 if len(tau) <= 32 else 12)
    smooth = sm @ tau**2 > 100  # no single event moves S by a tenth of its width
    size = 2**16 if discrete else 2**10 if smooth else 2**13
    for _ in range(6):
        (low_sm, high_sm), (low_c, high_c) = _window(tau, sm), _window(tau, at_c)
        if high_sm < low_c and not discrete:
            return min(_chernoff(tau, at_c, float(sm @ tau)), _SMALLEST)
        step = max(high_sm - low_sm, high_c - low_c, np.abs(tau).max()) / (size - 4)
        if discrete and (smallest := np.abs(tau).min()) > 8 * step:
            step = smallest / np.floor(smallest / step)  # sums that tie still tie
        grid, cdf = _cdf(tau, sm, low_sm, step, size, discrete)
        lower, middle, upper = np.searchsorted(cdf, [0.25, 0.5, 0.75])
        if upper - lower >= 24 or (lower == upper and discrete):
            break
        # Rare huge values have stretched the grid. They only need to carry S far past the median.
        tau = np.clip(tau, -256 * step, 256 * step)
    median = grid[middle] if discrete else np.interp(0.5, cdf[middle - 1 : middle + 1], grid[middle - 1 : middle + 1])
    p = float(np.interp(median, *_cdf(tau, at_c, low_c, step, size, discrete), left=0, right=1))
    return min(p, 1.0) if p > _SMALLEST else min(_chernoff(tau, at_c, median), _SMALLEST)


def _counting_p(tau: float, sm: float, at_c: float) -> float:
    median = np.floor(sm + 1 / 3)
    median -= median > 0 and special.pdtr(median - 1, sm) >= 0.5
    median += special.pdtr(median, sm) < 0.5
    if tau > 0:
        return float(special.pdtr(median, at_c))
    return float(special.pdtrc(median - 1, at_c)) if median > 0 else 1.0


def _window(tau: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Bounds on S from Bernstein's inequality."""
    mean, variance = counts @ tau, counts @ tau**2
    jumps = np.maximum([-tau[0], tau[-1]], 0) * _TAIL / 3
    below, above = jumps + np.sqrt(jumps**2 + 2 * _TAIL * variance)
    return mean - below, mean + above


def _chernoff(tau: np.ndarray, counts: np.ndarray, s: float) -> float:
    slope = max(counts @ tau - s, 0) / max(counts @ tau**2, 1e-300)
    slopes = np.minimum(slope * np.array([0.1, 0.4, 1, 2]), 500 / max(-tau[0], 1e-300))
    return float(np.exp(min((np.expm1(-slopes[:, None] * tau) @ counts + slopes * s).min(), 0)))


def _cdf(
    tau: np.ndarray, counts: np.ndarray, low: float, step: float, size: int, discrete: bool
) -> tuple[np.ndarray, np.ndarray]:
    """P(S <= s) on a grid of s that starts at `low`."""
    x = tau / step
    nearest = np.rint(x).astype(np.intp)
    k = 2 * np.pi * fft.rfftfreq(size)
    first = np.floor(low / step) - 1
    exponent = -1j * k * first
    if discrete:
        intensity = np.bincount(nearest % size, counts, size)
    else:
        # Sharing a value among three grid points keeps its mean and variance. At large yields most values are
        # smaller than a step, and their first three cumulants describe them.
        small = np.abs(x) < 1
        mean, variance, third = (counts[small] @ power for power in (x[small], x[small] ** 2, x[small] ** 2 * x[small]))
        exponent += 1j * k * (mean - k**2 * third / 6) - k**2 * variance / 2
        at, f, n = nearest[~small], (x - nearest)[~small], counts[~small]
        shares = np.concatenate([n * f * (f - 1) / 2, n * (1 - f**2), n * f * (f + 1) / 2])
        intensity = np.bincount(np.concatenate([at - 1, at, at + 1]) % size, shares, size)
    transform = fft.rfft(intensity)
    density = fft.irfft(np.exp(transform - transform[0] + exponent.conj()), size)
    return (first + np.arange(size) + (0 if discrete else 0.5)) * step, np.maximum.accumulate(np.cumsum(density))


def skew_normal_p(tau: np.ndarray, sm: np.ndarray, at_c: np.ndarray) -> tuple[float, float]:
    """The median p-value if S is skew-normal under both hypotheses, and the larger of the two |skewness|."""
    laws, largest = [], 0.0
    for counts in (sm, at_c):
        mean, variance = counts @ tau, counts @ tau**2
        if variance <= 0:
            return 0.5, np.inf if tau.any() else 0.0
        skewness = counts @ (tau**2 * tau) / variance**1.5
        largest = max(largest, abs(skewness))
        ratio = np.cbrt(2 * np.clip(skewness, -MAX_SKEWNESS, MAX_SKEWNESS) / (4 - np.pi))
        offset = ratio / np.sqrt(1 + ratio**2)
        scale = np.sqrt(variance / (1 - offset**2))
        laws.append((offset / np.sqrt(2 / np.pi - offset**2), mean - scale * offset, scale))
    median = stats.skewnorm.ppf(0.5, *laws[0])
    shape, location, scale = laws[1]
    x = (median - location) / scale
    return float(np.clip(special.ndtr(x) - 2 * special.owens_t(x, shape), 0, 1)), float(largest)


def toy_p(tau: np.ndarray, sm: np.ndarray, at_c: np.ndarray, n_toys: int, rng: np.random.Generator) -> float:
    """The median p-value from `n_toys` experiments under each hypothesis. Here `tau` may be in any order."""
    if not tau.any():
        return 0.5
    median = np.quantile(_draw(tau, sm, n_toys, rng), 0.5, method="inverted_cdf")
    rounding = 1e-12 * (sm @ np.abs(tau))
    return float(np.mean(_draw(tau, at_c, n_toys, rng) <= median + rounding))


def _draw(tau: np.ndarray, counts: np.ndarray, n_toys: int, rng: np.random.Generator) -> np.ndarray:
    many = (counts > _NORMAL) & (np.count_nonzero(counts > _NORMAL) > 10)
    normal = rng.normal(counts[many] @ tau[many], np.sqrt(counts[many] @ tau[many] ** 2), n_toys) if many.any() else 0
    tau, counts = tau[~many], counts[~many]
    by_event = counts.sum() < 4 * len(tau)
    block = int(max(1, 4e6 // max(counts.sum() if by_event else len(tau), 1)))
    sums = []
    for start in range(0, n_toys, block):
        n = min(block, n_toys - start)
        if by_event:  # the events of n experiments together, each then dealt to one of them
            values = np.repeat(tau, rng.poisson(n * counts))
            sums.append(np.bincount(rng.integers(n, size=len(values)), values, n))
        else:
            sums.append(rng.poisson(counts, (n, len(tau))) @ tau)
    return np.concatenate(sums) + normal
