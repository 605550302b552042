"""Learned against Monte Carlo. In any bin of x, a perfect ratio gives

    sum_e w_e(0) r(x_e; c) = sum_e w_e(c)

within the Monte Carlo error (eqs. 21 and 22 of the paper), and the same holds for each term of the polynomial.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from eftlearn.errors import EftlearnError

# A ratio fails where it misses the change from the SM by more than this share of it, and noise cannot be the cause.
# In a limit that costs about 2%.
TOLERANCE = 0.2
_FALSE_ALARM = 1e-3  # the p-value of chi-squared below which noise is not the cause
_EVENTS_PER_BIN = 200  # effective ones, so that a bin can tell its own noise
_ENOUGH_EVENTS = 500_000  # to place edges, or to fill a density
_ROUNDING = 1e-12  # as a share of a value
_TINY = 1e-300  # stands for 0 in a denominator

_CENTRAL_RANGE = (0.002, 0.998)  # the quantiles that a density spans
_MARGIN = 0.02  # beyond them, as a share of that range
_COARSE_DENSITY_BINS = 60
_FINE_DENSITY_BINS = 120
_EVENTS_FOR_FINE_DENSITY = 50_000


@dataclass(frozen=True, eq=False)
class Comparison:
    """A quantity relative to the SM cross section in B bins. Each array is (B,).

    Attributes:
        simulated, error: From the Monte Carlo weights.
        learned: From the SM weights and the learned ratio.
        exact: The same from the exact ratio, if it is known.
        chi2: Of `learned` against `simulated`, with B degrees of freedom.
        misfit: The root mean square of their difference without its noise, as a share of that of the quantity.
        status: `passed`, `failed`, or `undecided` if the noise would hide a failure.
    """

    simulated: np.ndarray
    error: np.ndarray
    learned: np.ndarray
    exact: np.ndarray | None
    chi2: float
    misfit: float
    status: str


@dataclass(frozen=True, eq=False)
class Calibration:
    """The paper's staircase: r - 1 at a point, in equal-SM bins of the learned tau with the `edges`, (B + 1,).

    For a perfect ratio log(1 + simulated) lies between the edges of its bin (eq. 25).
    """

    point: dict[str, float]
    edges: np.ndarray
    excess: Comparison


@dataclass(frozen=True, eq=False)
class Distribution:
    """The linear and the quadratic term of one coefficient in bins of an observable."""

    coefficient: str
    observable: str
    cuts: tuple[str, ...]
    edges: np.ndarray
    linear: Comparison
    quadratic: Comparison


@dataclass(frozen=True, eq=False)
class Density:
    """Events in a grid, (nx, ny), over the central range of two variables, and their correlation there."""

    x_edges: np.ndarray
    y_edges: np.ndarray
    counts: np.ndarray
    correlation: float


def equal_edges(x: np.ndarray, sm: np.ndarray, n_bins: int) -> np.ndarray:
    """The edges of at most `n_bins` bins of about equal |SM weight|. Values that differ by rounding share a bin."""
    step = 1 + len(x) // _ENOUGH_EVENTS
    order = np.argsort(x[::step])
    ordered = x[::step][order]
    cumulative = np.cumsum(np.abs(sm[::step][order]))
    quantiles = np.searchsorted(cumulative, cumulative[-1] * np.arange(1, n_bins) / n_bins)
    gaps = np.flatnonzero(np.diff(ordered) > _ROUNDING * np.abs(ordered[1:]))  # where an edge can lie
    if len(gaps):
        next_gaps = np.minimum(np.searchsorted(gaps, quantiles), len(gaps) - 1)
        gaps = gaps[np.unique(next_gaps)]
    inner = (ordered[gaps] + ordered[gaps + 1]) / 2
    return np.concatenate([[x.min()], inner, [x.max()]])


def bins_of(x: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The bin of each value. Those beyond the edges go to the end bins."""
    return np.searchsorted(edges[1:-1], x, side="right")


def compare(
    bins: np.ndarray, sm: np.ndarray, weights: np.ndarray, learned: np.ndarray, exact: np.ndarray | None = None
) -> Comparison:
    """Compare the sum of `weights` with that of `sm * learned` in each bin. Every argument is (n,)."""
    total = np.bincount(bins, sm)
    total = np.where(total > 0, total, np.inf)  # a bin that negative weights have emptied says nothing
    simulated = np.bincount(bins, weights) / total
    predicted = np.bincount(bins, sm * learned) / total
    error = np.sqrt(np.bincount(bins, (weights - sm * simulated[bins]) ** 2)) / total
    difference = simulated - predicted
    variance = np.bincount(bins, (weights - sm * (learned + difference[bins])) ** 2) / total**2  # of the difference
    chi2 = float(np.sum(difference**2 / (variance + _ROUNDING * predicted**2 + _TINY)))

    squares = _MeanSquares.of(
        bin_weights=np.where(np.isfinite(total), total, 0),
        estimates_of_square=(simulated**2 - error**2, predicted**2),
        difference=difference,
        variance=variance,
    )
    return Comparison(
        simulated=simulated,
        error=error,
        learned=predicted,
        exact=None if exact is None else np.bincount(bins, sm * exact) / total,
        chi2=chi2,
        misfit=squares.misfit,
        status=squares.status(chi2_p_value=special.chdtrc(len(total), chi2)),
    )


@dataclass(frozen=True)
class _MeanSquares:
    """Sums of squares over the bins, each bin weighted by its SM cross section.

    Attributes:
        quantity: Of the quantity itself: the larger of what the weights and the ratio say.
        noise: What Monte Carlo noise adds to the square of the difference.
        difference, difference_error: Of the difference, with that noise subtracted, and its Gaussian error.
    """

    quantity: float
    noise: float
    difference: float
    difference_error: float

    @classmethod
    def of(
        cls,
        bin_weights: np.ndarray,
        estimates_of_square: tuple[np.ndarray, ...],
        difference: np.ndarray,
        variance: np.ndarray,
    ) -> "_MeanSquares":
        """Every array is (B,)."""
        noise = float(bin_weights @ variance)
        true_square = np.maximum(difference**2 - variance, 0)
        variance_of_square = variance * (2 * variance + 4 * true_square)
        return cls(
            quantity=max(_TINY, *(float(bin_weights @ square) for square in estimates_of_square)),
            noise=noise,
            difference=max(float(bin_weights @ difference**2) - noise, 0),
            difference_error=np.sqrt(bin_weights**2 @ variance_of_square),
        )

    @property
    def misfit(self) -> float:
        return float(np.sqrt(self.difference / self.quantity))

    def status(self, chi2_p_value: float) -> str:
        surely_too_large = self.difference - 2 * self.difference_error > TOLERANCE**2 * self.quantity
        if surely_too_large and chi2_p_value < _FALSE_ALARM:
            return "failed"
        failure_would_show = self.noise < self.quantity / 2
        return "passed" if self.misfit <= TOLERANCE and failure_would_show else "undecided"


def affordable_bins(sm: np.ndarray, most: int) -> int:
    """As many bins as can each tell their own noise."""
    n_effective = sm.sum() ** 2 / (sm @ sm)
    return int(np.clip(n_effective / _EVENTS_PER_BIN, 1, most))


def calibration(
    point: dict[str, float], tau: np.ndarray, sm: np.ndarray, at_c: np.ndarray, n_bins: int = 50
) -> Calibration:
    """From the learned tau and the weights at the SM and at the point, each (n,)."""
    edges = equal_edges(tau, sm, affordable_bins(sm, n_bins))
    return Calibration(point, edges, compare(bins_of(tau, edges), sm, at_c - sm, np.expm1(tau)))


def distribution(
    labels: tuple[str, str, tuple[str, ...]],
    x: np.ndarray,
    weights: np.ndarray,
    ratio: np.ndarray,
    exact: np.ndarray | None = None,
    bins: int | list[float] = 12,
) -> Distribution:
    """The terms in bins of x, (n,).

    Args:
        labels: The coefficient, the observable and the cuts that these events passed.
        weights, ratio, exact: The terms 1, c and c^2 of that coefficient, (n, 3).
        bins: Their number, for bins of equal SM cross section, or their edges.
    """
    coefficient, observable, cuts = labels
    inside = np.isfinite(x) if isinstance(bins, int) else (x >= min(bins)) & (x <= max(bins))
    sm = weights[inside, 0]
    if not sm.sum() > 0:
        raise EftlearnError(f"No test event is left for the distribution of {observable}. Loosen its cuts or bins.")
    edges = equal_edges(x[inside], sm, bins) if isinstance(bins, int) else np.unique(bins)
    bin_of_event = bins_of(x[inside], edges)

    def compare_term(power: int) -> Comparison:
        exact_term = None if exact is None else exact[inside, power]
        return compare(bin_of_event, sm, weights[inside, power], ratio[inside, power], exact_term)

    edges = edges[: bin_of_event.max() + 2]  # without empty bins at the top
    return Distribution(coefficient, observable, cuts, edges, linear=compare_term(1), quadratic=compare_term(2))


def density(x: np.ndarray, y: np.ndarray, same_axes: bool = False) -> Density:
    """Of the first events for which both x and y, each (n,), are finite."""
    kept = np.flatnonzero(np.isfinite(x) & np.isfinite(y))[:_ENOUGH_EVENTS]
    x = x[kept] if len(kept) else np.zeros(1)
    y = y[kept] if len(kept) else np.zeros(1)
    x_range = _central_range(np.append(x, y) if same_axes else x)
    y_range = x_range if same_axes else _central_range(y)
    n_bins = _COARSE_DENSITY_BINS if len(x) < _EVENTS_FOR_FINE_DENSITY else _FINE_DENSITY_BINS
    counts, x_edges, y_edges = np.histogram2d(x, y, n_bins, [x_range, y_range])
    return Density(x_edges, y_edges, counts, _correlation(np.clip(x, *x_range), np.clip(y, *y_range)))


def _central_range(values: np.ndarray) -> tuple[float, float]:
    """It has a width even if the values are all the same."""
    low, high = np.quantile(values, _CENTRAL_RANGE)
    margin = max(_MARGIN * (high - low), 1e-6 * max(abs(low), abs(high)), _TINY)
    return low - margin, high + margin


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    spread = x.std() * y.std()
    return float(np.mean((x - x.mean()) * (y - y.mean())) / spread) if spread else np.nan
