"""What the Monte Carlo noise of the weights does to the Neyman-Pearson test.

From the SM to the point c, the mean of S = sum of tau shifts by D = sum_e d_e tau_e, where d_e is the change in the
expected count of event e. Since tau was not trained on these events, D is an unbiased estimate, with a Monte Carlo
error e. Nothing is subtracted from it, and results carry that error. But at a large enough luminosity even a D that is
pure noise would exclude a point. So D must first differ from 0 in a one-sided test, or else it counts as 0.
"""

import numpy as np
from scipy import special

from eftlearn.inference.neyman_pearson.tau_histogram import TauHistogram

_FALSE_ALARM = 1e-4  # the size of that test: small, since a search for a limit tries many points
_MOST_OUTLIERS = 16  # a bound on the search; a sample that needs more left out has no shift to speak of
THRESHOLD = float(-special.ndtri(_FALSE_ALARM))  # of D / e
_ROUNDING = 1e-9  # of a sum, as a share of its parts
_LONGEST_JUMP = 3  # in standard deviations of S: one event can do no more than carry S out of its range
_LARGEST_Z = 4  # beyond this, the error of z is taken to stay the same


def effective_tau(histogram: TauHistogram) -> np.ndarray:
    """tau, (B,), up to the size at which a single event decides the test."""
    longest = _LONGEST_JUMP * _width(histogram.tau, histogram.sm)
    return np.clip(histogram.tau, -longest, longest)


def significance(histogram: TauHistogram) -> float:
    """D / e."""
    tau = effective_tau(histogram)
    shift = float(histogram.change @ tau)
    if not shift:
        return 0.0
    return shift / max(histogram.error(0, tau), _ROUNDING * abs(shift))


def significant_change(histogram: TauHistogram) -> np.ndarray:
    """The change in each bin, (B,), if the shift D is significant, and otherwise 0.

    A few huge weights can make the whole shift uncertain while the rest is sure. The fewest of them are then left out
    that make the rest significant. Only weights that favour a limit are, so that this can only weaken it.
    """
    tau = effective_tau(histogram)
    shifts = histogram.change * tau
    variances = histogram.variance(0, tau)
    outliers = _noisiest_in_favour(shifts, variances)
    shift = _sums_without(shifts, outliers)
    variance = _sums_without(variances, outliers) - shift**2 / histogram.n_events
    significant = (shift > _ROUNDING * np.abs(shifts).sum()) & (shift**2 > THRESHOLD**2 * variance)
    if not significant.any():
        return np.zeros_like(shifts)
    change = histogram.change.copy()
    change[outliers[: np.argmax(significant)]] = 0
    return change


def z_score_error(histogram: TauHistogram, z: float) -> float:
    """The Monte Carlo error of z, the Gaussian equivalent of the median p-value.

    One more expected event at tau mixes the distribution of S with the same one moved by tau. At c that changes p
    directly, and at the SM it moves the median. Both are worked out for a Gaussian S, and divided by its density at z.
    """
    z = float(np.clip(z, -_LARGEST_Z, _LARGEST_Z))
    tau = histogram.tau
    width_sm = _width(tau, histogram.sm)
    if width_sm == 0:
        return 0.0
    width_c = _width(tau, histogram.at_c) or width_sm
    per_event_at_c = (special.ndtr(-z) - special.ndtr(-z - tau / width_c)) * np.exp(z**2 / 2)
    per_event_at_sm = (special.ndtr(-tau / width_sm) - 0.5) * width_sm / width_c
    return float(np.sqrt(2 * np.pi) * histogram.error(per_event_at_c + per_event_at_sm, per_event_at_c))


def _width(tau: np.ndarray, counts: np.ndarray) -> float:
    """The standard deviation of S."""
    return np.sqrt(np.abs(counts) @ tau**2)


def _noisiest_in_favour(shifts: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The bins that add to the shift and have the largest variances, the largest first."""
    in_favour = np.where(shifts > 0, variances, 0)
    largest = np.argpartition(-in_favour, min(_MOST_OUTLIERS, len(in_favour) - 1))[:_MOST_OUTLIERS]
    return largest[np.argsort(-in_favour[largest])][: np.count_nonzero(in_favour)]


def _sums_without(values: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The sum of all values, then without the first of the `bins`, without the first two, and so on."""
    return values.sum() - np.concatenate([[0], np.cumsum(values[bins])])
