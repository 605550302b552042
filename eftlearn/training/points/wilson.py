"""The points in coefficient space at which the loss compares the weights with the SM's: C in eq. (10)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.sizes import imprecise, typical_size
from eftlearn.training.points.reach import HIGHEST_LUMINOSITY, Axis
from eftlearn.training.settings import WilsonSettings, chosen

# For points from the reach. The numbers were tuned on the problems whose ratio is known.
_N_LEVELS = 4
_BULK_LEVEL = 0
_TAIL_LEVEL = 2
_ENOUGH_EVENTS = 1000  # behind a coefficient's limit, to learn a shape of its own
_DAMPING = 0.5  # more would leave the far tail of a steep spectrum unconstrained
_NOISE_POWER = -0.2  # of the factor by which slices oversample the events near the limit
_LEAST_NOISE = 0.3

# For points set by hand, as in release 0.1.
_LEVELS_BY_HAND = [1.0, 0.25]
_CHANGE_BY_HAND = 0.3
_DAMPING_BY_HAND = 0.4
_BALANCE_BY_HAND = 1.0


@dataclass(frozen=True)
class WilsonPoints:
    """K training points.

    Attributes:
        units: The size of each coefficient, (d,).
        points: The points in those units, (K, d).
        importance: The factor on each point's share of the loss, (K,).
        damping: The power with which events count for less where the weights are noisy; see `Objective`.
        normalised: Whether `importance` already makes the loss of order 1.
        n_events: For points from the reach, the effective number of events behind each coefficient's limit, (d,).
        noise: Below 1 where slices make the events near the limit light and many, and so need less smoothing.
        oversampling: How many times lighter slices or thinning make those events than the bulk.
    """

    units: np.ndarray
    points: np.ndarray
    importance: np.ndarray
    damping: float = 0.0
    normalised: bool = False
    n_events: np.ndarray | None = None
    noise: float = 1.0
    oversampling: float = 1.0

    @property
    def from_reach(self) -> bool:
        """Whether the points follow the expected limits, and were not set by hand."""
        return self.n_events is not None

    @property
    def shrinkage(self) -> np.ndarray:
        """From 0 with enough events behind a coefficient's limit for a shape of its own, to 1 with none, (d,)."""
        if self.n_events is None:
            return np.zeros(len(self.units))
        return 1 - np.sqrt(np.clip(self.n_events / _ENOUGH_EVENTS, 0, 1))

    @property
    def smoothing(self) -> float:
        """The factor on the usual weight decay. A tail of few events gets up to twice as much."""
        return self.noise * float(1 + self.shrinkage.mean())

    def mixed(self) -> "WilsonPoints":
        """The points with more than one coefficient on."""
        keep = np.count_nonzero(self.points, axis=1) > 1
        return replace(self, points=self.points[keep], importance=self.importance[keep])


def follows_reach(settings: WilsonSettings, names: Sequence[str]) -> bool:
    """Whether the settings leave the points of any of these coefficients to the expected reach."""
    if settings.points is not None or settings.change != "auto" or settings.levels != "auto":
        return False
    return any(_given_size(settings, name) is None for name in names)


def choose_points(
    sample: EventSample, settings: WilsonSettings, luminosity: float = HIGHEST_LUMINOSITY
) -> WilsonPoints:
    """The user's points, or both signs of every level along each axis and along each pair's diagonal."""
    if follows_reach(settings, sample.coefficients):
        wilson = points_from_reach(sample, settings, luminosity)
    else:
        wilson = points_by_hand(sample, settings)
    largest = wilson.units * np.abs(wilson.points).max(axis=0)
    for name, size in zip(sample.coefficients, largest, strict=True):
        if problem := imprecise(sample.metadata, name, size):
            warnings.warn(problem, EftlearnWarning, stacklevel=2)
    return wilson


class _Ladder(NamedTuple):
    """One coefficient's levels, from the largest to the smallest.

    Attributes:
        unit, levels: The largest size, and all sizes in that unit.
        importance: The factor on each level's loss.
        n_events, oversampling: `Axis.effective_size` and `Axis.oversampling` at the smallest size.
    """

    unit: float
    levels: np.ndarray
    importance: np.ndarray
    n_events: float
    oversampling: float


def points_from_reach(sample: EventSample, settings: WilsonSettings, luminosity: float) -> WilsonPoints:
    """Points that span each coefficient's expected limits."""
    ladders = [_ladder(sample, name, settings, luminosity) for name in sample.coefficients]
    points, importance = _axes_and_diagonals(ladders)
    if settings.balance != "auto":
        importance = _importance_by_level(points, settings.balance)
    oversampling = np.median([ladder.oversampling for ladder in ladders])
    noise = float(np.clip(oversampling**_NOISE_POWER, _LEAST_NOISE, 1))
    return WilsonPoints(
        units=np.array([ladder.unit for ladder in ladders]),
        points=points,
        importance=importance,
        damping=chosen(settings.damping, _DAMPING * noise),
        normalised=settings.balance == "auto",
        n_events=np.array([ladder.n_events for ladder in ladders]),
        noise=noise,
        oversampling=float(oversampling),
    )


def _ladder(sample: EventSample, name: str, settings: WilsonSettings, luminosity: float) -> _Ladder:
    """Levels in equal ratios over the coefficient's `Axis.span`.

    Each level's loss is divided by its `Axis.separation`. All then count alike, whether they change the many events of
    the bulk or only the few of a tail.
    """
    axis = Axis.of(sample, name)
    given = _given_size(settings, name)
    if given is None:
        span = axis.span(luminosity)
        sizes = np.geomspace(span.largest, span.smallest, _N_LEVELS)
    else:
        sizes = given * np.repeat(_LEVELS_BY_HAND, _N_LEVELS // len(_LEVELS_BY_HAND))
    sizes *= settings.scale
    separations = np.array([axis.separation(size) for size in sizes])
    return _Ladder(
        unit=sizes[0],
        levels=sizes / sizes[0],
        importance=1 / (_N_LEVELS * separations) if separations.all() else np.ones(_N_LEVELS),
        n_events=axis.effective_size(sizes[-1]),
        oversampling=axis.oversampling(sizes[-1]),
    )


def _axes_and_diagonals(ladders: list[_Ladder]) -> tuple[np.ndarray, np.ndarray]:
    """The points, (K, d), and their importance, (K,). On a diagonal, the separations of the two coefficients add."""
    d = len(ladders)

    def on_axis(i: int, level: int) -> np.ndarray:
        return ladders[i].levels[level] * np.eye(d)[i]

    points = []
    importance = []
    # Pairs grow as d^2, so many coefficients get two points for each: one for the tail and one for the bulk.
    for sign, only_level in ((1, _TAIL_LEVEL), (-1, _BULK_LEVEL)):
        for level, i in product(range(_N_LEVELS), range(d)):
            points.append(sign * on_axis(i, level))
            importance.append(ladders[i].importance[level])
        pair_levels = range(_N_LEVELS) if d == 2 else [only_level]
        for level, (i, j) in product(pair_levels, combinations(range(d), 2)):
            points.append(sign * (on_axis(i, level) + on_axis(j, level)))
            separation = 1 / ladders[i].importance[level] + 1 / ladders[j].importance[level]
            importance.append(1 / separation / (d - 1))
    return np.array(points), np.array(importance) / (2 * d)


def points_by_hand(sample: EventSample, settings: WilsonSettings) -> WilsonPoints:
    """The points that the settings list, or those at their levels of each coefficient's size."""
    if settings.points is not None:
        listed = _listed_points(sample.basis, settings.points)
        units = np.abs(listed).max(axis=0)
        points = listed / units
    else:
        units = np.array([_size_by_hand(sample, name, settings) for name in sample.coefficients])
        points = _points_at_levels(len(units), chosen(settings.levels, _LEVELS_BY_HAND))
    importance = _importance_by_level(points, chosen(settings.balance, _BALANCE_BY_HAND))
    return WilsonPoints(units * settings.scale, points, importance, chosen(settings.damping, _DAMPING_BY_HAND))


def _listed_points(basis: Basis, listed: list[dict[str, float]]) -> np.ndarray:
    """Those other than the SM, (K, d). With it they must determine every term."""
    points = np.array([basis.vector(point) for point in listed])
    points = points[points.any(axis=1)]
    try:
        basis.fit(np.zeros((0, len(points) + 1)), [{}, *map(basis.point, points)])
    except EftlearnError as error:
        raise EftlearnError(f"wilson.points, with the SM: {error}") from None
    return points


def _size_by_hand(sample: EventSample, name: str, settings: WilsonSettings) -> float:
    size = _given_size(settings, name) or typical_size(sample, name, chosen(settings.change, _CHANGE_BY_HAND))
    return 1.0 if np.isinf(size) else size  # for a coefficient without effect any size will do


def _points_at_levels(d: int, levels: list[float]) -> np.ndarray:
    axes = np.eye(d)
    # Pairs grow as d^2 and one level is enough to fix a mixed term, so many coefficients get only the largest.
    pair_levels = levels if d <= 2 else [max(levels)]
    on_axes = [level * axis for axis, level in product(axes, levels)]
    on_diagonals = [level * (one + other) for (one, other), level in product(combinations(axes, 2), pair_levels)]
    positive = np.array(on_axes + on_diagonals)
    return np.concatenate([positive, -positive])


def _importance_by_level(points: np.ndarray, balance: float) -> np.ndarray:
    importance = np.abs(points).max(axis=1) ** -balance
    return importance / importance.mean()


def _given_size(settings: WilsonSettings, name: str) -> float | None:
    """From `sizes`, or else from the `preset`."""
    given = [*(settings.preset or {}).items(), *(settings.sizes or {}).items()]
    return {key.lower(): size for key, size in given}.get(name.lower())
