"""The points in coefficient space at which the loss compares the weights with the SM's: C in eq. (10)."""

import warnings
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.sizes import imprecise, typical_size
from eftlearn.polynomial import Basis
from eftlearn.training.settings import WilsonSettings


@dataclass(frozen=True)
class WilsonPoints:
    """K training points.

    Attributes:
        units: The size of each coefficient, (d,).
        points: The points in those units, (K, d).
        importance: The factor on each point's share of the loss, (K,).
        damping: The power with which events count for less where the weights are noisy; see `Objective`.
    """

    units: np.ndarray
    points: np.ndarray
    importance: np.ndarray
    damping: float = 0.0

    def mixed(self) -> "WilsonPoints":
        """The points with more than one coefficient on."""
        keep = np.count_nonzero(self.points, axis=1) > 1
        return WilsonPoints(self.units, self.points[keep], self.importance[keep], self.damping)


def choose_points(sample: EventSample, settings: WilsonSettings) -> WilsonPoints:
    """The user's points, or both signs of every level along each axis and along each pair's diagonal."""
    if settings.points is not None:
        given = np.array([sample.basis.vector(point) for point in settings.points])
        given = given[given.any(axis=1)]
        _require_enough(sample.basis, given)
        units = np.abs(given).max(axis=0)
        points = given / units
    else:
        units = np.array([_size(sample, name, settings) for name in sample.coefficients])
        levels = settings.levels
        axes = np.eye(len(units))
        # Pairs grow as d^2 and one level is enough to fix a mixed term, so many coefficients get only the largest.
        pair_levels = levels if len(units) <= 2 else [max(levels)]
        half = [level * axis for axis in axes for level in levels]
        half += [level * (one + other) for one, other in combinations(axes, 2) for level in pair_levels]
        points = np.concatenate([half, np.negative(half)])
    for name, size in zip(sample.coefficients, units * settings.scale * np.abs(points).max(axis=0), strict=True):
        if problem := imprecise(sample.metadata, name, size):
            warnings.warn(problem, EftlearnWarning, stacklevel=2)
    importance = np.abs(points).max(axis=1) ** -settings.balance
    return WilsonPoints(units * settings.scale, points, importance / importance.mean(), settings.damping)


def _size(sample: EventSample, name: str, settings: WilsonSettings) -> float:
    sizes = {key.lower(): size for key, size in [*(settings.preset or {}).items(), *(settings.sizes or {}).items()]}
    size = sizes.get(name.lower()) or typical_size(sample, name, settings.change)
    return size if np.isfinite(size) else 1.0  # for a coefficient without effect any size will do


def _require_enough(basis: Basis, points: np.ndarray) -> None:
    try:
        basis.fit(np.zeros((0, len(points) + 1)), [{}, *map(basis.point, points)])
    except EftlearnError as error:
        raise EftlearnError(f"wilson.points, with the SM: {error}") from None
