"""Learned against Monte Carlo. In any bin of x, a perfect ratio gives

    sum_e w_e(0) r(x_e; c) = sum_e w_e(c)

within the Monte Carlo error, and the same holds for each term of the polynomial.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from eftlearn.errors import EftlearnError

# A ratio fails where it misses the change from the SM by more than this share of it, and noise cannot be the cause.
# In a limit that costs about 2%.
TOLERANCE = 0.2
_FALSE_ALARM = 1e-3
_EVENTS_PER_BIN = 200
_EDGE_EVENTS = 500_000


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

    For a perfect ratio log(1 + simulated) lies between the edges of its bin.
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
    step = 1 + len(x) // _EDGE_EVENTS
    order = np.argsort(x[::step])
    ordered, cumulative = x[::step][order], np.cumsum(np.abs(sm[::step][order]))
    positions = np.searchsorted(cumulative, cumulative[-1] * np.arange(1, n_bins) / n_bins)
    gaps = np.flatnonzero(np.diff(ordered) > 1e-12 * np.abs(ordered[1:]))
    chosen = gaps[np.unique(np.minimum(np.searchsorted(gaps, positions), len(gaps) - 1))] if len(gaps) else gaps
    return np.concatenate([[x.min()], (ordered[chosen] + ordered[chosen + 1]) / 2, [x.max()]])


def bins_of(x: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The bin of each value. Those beyond the edges go to the end bins."""
    return np.searchsorted(edges[1:-1], x, side="right")


def compare(
    bins: np.ndarray, sm: np.ndarray, weights: np.ndarray, learned: np.ndarray, exact: np.ndarray | None = None
) -> Comparison:
    """Compare the sum of `weights` with that of `sm * learned` in each bin. Every argument is (n,)."""
    total = np.bincount(bins, sm)
    total = np.where(total > 0, total, np.inf)  # a bin that negative weights have emptied says nothing
    simulated, predicted = np.bincount(bins, weights) / total, np.bincount(bins, sm * learned) / total
    error = np.sqrt(np.bincount(bins, (weights - sm * simulated[bins]) ** 2)) / total
    difference = simulated - predicted
    variance = np.bincount(bins, (weights - sm * (learned + difference[bins])) ** 2) / total**2
    share = np.where(np.isfinite(total), total, 0)
    noise = float(share @ variance)
    power = max(float(share @ (simulated**2 - error**2)), float(share @ predicted**2), 1e-300)
    excess = max(float(share @ difference**2) - noise, 0)
    excess_error = np.sqrt(share**2 @ (variance * (2 * variance + 4 * np.maximum(difference**2 - variance, 0))))
    misfit = float(np.sqrt(excess / power))
    chi2 = float(np.sum(difference**2 / (variance + 1e-12 * predicted**2 + 1e-300)))
    if excess - 2 * excess_error > TOLERANCE**2 * power and special.chdtrc(len(total), chi2) < _FALSE_ALARM:
        status = "failed"
    else:
        status = "passed" if misfit <= TOLERANCE and noise < power / 2 else "undecided"
    truth = None if exact is None else np.bincount(bins, sm * exact) / total
    return Comparison(simulated, error, predicted, truth, chi2, misfit, status)


def affordable_bins(sm: np.ndarray, most: int) -> int:
    """As many bins as can each tell their own noise."""
    return int(np.clip(sm.sum() ** 2 / (sm @ sm) / _EVENTS_PER_BIN, 1, most))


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
    inside = np.isfinite(x) if isinstance(bins, int) else (x >= min(bins)) & (x <= max(bins))
    if not weights[inside, 0].sum() > 0:
        raise EftlearnError(f"No test event is left for the distribution of {labels[1]}. Loosen its cuts or bins.")
    x, sm = x[inside], weights[inside, 0]
    edges = equal_edges(x, sm, bins) if isinstance(bins, int) else np.unique(bins)
    found = bins_of(x, edges)
    edges = edges[: found.max() + 2]
    linear, quadratic = (
        compare(found, sm, weights[inside, k], ratio[inside, k], None if exact is None else exact[inside, k])
        for k in (1, 2)
    )
    return Distribution(*labels, edges, linear, quadratic)


def density(x: np.ndarray, y: np.ndarray, same_axes: bool = False) -> Density:
    """Of the first events for which both are finite."""
    keep = np.flatnonzero(np.isfinite(x) & np.isfinite(y))[:_EDGE_EVENTS]
    x, y = (x[keep], y[keep]) if len(keep) else (np.zeros(1), np.zeros(1))
    spans = [np.quantile(values, [0.002, 0.998]) for values in ([np.append(x, y)] * 2 if same_axes else (x, y))]
    pads = [max(0.02 * np.ptp(span), 1e-6 * np.abs(span).max(), 1e-300) for span in spans]
    ranges = [(low - pad, high + pad) for (low, high), pad in zip(spans, pads, strict=True)]
    counts, x_edges, y_edges = np.histogram2d(x, y, 60 if len(x) < 50_000 else 120, ranges)
    x, y = np.clip(x, *ranges[0]), np.clip(y, *ranges[1])
    spread = x.std() * y.std()
    correlation = np.mean((x - x.mean()) * (y - y.mean())) / spread if spread else np.nan
    return Density(x_edges, y_edges, counts, float(correlation))
