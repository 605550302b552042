"""The exact distribution of S, the sum of tau over a Poisson sample, and from it the median p-value.

The statistic of eq. 30 is a constant minus 2 S, so the median p-value of eq. 28 is

    p = P(S <= the median of S at the SM | c).

With expected counts n_b at the values tau_b, S is compound Poisson. Its characteristic function is

    phi(k) = exp(sum_b n_b (exp(i k tau_b) - 1)),

which an FFT inverts. In every function `tau` is (B,) and ascending, and the counts are (B,).
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize, special

SMALLEST_P = 1e-10  # below this, rounding in the FFT shows

_TAIL = 30.0  # a lattice leaves out a probability of exp(-_TAIL) on each side
_SAME_TAU = 1e-9  # values of tau within this share of each other make a counting experiment

# Single outcomes of S have a probability that matters if the SM expects fewer events than this. With few values of
# tau, many outcomes tie, and so that holds up to larger yields.
_DISCRETE_BELOW = 12
_DISCRETE_BELOW_BY_VALUES = {4: 1e4, 32: 300}
_SMOOTH_VARIANCE = 100  # in units of the largest tau^2: no single event moves S by a tenth of its width

# The points of a lattice. The smoother the distribution, the fewer resolve it.
_POINTS_IF_DISCRETE = 2**16
_POINTS_IF_LUMPY = 2**13
_POINTS_IF_SMOOTH = 2**10
_SPARE_POINTS = 4  # at the ends, so that nothing wraps round
_STEPS_TO_ALIGN = 8  # the step is fitted to the smallest tau only if that changes it little
_POINTS_BETWEEN_QUARTILES = 24  # enough to interpolate the median
_LONGEST_JUMP = 256  # in steps of a lattice that had fewer: ten times the distance between the quartiles
_MOST_REFINEMENTS = 6

_CHERNOFF_TRIALS = np.array([0.1, 0.4, 1, 2])  # multiples of the slope that is best for a Gaussian
_LARGEST_EXPONENT = 500  # exp overflows at 709


def exact_p(tau: np.ndarray, sm: np.ndarray, at_c: np.ndarray) -> float:
    """The median p-value of eq. 28, for counts that are not negative. Below 1e-10 it is an upper bound."""
    contributes = (tau != 0) & (sm + at_c > 0)
    tau = tau[contributes]
    sm = sm[contributes]
    at_c = at_c[contributes]
    if not len(tau):
        return 0.5
    if np.ptp(tau) <= _SAME_TAU * abs(tau[0]):
        return _counting_p(tau[0], sm.sum(), at_c.sum())
    return _inverted_p(tau / np.abs(tau).max(), sm, at_c)


def non_negative(tau: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Counts in which negative bins have cancelled against their neighbours, keeping the total and the mean of S.

    The cumulative counts are replaced by the nearest rising sequence. The mean of S is a sum of the cumulative counts
    times the gaps in tau, which an isotonic regression with those weights keeps.
    """
    if counts.min() >= 0:
        return counts
    cumulative = np.cumsum(counts)
    total = max(cumulative[-1], 0)
    if len(tau) > 1:
        gaps = np.maximum(np.diff(tau), 1e-12 * np.ptp(tau) + 1e-300)  # weights must be positive
        cumulative[:-1] = optimize.isotonic_regression(cumulative[:-1], weights=gaps).x
    return np.diff(np.clip(cumulative, 0, total), prepend=0)


def _counting_p(tau: float, sm: float, at_c: float) -> float:
    """With one value of tau, S is that times a Poisson number."""
    median = _poisson_median(sm)
    if tau > 0:
        return float(special.pdtr(median, at_c))
    return float(special.pdtrc(median - 1, at_c)) if median > 0 else 1.0


def _poisson_median(mean: float) -> float:
    guess = np.floor(mean + 1 / 3)  # wrong by at most 1
    if guess > 0 and special.pdtr(guess - 1, mean) >= 0.5:
        return guess - 1
    return guess + 1 if special.pdtr(guess, mean) < 0.5 else guess


@dataclass(frozen=True)
class _Window:
    """The values that S does not leave."""

    low: float
    high: float

    @classmethod
    def of(cls, tau: np.ndarray, counts: np.ndarray) -> "_Window":
        """By Bernstein's inequality, from the variance of S and its largest jump in each direction."""
        mean = counts @ tau
        variance = counts @ tau**2
        jumps = np.maximum([-tau[0], tau[-1]], 0) * _TAIL / 3
        below, above = jumps + np.sqrt(jumps**2 + 2 * _TAIL * variance)
        return cls(mean - below, mean + above)

    @property
    def width(self) -> float:
        return self.high - self.low


@dataclass(frozen=True)
class _Lattice:
    """`size` values of S, one `step` apart. If S is `discrete` it takes those values, and else they sample it."""

    step: float
    size: int
    discrete: bool


@dataclass(frozen=True, eq=False)
class _Cumulative:
    """P(S <= s) at the ascending values `s`."""

    s: np.ndarray
    probability: np.ndarray
    discrete: bool

    def resolves_median(self) -> bool:
        lower, upper = np.searchsorted(self.probability, [0.25, 0.75])
        one_likely_outcome = self.discrete and lower == upper
        return bool(upper - lower >= _POINTS_BETWEEN_QUARTILES or one_likely_outcome)

    def median(self) -> float:
        above = np.searchsorted(self.probability, 0.5)
        if self.discrete:
            return self.s[above]
        around = slice(above - 1, above + 1)
        return np.interp(0.5, self.probability[around], self.s[around])

    def at(self, s: float) -> float:
        return float(np.interp(s, self.s, self.probability, left=0, right=1))


def _inverted_p(tau: np.ndarray, sm: np.ndarray, at_c: np.ndarray) -> float:
    """The median p-value by FFT, where the largest |tau| is 1."""
    discrete = _is_discrete(len(tau), sm.sum())
    size = _POINTS_IF_DISCRETE if discrete else _points_if_continuous(sm @ tau**2)
    for _ in range(_MOST_REFINEMENTS):
        window_sm = _Window.of(tau, sm)
        window_c = _Window.of(tau, at_c)
        if window_sm.high < window_c.low and not discrete:
            return _tiny_p(tau, at_c, float(sm @ tau))
        lattice = _lattice(tau, max(window_sm.width, window_c.width), size, discrete)
        under_sm = _cumulative(tau, sm, window_sm.low, lattice)
        if under_sm.resolves_median():
            break
        # Rare huge values have stretched the lattice. They only need to carry S far past the median.
        tau = np.clip(tau, -_LONGEST_JUMP * lattice.step, _LONGEST_JUMP * lattice.step)
    median = under_sm.median()
    p = _cumulative(tau, at_c, window_c.low, lattice).at(median)
    return min(p, 1.0) if p > SMALLEST_P else _tiny_p(tau, at_c, median)


def _is_discrete(n_values: int, n_expected: float) -> bool:
    limits = [limit for most_values, limit in _DISCRETE_BELOW_BY_VALUES.items() if n_values <= most_values]
    return bool(n_expected < max(limits, default=_DISCRETE_BELOW))


def _points_if_continuous(variance: float) -> int:
    return _POINTS_IF_SMOOTH if variance > _SMOOTH_VARIANCE else _POINTS_IF_LUMPY


def _lattice(tau: np.ndarray, width: float, size: int, discrete: bool) -> _Lattice:
    step = max(width, np.abs(tau).max()) / (size - _SPARE_POINTS)
    smallest = np.abs(tau).min()
    if discrete and smallest > _STEPS_TO_ALIGN * step:
        step = smallest / np.floor(smallest / step)  # sums that tie still tie
    return _Lattice(step, size, discrete)


def _cumulative(tau: np.ndarray, counts: np.ndarray, low: float, lattice: _Lattice) -> _Cumulative:
    """The distribution of S from `low` upwards: the inverse transform of phi(k), in units of the step."""
    x = tau / lattice.step
    k = 2 * np.pi * fft.rfftfreq(lattice.size)
    first_point = np.floor(low / lattice.step) - 1
    log_phi = -1j * k * first_point  # moves that point to the origin
    if lattice.discrete:
        intensity = np.bincount(np.rint(x).astype(np.intp) % lattice.size, counts, lattice.size)
    else:
        small = np.abs(x) < 1
        log_phi += _log_phi_of_small_jumps(k, x[small], counts[small])
        intensity = _shared_among_neighbours(x[~small], counts[~small], lattice.size)
    transform = fft.rfft(intensity)  # sum_b n_b exp(-i k x_b): the FFT's sign is that of the conjugate of phi
    density = fft.irfft(np.exp(transform - transform[0] + log_phi.conj()), lattice.size)
    upper_edge = 0 if lattice.discrete else 0.5
    s = (first_point + np.arange(lattice.size) + upper_edge) * lattice.step
    return _Cumulative(s, np.maximum.accumulate(np.cumsum(density)), lattice.discrete)


def _log_phi_of_small_jumps(k: np.ndarray, x: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """At large yields most jumps x are smaller than a step, and their first three cumulants describe them."""
    mean = counts @ x
    variance = counts @ x**2
    third = counts @ (x**2 * x)
    return 1j * k * (mean - k**2 * third / 6) - k**2 * variance / 2


def _shared_among_neighbours(x: np.ndarray, counts: np.ndarray, size: int) -> np.ndarray:
    """The counts on the lattice, (size,). Each is shared among three points so as to keep its mean and variance."""
    nearest = np.rint(x).astype(np.intp)
    f = x - nearest
    points = np.concatenate([nearest - 1, nearest, nearest + 1])
    shares = np.concatenate([counts * f * (f - 1) / 2, counts * (1 - f**2), counts * f * (f + 1) / 2])
    return np.bincount(points % size, shares, size)


def _tiny_p(tau: np.ndarray, counts: np.ndarray, s: float) -> float:
    """For a p below `SMALLEST_P`, Chernoff's bound: P(S <= s) <= exp(a s) E[exp(-a S)] for any slope a > 0."""
    gaussian_slope = max(counts @ tau - s, 0) / max(counts @ tau**2, 1e-300)
    slopes = np.minimum(gaussian_slope * _CHERNOFF_TRIALS, _LARGEST_EXPONENT / max(-tau[0], 1e-300))
    log_bounds = np.expm1(-slopes[:, None] * tau) @ counts + slopes * s
    return min(float(np.exp(min(log_bounds.min(), 0))), SMALLEST_P)
