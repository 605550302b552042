"""The points in coefficient space at which the loss compares the weights with the SM's: C in eq. (10)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.sizes import imprecise, typical_size
from eftlearn.training.points.reach import LUMINOSITIES, Axis
from eftlearn.training.settings import WilsonSettings, chosen

_LEVELS = [1.0, 0.25]  # of a size that is set by hand
_N_LEVELS = 4
_ENOUGH_EVENTS = 1000
_LEAST_NOISE = 0.3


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
    """

    units: np.ndarray
    points: np.ndarray
    importance: np.ndarray
    damping: float = 0.0
    normalised: bool = False
    n_events: np.ndarray | None = None
    noise: float = 1.0

    @property
    def informed(self) -> np.ndarray:
        """From 0 with no events behind a coefficient's limit to 1 with enough for a shape of its own, (d,)."""
        if self.n_events is None:
            return np.ones(len(self.units))
        return np.sqrt(np.clip(self.n_events / _ENOUGH_EVENTS, 0, 1))

    @property
    def smoothing(self) -> float:
        """The factor on the usual weight decay. A tail of few events gets up to twice as much."""
        return self.noise * float(2 - self.informed.mean())

    def mixed(self) -> "WilsonPoints":
        """The points with more than one coefficient on."""
        keep = np.count_nonzero(self.points, axis=1) > 1
        return replace(self, points=self.points[keep], importance=self.importance[keep])


def follows_reach(settings: WilsonSettings, names: Sequence[str]) -> bool:
    """Whether the settings leave the points of any of these coefficients to the expected reach."""
    unset = settings.points is None and settings.change == settings.levels == "auto"
    return unset and not {name.lower() for name in names} <= _sizes(settings).keys()


def choose_points(sample: EventSample, settings: WilsonSettings, luminosity: float = LUMINOSITIES[1]) -> WilsonPoints:
    """The user's points, or both signs of every level along each axis and along each pair's diagonal."""
    if follows_reach(settings, sample.coefficients):
        wilson = _from_reach(sample, settings, luminosity)
    else:
        units, points = _by_hand(sample, settings)
        importance = _by_level(points, chosen(settings.balance, 1.0))
        wilson = WilsonPoints(units * settings.scale, points, importance, chosen(settings.damping, 0.4))
    for name, size in zip(sample.coefficients, wilson.units * np.abs(wilson.points).max(axis=0), strict=True):
        if problem := imprecise(sample.metadata, name, size):
            warnings.warn(problem, EftlearnWarning, stacklevel=2)
    return wilson


def _from_reach(sample: EventSample, settings: WilsonSettings, luminosity: float) -> WilsonPoints:
    """Each coefficient has levels in equal ratios over its `Axis.span`.

    Each level's loss is divided by its `Axis.separation`. All then count alike, whether they change the many events of
    the bulk or only the few of a tail.
    """
    units, levels, factors, n_events, oversampling = [], [], [], [], []
    for name in sample.coefficients:
        axis, size = Axis.of(sample, name), _sizes(settings).get(name.lower())
        own = np.geomspace(*axis.span(luminosity), _N_LEVELS) if not size else size * np.repeat(_LEVELS, _N_LEVELS // 2)
        own *= settings.scale
        separations = np.array([axis.separation(level) for level in own])
        factors.append(1 / (_N_LEVELS * separations) if separations.all() else np.ones(_N_LEVELS))
        units.append(own[0])
        levels.append(own / own[0])
        n_events.append(axis.effective_size(own[-1]))
        oversampling.append(axis.oversampling(own[-1]))
    d = len(units)
    axes, factor = np.array(levels).T[:, :, None] * np.eye(d), np.transpose(factors)  # (levels, d, d) and (levels, d)
    points, importance = [], []
    # Pairs grow as d^2, so many coefficients get two points for each: one for the bulk and one for the tail.
    for sign, pair_level in ((1, _N_LEVELS - 2), (-1, 0)):
        points += list(sign * axes.reshape(-1, d))
        importance += list(factor.ravel())
        for level, (i, j) in product(range(_N_LEVELS) if d == 2 else [pair_level], combinations(range(d), 2)):
            points.append(sign * (axes[level, i] + axes[level, j]))
            importance.append(1 / (1 / factor[level, i] + 1 / factor[level, j]) / (d - 1))
    noise = float(np.clip(np.median(oversampling) ** -0.2, _LEAST_NOISE, 1))
    balanced = settings.balance == "auto"
    shares = np.array(importance) / (2 * d) if balanced else _by_level(np.array(points), chosen(settings.balance, 1.0))
    damping = chosen(settings.damping, 0.5 * noise)
    return WilsonPoints(np.array(units), np.array(points), shares, damping, balanced, np.array(n_events), noise)


def _by_hand(sample: EventSample, settings: WilsonSettings) -> tuple[np.ndarray, np.ndarray]:
    """The units, and the points in them."""
    if settings.points is not None:
        given = np.array([sample.basis.vector(point) for point in settings.points])
        given = given[given.any(axis=1)]
        _require_enough(sample.basis, given)
        units = np.abs(given).max(axis=0)
        return units, given / units
    sizes, change = _sizes(settings), chosen(settings.change, 0.3)
    units = np.array([sizes.get(name.lower()) or typical_size(sample, name, change) for name in sample.coefficients])
    units[np.isinf(units)] = 1  # for a coefficient without effect any size will do
    levels, axes = chosen(settings.levels, _LEVELS), np.eye(len(units))
    # Pairs grow as d^2 and one level is enough to fix a mixed term, so many coefficients get only the largest.
    pair_levels = levels if len(units) <= 2 else [max(levels)]
    half = [level * axis for axis in axes for level in levels]
    half += [level * (one + other) for one, other in combinations(axes, 2) for level in pair_levels]
    return units, np.concatenate([half, np.negative(half)])


def _by_level(points: np.ndarray, balance: float) -> np.ndarray:
    importance = np.abs(points).max(axis=1) ** -balance
    return importance / importance.mean()


def _sizes(settings: WilsonSettings) -> dict[str, float]:
    return {key.lower(): size for key, size in [*(settings.preset or {}).items(), *(settings.sizes or {}).items()]}


def _require_enough(basis: Basis, points: np.ndarray) -> None:
    try:
        basis.fit(np.zeros((0, len(points) + 1)), [{}, *map(basis.point, points)])
    except EftlearnError as error:
        raise EftlearnError(f"wilson.points, with the SM: {error}") from None
