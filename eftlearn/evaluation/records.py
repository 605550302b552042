"""What goes into an evaluation and what comes out. `results.json` is a `Study` written out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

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
    PValue,
    Shape,
    ToyCheck,
)
from eftlearn.inference.diagnostics import Calibration, Comparison, Density, Distribution
from eftlearn.runs.scoring import Scores

# Some fields of a `Study`, or some entries of them.
Part = dict[str, Any]
MAIN = "main"  # the channel of the run that is evaluated


@dataclass(frozen=True, eq=False)
class Inputs:
    """The main channel's events, and what has been learned of each.

    Attributes:
        members: The terms of each member of the ensemble for the first m test events, (M, m, T).
        plain, full: The test events' experiment without the systematics and with them.
        learned_shapes: For each variation that is learned, the learned factors.
        data: What is seen of the observed events.
    """

    scores: Scores
    members: np.ndarray
    plain: Experiment
    full: Experiment
    learned_shapes: Sequence[Shape] = ()
    data: Data | None = None

    @property
    def test(self) -> EventSample:
        return self.scores.test.events

    @property
    def learned(self) -> np.ndarray:
        """The terms of the learned ratio, (n, T)."""
        return self.plain.ratio


@dataclass(frozen=True, eq=False)
class Region:
    """One channel: its simulated `events`, its likelihood with systematics and without, and its data if any."""

    events: EventSample
    full: Likelihood
    plain: Likelihood
    data: Data | None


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


@dataclass(eq=False)
class Study:
    """Every result. `docs/report.md` describes each field."""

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
    joint_bins: dict[str, float] = field(default_factory=dict)
    importance: dict[str, Importance] = field(default_factory=dict)
    learning_curve: dict[str, Any] = field(default_factory=dict)
    advice: list[str] = field(default_factory=list)
    histograms: dict[str, list[str]] = field(default_factory=dict)
    spread: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    observed: dict[str, Observed] = field(default_factory=dict)
    best_fit: BestFit | None = None
    contours: list[dict[str, Contour]] = field(default_factory=list)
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
    workspace: dict[str, Any] | None = None

    def absorb(self, part: Part) -> None:
        """Dictionaries are merged at every depth, lists are extended, and anything else is replaced."""
        _merge(vars(self), part)

    @property
    def verdict(self) -> str:
        """The worst status among the checks on the ratio."""
        found = {check.status for check in self.checks if check.subject == "ratio"}
        return next((status for status in ("failed", "undecided", "passed") if status in found), "undecided")


def _merge(into: dict[str, Any], part: Part) -> None:
    for key, value in part.items():
        if isinstance(value, dict) and isinstance(into.get(key), dict):
            _merge(into[key], value)
        else:
            into[key] = into[key] + value if isinstance(into.get(key), list) else value
