"""What the statistics return. Points are mappings from coefficient name to value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Called with the steps done so far and the steps in all.
Progress = Callable[[int, int], None]
Span = tuple[float, float]
MAX_ERROR = 0.25  # a limit is not valid if its Monte Carlo error is more than this share of it
NEGATIVE_YIELD = (
    "The expected yield is negative in part of the phase space, so the weights are no prediction there. "
    "Include the quadratic terms, or cut that region away."
)
FURTHER_OUT = "Values further out cannot be told from Monte Carlo noise, and so are not excluded."
NO_CONTOUR = "The contour cannot be told from Monte Carlo noise. Simulate more events."
ONLY_NOISE = "The effect of this point cannot be told from Monte Carlo noise. Simulate more events."


@dataclass(frozen=True, eq=False)
class Data:
    """Observed events: the terms of the same ratio, (m, T), and how often each occurred, (m,), if not once.

    If `Experiment.likelihood` was given `observables` or `histograms`, the data need the same. They need
    `spectators` only for a likelihood with a `cut`.
    """

    ratio: np.ndarray
    counts: np.ndarray | None = None
    observables: Mapping[str, np.ndarray] = field(default_factory=dict)
    histograms: Mapping[str, np.ndarray] = field(default_factory=dict)
    spectators: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def total(self) -> float:
        return float(len(self.ratio) if self.counts is None else np.sum(self.counts))


@dataclass(frozen=True)
class Checked:
    """A result that knows whether it can be quoted. Each of `problems` is a sentence that says why not."""

    problems: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def valid(self) -> bool:
        return not self.problems

    @property
    def reason(self) -> str:
        """The problems as one text, which is empty for a valid result."""
        return " ".join(self.problems)


@dataclass(frozen=True)
class Interval(Checked):
    """The values of t that are not excluded, on the line c = t * direction or for one profiled coefficient.

    Attributes:
        direction: `{name: 1}` for one coefficient, so that t is its value.
        test: `neyman_pearson` or `asimov` for an expected interval, or `observed`.
        lower, upper: The ends of the interval round the SM (if observed, round the best fit), with Monte Carlo noise
            accounted for. An end without a limit is infinite, and `problems` says why.
        lower_error, upper_error: Their Monte Carlo errors; NaN without a limit.
        allowed: Every allowed interval in ascending order, this one included.
        plain: The two ends if the Monte Carlo sample is taken at its word. They are not for quoting. An
            observed interval needs no correction, so there they are `lower` and `upper`.
        thresholds: For a likelihood, `wilks` or `toys`. `critical` has their values at the two ends.
        bins, binning: Their number, and what they are: `learned`, `histogram`, `rate` or `fixed`.
        unresolved: Those of `allowed` that are there because the sample is too small to exclude them.
        shortfall: Roughly how many times more simulated events a limit needs; 1 if the sample supports it.
        notes: Sentences that explain the numbers. Unlike `problems`, they leave the interval valid.
    """

    direction: dict[str, float]
    test: str
    cl: float
    lower: float
    upper: float
    lower_error: float
    upper_error: float
    allowed: tuple[Span, ...]
    plain: Span
    thresholds: str | None = None
    critical: Span | None = None
    best_fit: float = 0.0
    bins: int | None = None
    binning: str | None = None
    unresolved: tuple[Span, ...] = ()
    shortfall: float = 1.0
    notes: tuple[str, ...] = ()

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower) and np.isfinite(self.upper))

    @property
    def others(self) -> tuple[Span, ...]:
        """The allowed intervals apart from this one. Quote them with it."""
        return tuple(span for span in self.allowed if span != (self.lower, self.upper))


@dataclass(frozen=True)
class Bands(Checked):
    """The ends of an interval among experiments, in ascending order: at -2, -1, 0, +1 and +2 standard deviations."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class LikelihoodScan(Checked):
    """t = -2 log of the profile likelihood ratio at ascending `values`, and its thresholds there, each (m,)."""

    direction: dict[str, float]
    values: np.ndarray
    t: np.ndarray
    critical_68: np.ndarray
    critical_95: np.ndarray
    thresholds: str | None


@dataclass(frozen=True)
class PointTest(Checked):
    """t = -2 log of the profile likelihood ratio at a point, and its p-value. `float()` of it is `p`.

    Attributes:
        plain_t: t if the Monte Carlo sample is taken at its word. On observed data it is t.
        thresholds: Whether p is from `toys`, or from the chi-squared of `wilks` with `dof` degrees of freedom.
        pulls: The nuisance parameters fitted at the point.
    """

    point: dict[str, float]
    t: float
    p: float
    plain_t: float
    dof: int
    thresholds: str
    best_fit: dict[str, float]
    pulls: dict[str, float]

    def __float__(self) -> float:
        return self.p


@dataclass(frozen=True, eq=False)
class Contour(Checked):
    """The edge of the allowed region in the plane of two coefficients.

    Attributes:
        curves: Lines to draw, each (m, 2). A closed one repeats its first point. Where it is closed, the first curve
            is the one round the SM.
        closed: Whether there is a limit in every direction.
        points: The crossings that were computed, (k, 2), of which the curves are an interpolation.
        dof: 2 for a likelihood contour; 1 where each point is tested on its line from the SM, as in the paper.
        thresholds: For a likelihood, `wilks` or `toys`.
    """

    names: tuple[str, str]
    test: str
    cl: float
    curves: tuple[np.ndarray, ...]
    closed: bool
    points: np.ndarray
    dof: int = 1
    thresholds: str | None = None


@dataclass(frozen=True, eq=False)
class Fisher(Checked):
    """The information on the coefficients at the SM, from the linear terms alone, with nuisances profiled.

    Attributes:
        matrix: I, (d, d), of the change that stands above the Monte Carlo noise.
        error: The Monte Carlo error of each entry, (d, d).
        plain: I without the allowance for noise, (d, d).
        eigenvalues: Of `matrix`, descending, (d,). A direction without information has exactly 0.
        directions: The unit eigenvectors as rows, (d, d).
        sigma: One standard deviation of each coefficient with the others at 0, (d,); infinite without information.
        sigma_profiled: The same with the others free, (d,).
    """

    names: tuple[str, ...]
    matrix: np.ndarray
    error: np.ndarray
    plain: np.ndarray
    eigenvalues: np.ndarray
    directions: np.ndarray
    sigma: np.ndarray
    sigma_profiled: np.ndarray

    @property
    def overlap(self) -> np.ndarray:
        """I_ij / sqrt(I_ii I_jj), (d, d), and 0 for a coefficient without information."""
        scale = np.sqrt(np.diag(self.matrix)).clip(1e-150)
        return self.matrix / scale / scale[:, None]


@dataclass(frozen=True)
class BinnedTest(Checked):
    """The maximum-likelihood ratio test of one point, on the SM Asimov data or on observed data.

    Attributes:
        t: The statistic, with nuisances profiled and Monte Carlo noise accounted for.
        p: Its p-value, from chi-squared with one degree of freedom or, where that fails on data, from toys.
        plain_t: The statistic if the Monte Carlo sample is taken at its word.
        log_bayes_factor: log L(SM) / L(c) of the bins, with nuisances profiled. Positive values favour the SM.
        mu: The best fit on the line mu * c.
        pulls: The nuisance parameters fitted at c, in standard deviations.
    """

    point: dict[str, float]
    t: float
    p: float
    plain_t: float
    log_bayes_factor: float
    mu: float
    pulls: dict[str, float]
    n_bins: int

    def __float__(self) -> float:
        return self.p


@dataclass(frozen=True)
class ToyCheck(Checked):
    """The reach (lower, upper) of the binned likelihood three ways.

    Attributes:
        asimov: From the chi-squared formula and the Asimov data.
        chi2: From the chi-squared formula and the median of SM toys.
        toys: From toys under both hypotheses.
        toys_error: The error of `toys` from their finite number.
        coverage: The share of toys at each end of `asimov` that the chi-squared formula does not exclude.
        agrees: Whether the toys bear out the formulas. Where they do not, `problems` says how.
    """

    direction: dict[str, float]
    cl: float
    n_toys: int
    asimov: Span
    chi2: Span
    toys: Span
    toys_error: Span
    coverage: Span
    agrees: bool = True


@dataclass(frozen=True)
class Observed(Checked):
    """What the data say on the line c = t * direction.

    Attributes:
        interval: The observed interval. It allows for the Monte Carlo noise of the predicted yields.
        expected: The Asimov interval of the same test, and so wider than the reach if the sample is small.
        best_fit: The value of t with the largest likelihood.
        p_sm: The p-value of the SM.
        n_observed, n_expected: The number of events in the data, and at the SM.
    """

    interval: Interval
    expected: Interval
    best_fit: float
    p_sm: float
    n_observed: float
    n_expected: float


@dataclass(frozen=True)
class RivalMinimum:
    """Another minimum of -2 log L that the data do not exclude: its `rise` above the best fit, and its nuisances."""

    point: dict[str, float]
    rise: float
    pulls: dict[str, float]


@dataclass(frozen=True)
class BestFit(Checked):
    """All coefficients and nuisances fitted to the data at once.

    Attributes:
        chi2: -2 log L above that of a perfect fit. `goodness` is its p-value, from toys.
        gain: By how much -2 log L is lower than at the SM.
        errors: The parabolic error of each coefficient; infinite where the fit cannot give one.
        pulls, pull_errors: Each nuisance parameter and its error.
        free: The nuisance parameters that have no constraint.
        correlation: Of the `parameters`, coefficients first.
        impacts: By nuisance and coefficient, the shifts of the fit when the nuisance is held one error down and up.
        rivals: Other minima within 4 sigma, best first. The errors say nothing of them, so the fit is then not valid.
    """

    point: dict[str, float]
    chi2: float
    degrees_of_freedom: int
    gain: float
    errors: dict[str, float] = field(default_factory=dict)
    pulls: dict[str, float] = field(default_factory=dict)
    pull_errors: dict[str, float] = field(default_factory=dict)
    parameters: tuple[str, ...] = ()
    correlation: np.ndarray = field(default_factory=lambda: np.empty((0, 0)), compare=False)
    impacts: dict[str, dict[str, Span]] = field(default_factory=dict)
    goodness: float = float("nan")
    free: tuple[str, ...] = ()
    rivals: tuple[RivalMinimum, ...] = ()


@dataclass(frozen=True, eq=False)
class Prediction:
    """The expected counts in the B bins of a channel: of each of the `processes` and their `total`, each (B,).

    Attributes:
        error: Of the total, (B,). Its covariance is modes^T modes, (k, B), plus `mc_error` squared on the diagonal.
        sums, sum: The yield and its error in all bins together, of each process and of the total.
    """

    processes: dict[str, np.ndarray]
    total: np.ndarray
    error: np.ndarray
    modes: np.ndarray
    mc_error: np.ndarray
    sums: dict[str, tuple[float, float]]
    sum: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Yields:
    """One channel in the joint bins.

    Attributes:
        binning: `learned`, `histogram`, `rate` or `fixed`. Fixed bins in one observable have their `edges`.
        data: The counts, (B,), which are `observed` or else the Asimov data.
        prefit: The SM, with the errors of the constrained nuisances and of the simulation.
        postfit: At the best fit of all coefficients and nuisances. `postfit_sm`, (B,), has the coefficients at 0.
        signals: For each coefficient a `value` near its limit, and the `total` there, (B,).
    """

    binning: str
    edges: dict[str, list[float]]
    data: np.ndarray
    observed: bool
    prefit: Prediction
    postfit: Prediction
    postfit_sm: np.ndarray
    signals: dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Principal:
    """The eigenvectors of the Fisher matrix at the SM, named EV1, EV2 ... from the best measured on.

    Attributes:
        directions: Unit vectors in the coefficients.
        sigma: One standard deviation along each at linear order; infinite without information.
        flat: Those that are fixed at 0, each with the reason.
        limits: In a report, the intervals of the others by kind.
    """

    directions: dict[str, dict[str, float]]
    sigma: dict[str, float]
    flat: dict[str, str]
    limits: dict[str, dict[str, Interval]] = field(default_factory=dict)

    @property
    def equations(self) -> dict[str, dict[str, float]]:
        """The coefficients in terms of the directions that are not flat, for `Likelihood.mapped`."""
        free = {name: direction for name, direction in self.directions.items() if name not in self.flat}
        coefficients = dict.fromkeys(name for direction in free.values() for name in direction)
        return {c: {name: direction.get(c, 0.0) for name, direction in free.items()} for c in coefficients}


def summarised(problems: list[str]) -> tuple[str, ...]:
    """Each problem once, and one sentence where both ends of an interval have the same."""
    found = []
    for problem in problems:
        of_lower = problem.replace("upper limit", "lower limit")
        of_upper = problem.replace("lower limit", "upper limit")
        at_both_ends = of_lower in problems and of_upper in problems
        found.append(of_lower.replace("lower limit", "limit") if at_both_ends else problem)
    return tuple(dict.fromkeys(found))
