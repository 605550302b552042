"""The median p-value of the Neyman-Pearson test of a point c, if the SM is true.

    t = 2 [N(c) - N(0) - S],  with S = sum of tau(x) over the data     (eq. 30)
    p = P(t >= the median of t at the SM | c)                          (eqs. 27 and 28)

Any tau gives a valid test, and tau = log r(x; c) gives the smallest p.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from eftlearn.errors import EftlearnError
from eftlearn.inference.arguments import whole_number
from eftlearn.inference.neyman_pearson import allowance
from eftlearn.inference.neyman_pearson.compound_poisson import SMALLEST_P, exact_p, non_negative
from eftlearn.inference.neyman_pearson.skew_normal import skew_normal_p, skew_normal_problems
from eftlearn.inference.neyman_pearson.tau_histogram import TauHistogram
from eftlearn.inference.neyman_pearson.toys import toy_p, toy_variance
from eftlearn.inference.records import MAX_ERROR, NEGATIVE_YIELD, Checked

METHODS = ("exact", "skew_normal", "binned", "toys")
PAPER_BINS = 1000

_LOG_OF_ZERO = -50.0  # one such event excludes the point, and sums stay finite
_MOST_DRAWS = 1e8  # of single events; beyond that, toys are drawn in bins
_TOY_GRID_BITS = 4  # those bins: 16 to the octave
_FEWEST_TOYS = 10  # in all, and beyond the median
_NEGATIVE_YIELD_TOLERANCE = 0.1  # by this share of its width or shift, cancelling negative bins may move S
_UPPER_LIMIT = float(special.ndtri(0.95))  # in Monte Carlo errors, for `PValue.conservative`
_NOTICEABLE = 0.1  # a p-value gets a note if it differs from the exact one by more than this share
_TOO_SMALL = "The Monte Carlo sample is too small: its noise is comparable to the effect. Use more events."


@dataclass(frozen=True)
class PValue(Checked):
    """A median p-value. `float()` of it is `p`.

    Attributes:
        p: The median p-value, taking the Monte Carlo sample at its word.
        error: Its standard error, from the finite sample and from the toys if there are any.
        conservative: An upper limit on `p` at 95% CL, given the Monte Carlo error. It is at least 0.5 if the change
            from the SM cannot be told from noise.
        significance: The change in the mean of the statistic, in units of its Monte Carlo error.
        method: One of `METHODS`.
        notes: If bins or an approximation have moved `p` by over 10%, they say so and give the exact, unbinned value.
    """

    p: float
    error: float
    conservative: float
    significance: float
    method: str
    notes: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.p


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The values of `tau`, and the counts that the SM and the point c expect at each. Each array is (B,)."""

    tau: np.ndarray
    sm: np.ndarray
    at_c: np.ndarray

    @classmethod
    def of(cls, histogram: TauHistogram) -> "Hypotheses":
        return cls(histogram.tau, histogram.sm, histogram.at_c)

    def without_negative_counts(self) -> "Hypotheses":
        return Hypotheses(self.tau, non_negative(self.tau, self.sm), non_negative(self.tau, self.at_c))

    def p_without_toys(self, method: str) -> float:
        """The median p-value by `skew_normal`, or else by `exact`."""
        if method == "skew_normal":
            return skew_normal_p(self.tau, self.sm, self.at_c)
        cancelled = self.without_negative_counts()
        return exact_p(cancelled.tau, cancelled.sm, cancelled.at_c)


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
    events = _checked_events(tau, expected_sm, expected_c)
    histogram = TauHistogram.of_events(events.tau, events.sm, events.at_c - events.sm)
    draws_single_events = method == "toys" and bins is None and _can_be_drawn(events, n_toys)
    return histogram_p_value(histogram, method, bins, n_toys, seed, events if draws_single_events else None)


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
    events: Hypotheses | None = None,
) -> PValue:
    """`median_p_value` of binned events. Toys are drawn from the single `events` where those are given."""
    notes = _notes(histogram, method, bins)
    histogram = discretised(histogram, method, bins)
    problems = method_problems(histogram, method)
    if method in ("exact", "skew_normal"):
        p = Hypotheses.of(histogram).p_without_toys(method)
        variance_of_toys = 0.0
    else:
        n_toys = whole_number(n_toys, "The number of toys", _FEWEST_TOYS)
        events = events or Hypotheses.of(histogram).without_negative_counts()
        p = toy_p(events.tau, events.sm, events.at_c, n_toys, np.random.default_rng(seed))
        variance_of_toys = toy_variance(p, z_score(p), n_toys)
        if p * n_toys < _FEWEST_TOYS:
            problems.append(
                f"Fewer than {_FEWEST_TOYS} of {n_toys} toys reach the median. Use more toys, or the exact method."
            )

    z = z_score(p)
    z_error = allowance.z_score_error(histogram, z)
    if z_error > MAX_ERROR * max(abs(z), 1):
        problems.append(_TOO_SMALL)
    variance_of_sample = (z_error * np.exp(-(z**2) / 2)) ** 2 / (2 * np.pi)
    significance = allowance.significance(histogram)
    return PValue(
        p=p,
        error=float(np.sqrt(variance_of_sample + variance_of_toys)),
        conservative=_upper_limit(p, z_error, significance),
        significance=significance,
        method=method,
        notes=notes,
        problems=tuple(problems),
    )


def z_score(p: float) -> float:
    """The one-sided Gaussian equivalent of p, kept finite."""
    return float(-special.ndtri(np.clip(p, 1e-300, 1 - 1e-16)))


def discretised(histogram: TauHistogram, method: str, bins: int | None) -> TauHistogram:
    """The bins that a method works with."""
    if bins is not None:
        return histogram.in_paper_bins(whole_number(bins, "The number of bins", 1))
    if method == "binned":
        return histogram.in_paper_bins(PAPER_BINS)
    if method == "toys" and len(histogram.tau) > PAPER_BINS:
        return histogram.coarsened(_TOY_GRID_BITS)
    return histogram


def method_problems(histogram: TauHistogram, method: str) -> list[str]:
    """Why the method's p-value of these counts is not to be trusted, however many events were simulated."""
    problems = [NEGATIVE_YIELD] if _has_negative_yield(histogram) else []
    if method == "skew_normal":
        problems += skew_normal_problems(histogram.tau, histogram.sm, histogram.at_c)
    return problems


def _upper_limit(p: float, z_error: float, significance: float) -> float:
    """Of p at 95% CL, given the Monte Carlo error of its z and the `significance` of the shift behind it."""
    if significance <= allowance.THRESHOLD:
        return max(p, 0.5)
    z = z_score(p)
    if p <= SMALLEST_P:  # z is then only a lower bound, of which the shift's relative error still holds
        z_error = z / significance
    return max(p, float(special.ndtr(-max(z - _UPPER_LIMIT * z_error, 0))))


def _notes(histogram: TauHistogram, method: str, bins: int | None) -> tuple[str, ...]:
    """What the paper's bins or the skew-normal do to the p-value. No toys are drawn, so their noise plays no part."""
    is_binned = bins is not None or method == "binned"
    if not is_binned and method != "skew_normal":
        return ()
    exact = Hypotheses.of(histogram).p_without_toys("exact")
    approximate = Hypotheses.of(discretised(histogram, method, bins)).p_without_toys(method)
    if abs(approximate - exact) <= _NOTICEABLE * exact or max(approximate, exact) <= SMALLEST_P:
        return ()
    causes = []
    if is_binned:
        causes.append("bins of equal SM yield, with the outer two at their inner edges, lose the tails of tau")
    if method == "skew_normal":
        causes.append("a skew-normal matches only three moments of the statistic")
    return (f"The exact, unbinned p-value is {exact:.3g}: {'; and '.join(causes)}.",)


def _has_negative_yield(histogram: TauHistogram) -> bool:
    """Whether negative weights fail to cancel, so much so that it moves the statistic."""
    tau = allowance.effective_tau(histogram)
    cancelled = Hypotheses.of(histogram).without_negative_counts()
    moved = max(abs((cancelled.sm - histogram.sm) @ tau), abs((cancelled.at_c - histogram.at_c) @ tau))
    width = np.sqrt(np.abs(histogram.sm) @ tau**2)
    shift = abs(histogram.change @ tau)
    return bool(histogram.at_c.sum() < 0 or moved > _NEGATIVE_YIELD_TOLERANCE * max(width, shift))


def _can_be_drawn(events: Hypotheses, n_toys: int) -> bool:
    """Whether toys of single events are possible, and cheap enough."""
    draws_per_toy = min(len(events.tau), max(events.sm.sum(), events.at_c.sum()))
    return bool(min(events.sm.min(), events.at_c.min()) >= 0 and draws_per_toy * n_toys <= _MOST_DRAWS)


def _checked_events(tau: ArrayLike, sm: ArrayLike, at_c: ArrayLike) -> Hypotheses:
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
        n_bad = np.count_nonzero(~np.isfinite(values))
        if n_bad:
            raise EftlearnError(f"{name} is NaN or infinite in {n_bad} of {len(tau)} events. Give finite values.")
    if sm.sum() <= 0:
        raise EftlearnError(f"The SM expects {sm.sum():.3g} events. Give weights with a positive sum.")
    return Hypotheses(tau, sm, at_c)
