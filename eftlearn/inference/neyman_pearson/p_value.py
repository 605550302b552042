"""The median p-value of the Neyman-Pearson test of a point c, if the SM is true (eqs. 30 and 28).

    t = 2 [N(c) - N(0) - sum_data tau(x)],    p = P(t >= median of t at the SM | c)

Any tau gives a valid test, and tau = log r(x; c) gives the smallest p.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from eftlearn.errors import EftlearnError
from eftlearn.inference.arrays import whole_number
from eftlearn.inference.neyman_pearson import allowance, compound_poisson
from eftlearn.inference.neyman_pearson.tau_histogram import Grid, TauHistogram
from eftlearn.inference.records import NEGATIVE_YIELD, Checked

METHODS = ("exact", "skew_normal", "binned", "toys")
PAPER_BINS = 1000
_LOG_OF_ZERO = -50.0
_MAX_DRAWS = 1e8


@dataclass(frozen=True)
class PValue(Checked):
    """A median p-value. `float()` of it is `p`.

    Attributes:
        p: The median p-value, taking the Monte Carlo sample at its word.
        error: Its standard error, from the finite sample and from the toys if there are any.
        conservative: The p-value of only that part of the change from the SM which stands above the noise.
        significance: The change in the mean of the statistic, in units of its Monte Carlo error.
        method: One of `METHODS`.
    """

    p: float
    error: float
    conservative: float
    significance: float
    method: str

    def __float__(self) -> float:
        return self.p


def median_p_value(
    tau: ArrayLike,
    expected_sm: ArrayLike,
    expected_c: ArrayLike,
    method: str = "exact",
    *,
    bins: int | None = None,
    n_toys: int = 20_000,
    seed: int = 0,
) -> PValue:
    """The median p-value from Monte Carlo events.

    Args:
        tau: log r(x; c) of each event, (n,), learned or exact.
        expected_sm: Luminosity times weight at the SM, (n,). Some may be negative.
        expected_c: The same at the point c, (n,).
        method: `exact` (FFT), `skew_normal`, `binned` (Poisson toys in the paper's bins) or `toys` (unbinned).
        bins: First discretise tau in this many equal-SM bins with clamped ends. `binned` takes 1000 by default.
        n_toys: Toy experiments under each hypothesis, for `binned` and `toys`.
        seed: Seeds the toys.

    >>> round(median_p_value([np.log(1.1)], expected_sm=[400], expected_c=[440]).p, 2)
    0.03
    """
    method = method_name(method)
    tau, sm, at_c = _checked(tau, expected_sm, expected_c)
    histogram = TauHistogram.of_events(tau, sm, at_c - sm)
    draws = min(len(tau), max(sm.sum(), at_c.sum())) * n_toys
    direct = method == "toys" and bins is None and min(sm.min(), at_c.min()) >= 0 and draws <= _MAX_DRAWS
    return histogram_p_value(histogram, method, bins, n_toys, seed, events=(tau, sm, at_c) if direct else None)


def method_name(method: str) -> str:
    """The entry of `METHODS` that a user's spelling means."""
    name = str(method).lower().replace("-", "_")
    if name not in METHODS:
        raise EftlearnError(f"Unknown p-value method {method!r}. Use one of: {', '.join(METHODS)}.")
    return name


def histogram_p_value(
    histogram: TauHistogram,
    method: str = "exact",
    bins: int | None = None,
    n_toys: int = 20_000,
    seed: int = 0,
    events: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
) -> PValue:
    """`median_p_value` of binned events. Toys are drawn from `events` (tau and both counts) where they are given."""
    histogram = discretised(histogram, method, bins)
    tau, raw = histogram.tau, histogram.sm + histogram.change
    sm, at_c = compound_poisson.non_negative(tau, histogram.sm), compound_poisson.non_negative(tau, raw)
    problems = [NEGATIVE_YIELD] if has_negative_yield(histogram) else []

    toy_variance = 0.0
    if method == "exact":
        p = compound_poisson.exact_p(tau, sm, at_c)
    elif method == "skew_normal":
        p, failures = skew_normal(histogram)
        problems += failures
    else:
        n_toys = whole_number(n_toys, "The number of toys", 10)
        p = compound_poisson.toy_p(*(events or (tau, sm, at_c)), n_toys, np.random.default_rng(seed))
        # The median is uncertain too, by sqrt(pi / 2 / n_toys) standard deviations.
        toy_variance = (max(p * (1 - p), 1 / n_toys) + np.exp(-(z_score(p) ** 2)) / 4) / n_toys
        if p * n_toys < 10:
            problems.append(f"Fewer than 10 of {n_toys} toys reach the median. Use more toys, or the exact method.")

    z, z_error = z_score(p), z_score_error(histogram, z_score(p))
    if z_error > 0.25 * max(abs(z), 1):
        problems.append("The Monte Carlo sample is too small: its noise is comparable to the effect. Use more events.")
    significance = allowance.significance(histogram, _bounded(histogram))
    error = np.sqrt((z_error * np.exp(-(z**2) / 2)) ** 2 / (2 * np.pi) + toy_variance)
    shift = histogram.change @ _bounded(histogram)
    kept = allowance.trusted_change(histogram, _bounded(histogram)) @ _bounded(histogram) / shift if shift > 0 else 0.0
    conservative = max(p, float(special.ndtr(-z * kept)))
    return PValue(p, float(error), conservative, significance, method, problems=tuple(problems))


def conservative_z(
    histogram: TauHistogram, method: str = "exact", bins: int | None = None, *, plain: bool = False
) -> float:
    """The z-score of the change that stands above the noise, or with `plain` of all of it. Limits are its roots."""
    histogram = discretised(histogram, method, bins)
    change = histogram.change if plain else allowance.trusted_change(histogram, _bounded(histogram))
    if not change.any():
        return 0.0
    tau, at_c = histogram.tau, histogram.sm + change
    if method == "skew_normal":
        return z_score(compound_poisson.skew_normal_p(tau, histogram.sm, at_c)[0])
    return z_score(
        compound_poisson.exact_p(
            tau, compound_poisson.non_negative(tau, histogram.sm), compound_poisson.non_negative(tau, at_c)
        )
    )


def skew_normal(histogram: TauHistogram) -> tuple[float, list[str]]:
    """The skew-normal p-value, and why it fails if it does."""
    p, skewness = compound_poisson.skew_normal_p(histogram.tau, histogram.sm, histogram.sm + histogram.change)
    if skewness > compound_poisson.MAX_SKEWNESS:
        return p, [f"No skew-normal has the skewness {skewness:.3g} of the statistic. Use the exact method."]
    if _is_lumpy(histogram.tau, histogram.sm):
        return p, ["Too few events drive the statistic for a skew-normal to fit it. Use the exact method."]
    return p, []


def has_negative_yield(histogram: TauHistogram) -> bool:
    """Whether negative weights fail to cancel, so much so that it moves the statistic."""
    tau, counts = _bounded(histogram), (histogram.sm, histogram.sm + histogram.change)
    moved = max(abs((compound_poisson.non_negative(histogram.tau, n) - n) @ tau) for n in counts)
    scale = max(np.sqrt(np.abs(histogram.sm) @ tau**2), abs(histogram.change @ tau))
    return bool(counts[1].sum() < 0 or moved > 0.1 * scale)


def z_score(p: float) -> float:
    """The one-sided Gaussian equivalent of p, kept finite."""
    return float(-special.ndtri(np.clip(p, 1e-300, 1 - 1e-16)))


def z_score_error(histogram: TauHistogram, z: float) -> float:
    """The Monte Carlo error of a z-score. One more event at tau moves the distribution of S by tau."""
    tau, z = histogram.tau, float(np.clip(z, -4, 4))
    width_sm = np.sqrt(np.abs(histogram.sm) @ tau**2)
    width_c = np.sqrt(np.abs(histogram.sm + histogram.change) @ tau**2) or width_sm
    if width_sm == 0:
        return 0.0
    from_c = (special.ndtr(-z) - special.ndtr(-z - tau / width_c)) * np.exp(z**2 / 2)
    from_sm = (special.ndtr(-tau / width_sm) - 0.5) * width_sm / width_c
    return float(np.sqrt(2 * np.pi) * histogram.error(from_c + from_sm, from_c))


def discretised(histogram: TauHistogram, method: str, bins: int | None) -> TauHistogram:
    """The bins that a method works with."""
    if bins is not None or method == "binned":
        return histogram.clamped(PAPER_BINS if bins is None else whole_number(bins, "The number of bins", 1))
    if method == "toys" and len(histogram.tau) > PAPER_BINS:  # neighbouring values are drawn together
        starts = np.flatnonzero(np.diff(Grid.covering(histogram.tau, bits=4).keys(histogram.tau), prepend=-1))
        heft = np.abs(histogram.sm) + 1e-100
        return histogram.merged(starts, np.add.reduceat(heft * histogram.tau, starts) / np.add.reduceat(heft, starts))
    return histogram


def _bounded(histogram: TauHistogram) -> np.ndarray:
    """One event can do no more than carry S out of its range, so tau counts up to three standard deviations."""
    bound = 3 * np.sqrt(np.abs(histogram.sm) @ histogram.tau**2)
    return np.clip(histogram.tau, -bound, bound)


def _is_lumpy(tau: np.ndarray, counts: np.ndarray) -> bool:
    """Whether S has a large excess kurtosis, or takes so few values that its steps show."""
    variance = counts @ tau**2
    return bool(counts @ (tau**2) ** 2 > 0.5 * variance**2 or (len(tau) <= 2 and 0 < variance < 100 * (tau**2).max()))


def _checked(tau: ArrayLike, sm: ArrayLike, at_c: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        tau, sm, at_c = (np.atleast_1d(np.asarray(x, dtype=np.float64)) for x in (tau, sm, at_c))
    except (TypeError, ValueError):
        raise EftlearnError("tau and the expected counts are not arrays of numbers. Give a number per event.") from None
    if not (tau.ndim == 1 and len(tau) and tau.shape == sm.shape == at_c.shape):
        raise EftlearnError(
            f"tau, expected_sm and expected_c have the shapes {tau.shape}, {sm.shape} and {at_c.shape}. "
            "Give each one number for every event."
        )
    tau = np.where(tau == -np.inf, _LOG_OF_ZERO, tau)
    for name, values in (("tau", tau), ("expected_sm", sm), ("expected_c", at_c)):
        if bad := np.count_nonzero(~np.isfinite(values)):
            raise EftlearnError(f"{name} is NaN or infinite in {bad} of {len(tau)} events. Give finite values.")
    if sm.sum() <= 0:
        raise EftlearnError(f"The SM expects {sm.sum():.3g} events. Give weights with a positive sum.")
    return tau, sm, at_c
