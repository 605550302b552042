"""How much of a change from the SM to believe, given the Monte Carlo noise in it.

A limit must not rest on a fluctuation of the sample. Each rule here keeps nothing of a change that noise could have
made, and tends to all of it as the sample grows, so that large samples lose nothing.
"""

import numpy as np
from scipy import special

from eftlearn.inference.neyman_pearson.tau_histogram import TauHistogram

# A shift counts once it stands this many standard deviations above its noise.
THRESHOLD = 3.5
# A sum of squares counts once noise would exceed it this rarely. Several binnings are tried, so it is stricter.
_FALSE_ALARM = 1e-4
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


def trusted_power(power: float, noise: float, degrees_of_freedom: float) -> float:
    """The share of a sum of squares that is not noise, which alone would make it a chi-squared of mean `noise`."""
    if power <= noise:
        return 0.0
    margin = noise * (special.chdtri(degrees_of_freedom, _FALSE_ALARM) / degrees_of_freedom - 1)
    return float(np.sqrt(max((1 - noise / power) ** 2 - (margin / power) ** 2, 0)))


def trusted_power_of(values: np.ndarray, variances: np.ndarray) -> float:
    """`trusted_power` of independent `values`, (B,), with the noise `variances`, (B,)."""
    noise = float(variances.sum())
    dof = 1 / np.sum((variances / noise) ** 2) if noise > 0 else 1.0
    return trusted_power(float(values @ values), noise, dof)
