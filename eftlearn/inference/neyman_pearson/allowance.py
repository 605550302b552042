"""What the Monte Carlo noise of the weights does to the Neyman-Pearson test.

From the SM to the point c, the mean of S = sum of tau shifts by D = sum_e d_e tau_e, where d_e is the change in the
expected count of event e. The Monte Carlo error of D is e.
"""

import numpy as np
from scipy import special

from eftlearn.inference.neyman_pearson.tau_histogram import TauHistogram

THRESHOLD = 3.5  # a shift counts once it stands this many standard deviations above its noise
_MOST_OUTLIERS = 16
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


def trusted_change(histogram: TauHistogram) -> np.ndarray:
    """The change in each bin, (B,), scaled so that the shift D becomes sqrt(D^2 - (3.5 e)^2).

    A few huge weights can make the whole shift uncertain while the rest is sure. Those that favour a limit are left
    out if more is then kept.
    """
    tau = effective_tau(histogram)
    shifts = histogram.change * tau
    variances = histogram.variance(0, tau)
    outliers = _noisiest_in_favour(shifts, variances)
    shift = _sums_without(shifts, outliers)
    variance = _sums_without(variances, outliers) - shift**2 / histogram.n_events
    is_positive = shift > _ROUNDING * np.abs(shifts).sum()
    kept_squared = np.where(is_positive, shift**2 - THRESHOLD**2 * np.maximum(variance, 0), 0)
    n_left_out = int(np.argmax(kept_squared))
    if kept_squared[n_left_out] <= 0:
        return np.zeros_like(shifts)
    change = histogram.change * np.sqrt(kept_squared[n_left_out]) / shift[n_left_out]
    change[outliers[:n_left_out]] = 0
    return change


def trusted_share(histogram: TauHistogram) -> float:
    """The share of the shift D that `trusted_change` keeps."""
    tau = effective_tau(histogram)
    shift = histogram.change @ tau
    return trusted_change(histogram) @ tau / shift if shift > 0 else 0.0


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
