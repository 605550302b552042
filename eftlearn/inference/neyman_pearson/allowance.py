"""How much of a shift of the Neyman-Pearson statistic to believe, given the Monte Carlo noise in it."""

import numpy as np

from eftlearn.inference.neyman_pearson.tau_histogram import TauHistogram

THRESHOLD = 3.5  # a shift counts once it stands this many standard deviations above its noise
_OUTLIERS = 16


def significance(histogram: TauHistogram, statistic: np.ndarray) -> float:
    """By how many Monte Carlo errors the sum of a statistic, (B,), is higher at c than at the SM."""
    shift = float(histogram.change @ statistic)
    return shift / max(histogram.error(0, statistic), 1e-9 * abs(shift)) if shift else 0.0


def trusted_change(histogram: TauHistogram, statistic: np.ndarray) -> np.ndarray:
    """The change in each bin, (B,), scaled so that the shift D of the statistic becomes sqrt(D^2 - (3.5 error)^2).

    A few huge weights can make the whole shift uncertain while the rest is sure. Those that favour a limit are left
    out if more is then kept.
    """
    shifts, variances = histogram.change * statistic, histogram.variance(0, statistic)
    suspect = np.where(shifts > 0, variances, 0)
    worst = np.argpartition(-suspect, min(_OUTLIERS, len(suspect) - 1))[:_OUTLIERS]
    worst = worst[np.argsort(-suspect[worst])][: np.count_nonzero(suspect)]
    shift = shifts.sum() - np.concatenate([[0], np.cumsum(shifts[worst])])
    variance = variances.sum() - np.concatenate([[0], np.cumsum(variances[worst])]) - shift**2 / histogram.n_events
    kept = np.where(shift > 1e-9 * np.abs(shifts).sum(), shift**2 - THRESHOLD**2 * np.maximum(variance, 0), 0)
    best = int(np.argmax(kept))
    if kept[best] <= 0:
        return np.zeros_like(shifts)
    change = histogram.change * np.sqrt(kept[best]) / shift[best]
    change[worst[:best]] = 0
    return change
