"""What goes into an evaluation and what comes out. `results.json` is a `Study` written out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eftlearn.evaluation.importance import Importance
from eftlearn.events.sample import EventSample
from eftlearn.inference import (
    Bands,
    BestFit,
    BinnedTest,
    Contour,
    Data,
    Experiment,
    Fisher,
    Interval,
    Likelihood,
    LikelihoodScan,
    Observed,
    Principal,
    PValue,
    Shape,
    ToyCheck,
    Yields,
)
from eftlearn.inference.baselines import Histogram
from eftlearn.inference.diagnostics import Calibration, Comparison, Density, Distribution
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.runs.scoring import Scorer, Scores

if TYPE_CHECKING:
    from eftlearn.evaluation.systematics import Responses
    from eftlearn.models.nuisance import NuisanceClassifier
    from eftlearn.models.ratio import RatioModel

# Some fields of a `Study`, or some entries of them.
Part = dict[str, Any]
Job = Callable[[], Part]
MAIN = "main"  # the channel of the run that is evaluated


@dataclass(frozen=True, eq=False)
class Learned:
    """What places a channel's events in bins: its trained `model`, and each fold's functions of x and test `rows`.

    Under a map the scorers give the model's terms times `to_parameters`, (T, T').
    """

    model: "RatioModel"
    scorers: Sequence[Scorer]
    rows: Sequence[slice]
    to_parameters: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class FrozenFunctions:
    """What an earlier evaluation has learned beside the ratio: for each fold its `histograms`, and any `responses`."""

    histograms: Sequence[Mapping[str, Histogram]]
    responses: Sequence["Responses"]


@dataclass(frozen=True, eq=False)
class ScoredChannel:
    """A channel's test events, and what has been learned of each.

    Attributes:
        members: The terms of each member of the ensemble for the first m test events, (M, m, T).
        stat_only, full: The test events' experiment without the systematics and with them.
        learned_shapes: For each variation that is learned, the learned factors.
        data: What is seen of the observed events.
        response_model: The last fold's model of the responses to the nuisances, if they are learned.
    """

    scores: Scores
    functions: Learned
    members: np.ndarray
    stat_only: Experiment
    full: Experiment
    learned_shapes: Sequence[Shape]
    data: Data | None
    response_model: "NuisanceClassifier | None"

    @property
    def test(self) -> EventSample:
        return self.scores.test.events

    @property
    def learned(self) -> np.ndarray:
        """The terms of the learned ratio, (n, T)."""
        return self.stat_only.ratio


@dataclass(frozen=True, eq=False)
class Region:
    """One channel: its simulated `events`, its likelihood with all systematics, its data if any, and its networks.

    Attributes:
        see: Makes such `data` of other observed events, given as to `evaluate`, with the channel's own cuts.
    """

    events: EventSample
    full: Likelihood
    data: Data | None
    learned: Learned | None = None
    see: Callable[[Any], Data | None] | None = None

    @property
    def channel(self) -> Channel:
        return next(iter(self.full.combination.channels.values()))


@dataclass(frozen=True)
class Check:
    """`status` is `passed`, `failed` or `undecided`. `subject` is `ratio`, `statistics` or `systematics`."""

    subject: str
    name: str
    status: str
    detail: str


@dataclass(frozen=True, eq=False)
class AtPoint:
    """One point: median p-values by method for each ratio, and the pictures of tau."""

    point: dict[str, float]
    p_values: dict[str, dict[str, PValue]]
    calibration: Calibration
    against_weights: Density
    against_exact: Density | None
    binned: dict[str, BinnedTest] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Closure:
    """A learned variation, up and down, against its Monte Carlo weights in bins of tau with the `edges`."""

    name: str
    edges: np.ndarray
    up: Comparison
    down: Comparison


@dataclass(frozen=True)
class LimitScan:
    """By coefficient and kind, the `limits` and the `lambdas` that they imply at each of the `values` of a variable."""

    variable: str
    unit: str | None
    values: list[float]
    limits: dict[str, dict[str, list[Interval]]] = field(default_factory=dict)
    lambdas: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Lambdas:
    """The lower bound on the scale of new physics, by coefficient and kind of limit."""

    unit: str
    convention: str
    limits: dict[str, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class DataPlot:
    """One channel in bins of an observable. `chi2` and its `p_value` are of any data against the pre-fit yields."""

    channel: str
    observable: str
    yields: Yields
    chi2: float
    p_value: float


@dataclass(frozen=True)
class Impact:
    """A nuisance's `pull` in the fit of one coefficient, and that one's shifts with it one error `down` and `up`."""

    nuisance: str
    pull: float
    pull_error: float
    down: float
    up: float


@dataclass(frozen=True)
class Blinding:
    """Which channels have no data, and what has been frozen.

    Attributes:
        fingerprint, folder: Those of the frozen analysis, if there is one.
        restored: Whether that was used, and not made, by this evaluation.
        changes: What then differs from it, in sentences.
    """

    blind_channels: list[str]
    fingerprint: str | None = None
    folder: str | None = None
    restored: bool = False
    changes: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Study:
    """Every result. `report/results.schema.json` describes each field."""

    coefficients: tuple[str, ...]
    luminosity: float
    cl: float
    sample: dict[str, float]
    detector: str = "unknown"
    injected: dict[str, float] = field(default_factory=dict)
    finite_simulation: bool = False
    limits: dict[str, dict[str, Interval]] = field(default_factory=dict)
    directions: dict[str, dict[str, Interval]] = field(default_factory=dict)
    scans: dict[str, dict[str, LikelihoodScan]] = field(default_factory=dict)
    bands: dict[str, Bands] = field(default_factory=dict)
    channels: dict[str, dict[str, Interval]] = field(default_factory=dict)
    expected_fit: BestFit | None = None
    individual_fits: dict[str, BestFit] = field(default_factory=dict)
    joint_bins: dict[str, float] = field(default_factory=dict)
    importance: dict[str, Importance] = field(default_factory=dict)
    learning_curve: dict[str, Any] = field(default_factory=dict)
    advice: list[str] = field(default_factory=list)
    histograms: dict[str, list[str]] = field(default_factory=dict)
    spread: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    observed: dict[str, Observed] = field(default_factory=dict)
    best_fit: BestFit | None = None
    contours: list[dict[str, Contour]] = field(default_factory=list)
    contour_correlations: list[float] = field(default_factory=list)
    yields: dict[str, Yields] = field(default_factory=dict)
    data_plots: list[DataPlot] = field(default_factory=list)
    ranked_impacts: dict[str, list[Impact]] = field(default_factory=dict)
    blinding: Blinding | None = None
    energy_cut: LimitScan | None = None
    clipping: LimitScan | None = None
    luminosity_scan: LimitScan | None = None
    lambdas: Lambdas | None = None
    principal: Principal | None = None
    map: dict[str, dict[str, float]] = field(default_factory=dict)
    omitted: dict[str, str] = field(default_factory=dict)
    fisher: Fisher | None = None
    at_point: AtPoint | None = None
    toys: dict[str, ToyCheck] = field(default_factory=dict)
    calibrations: dict[str, Calibration] = field(default_factory=dict)
    distributions: list[Distribution] = field(default_factory=list)
    nuisances: list[str] = field(default_factory=list)
    closures: list[Closure] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    training: dict[str, Any] = field(default_factory=dict)
    exports: dict[str, dict[str, Any]] = field(default_factory=dict)
    workspace: dict[str, Any] | None = None

    def absorb(self, part: Part) -> None:
        """Dictionaries are merged at every depth, also into records. Lists are extended, and the rest is replaced."""
        _merge(vars(self), part)

    def order_channels(self, names: Sequence[str]) -> None:
        """List the results of single channels in this order."""
        self.yields = {name: self.yields[name] for name in names if name in self.yields}
        self.channels = {name: self.channels[name] for name in names if name in self.channels}

    @property
    def verdict(self) -> str:
        """The worst status among the checks on the ratio."""
        statuses = {check.status for check in self.checks if check.subject == "ratio"}
        if "failed" in statuses:
            return "failed"
        return "passed" if statuses == {"passed"} else "undecided"


def _merge(into: dict[str, Any], part: Part) -> None:
    for key, value in part.items():
        present = into.get(key)
        if isinstance(value, dict) and isinstance(present, dict):
            _merge(present, value)
        elif isinstance(value, dict) and is_dataclass(present):
            _merge(vars(present), value)
        elif isinstance(present, list):
            into[key] = present + value
        else:
            into[key] = value
