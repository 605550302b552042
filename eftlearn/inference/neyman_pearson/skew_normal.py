"""The median p-value if S, the sum of tau over the data, is skew-normal under both hypotheses.

The three moments are those of eq. 31. With expected counts n_b at the values tau_b, each (B,), the k-th cumulant of S
is sum_b n_b tau_b^k. The statistic is a constant minus 2 S, so its own skewness has the opposite sign.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

MAX_SKEWNESS = 0.995  # no skew-normal distribution has more
_MAX_EXCESS_KURTOSIS = 0.5  # that of a Poisson number with the mean 2
_FEWEST_COUNTED = 100  # if S merely counts fewer events than this, its steps show


@dataclass(frozen=True)
class _SkewNormal:
    shape: float
    location: float
    scale: float

    @classmethod
    def matching(cls, tau: np.ndarray, counts: np.ndarray) -> "_SkewNormal":
        """The method of moments. `offset` is the distance from the location to the mean, in units of the scale."""
        skewness = np.clip(_skewness(tau, counts), -MAX_SKEWNESS, MAX_SKEWNESS)
        offset_in_widths = np.cbrt(2 * skewness / (4 - np.pi))
        offset = offset_in_widths / np.sqrt(1 + offset_in_widths**2)
        scale = np.sqrt(counts @ tau**2 / (1 - offset**2))
        return cls(shape=offset / np.sqrt(2 / np.pi - offset**2), location=counts @ tau - scale * offset, scale=scale)

    def median(self) -> float:
        return stats.skewnorm.ppf(0.5, self.shape, self.location, self.scale)

    def cdf(self, s: float) -> float:
        x = (s - self.location) / self.scale
        return float(np.clip(special.ndtr(x) - 2 * special.owens_t(x, self.shape), 0, 1))


def skew_normal_p(tau: np.ndarray, sm: np.ndarray, at_c: np.ndarray) -> float:
    """Eq. 28: P(S <= the median of S at the SM | c)."""
    if not _both_vary(tau, sm, at_c):
        return 0.5
    median = _SkewNormal.matching(tau, sm).median()
    return _SkewNormal.matching(tau, at_c).cdf(median)


def skew_normal_problems(tau: np.ndarray, sm: np.ndarray, at_c: np.ndarray) -> list[str]:
    """Why the approximation fails, if it does."""
    if _both_vary(tau, sm, at_c):
        skewness = max(abs(_skewness(tau, sm)), abs(_skewness(tau, at_c)))
    else:
        skewness = np.inf if tau.any() else 0.0
    if skewness > MAX_SKEWNESS:
        return [f"No skew-normal has the skewness {skewness:.3g} of the statistic. Use the exact method."]
    if _is_lumpy(tau, sm):
        return ["Too few events drive the statistic for a skew-normal to fit it. Use the exact method."]
    return []


def _both_vary(tau: np.ndarray, sm: np.ndarray, at_c: np.ndarray) -> bool:
    return bool(sm @ tau**2 > 0 and at_c @ tau**2 > 0)


def _skewness(tau: np.ndarray, counts: np.ndarray) -> float:
    return counts @ (tau**2 * tau) / (counts @ tau**2) ** 1.5


def _is_lumpy(tau: np.ndarray, counts: np.ndarray) -> bool:
    """Whether S has a large excess kurtosis, or takes so few values that its steps show."""
    variance = counts @ tau**2
    fourth_cumulant = counts @ (tau**2) ** 2
    counts_few_events = len(tau) <= 2 and 0 < variance < _FEWEST_COUNTED * (tau**2).max()
    return bool(fourth_cumulant > _MAX_EXCESS_KURTOSIS * variance**2 or counts_few_events)
