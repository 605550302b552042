"""The likelihood scan t(v) of one coefficient v, in its unit, with the other parameters profiled.

Every allowed region holds a local minimum. So a scan

1. begins with the minima that the wide search has found,
2. steps outwards until t is above any threshold, and fills in where t changes fast,
3. looks for another branch of the other coefficients wherever a region seems to end, and with one goes back to 2.

It works with z = sqrt(t), which is linear in v for a Gaussian likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eftlearn.inference.likelihood.minimise import FARTHEST
from eftlearn.inference.likelihood.profile import ConditionalFits, Profile
from eftlearn.inference.likelihood.search import MANY_COEFFICIENTS
from eftlearn.inference.records import Span

TOP = 12.5  # scans go up to this t, unless a threshold lies higher

# An outward step is at least this many units, and this share of the distance from the nearest minimum.
_LEAST_STRIDE = 0.4
_STRIDE_GROWTH = 0.6
# An end that only noise keeps allowed counts as open once its uncorrected t is this many times the top. A quadratic
# term needs far more room, since it can still rise out of the noise.
_NOISE_ROOM_IF_LINEAR = 4
_NOISE_ROOM = 1e3

_LARGEST_RISE = 0.7  # of z between neighbours, so that straight lines join them well
_AIMED_RISE = 0.8 * _LARGEST_RISE  # a new point aims a little lower, or half of them would need another
_NEW_POINT_RANGE = (0.1, 0.5)  # its place in the gap, from the lower end
_ROOM_FOR_TWO = 0.4  # a new point this near the lower end gets a second one, twice as far along
_SMALLEST_GAP = 0.02  # in units
# Gaps are resolved to this share of their distance from a minimum; but not where t jumps as it rises out of the noise.
_PRECISION = 1e-3
_PRECISION_AT_A_JUMP = 0.3

# The crossing of a threshold is found once z is this near it, or its gap is this narrow or a tenth of the precision.
_CROSSING_TOLERANCE = 2e-3
_CROSSING_GAP = 1e-3
_CROSSING_MARGIN = 1e-3  # keeps a new point off the ends of its gap

_CHALLENGED = (1.0, 3.84, 8.0)  # the values of t at whose crossings other branches are sought: 68%, 95%, and toys' 95%
_GUESSES = 16  # of each kind, at each crossing
_GUESSES_AMONG_MANY = 2
_IMPROVEMENT = 0.02  # a fit that is lower by less than this has found the same branch

# Bounds on the loops, which an ordinary scan ends long before.
_MOST_EXPLORATIONS = 80
_MOST_CHALLENGES = 8
_MOST_REFINEMENTS = 12
_MOST_HANDOVERS = 30

# The threshold on t at values v.
Level = Callable[[np.ndarray], np.ndarray | float]


class _Crossings(NamedTuple):
    """Where t crosses a threshold.

    Attributes:
        excess: z less its threshold at each point of the scan, (M,).
        gaps: The k for which a crossing lies between the points k and k + 1.
        along: How far along each of those gaps it lies, from 0 to 1.
    """

    excess: np.ndarray
    gaps: np.ndarray
    along: np.ndarray


class Scan:
    """The M points of the scan of the parameter `index`, in ascending order, up to t = `top`.

    Without `thorough`, no other branches are sought.
    """

    def __init__(self, profile: Profile, index: int, top: float = TOP, thorough: bool = True) -> None:
        self.profile = profile
        self.index = index
        self.top = top
        self._fits = ConditionalFits(np.empty(0), np.empty(0), np.empty((0, len(profile.best))))
        self._seeds = self._add_minima()
        if len(self._seeds) > 1:
            self._split(np.arange(len(self.v) - 1), 0.5)
        self._explore()
        if thorough and profile.templates.d > 1 and not profile.templates.linear:
            self._follow_other_branches()

    @property
    def theta(self) -> np.ndarray:
        """The conditional fits, (M, P)."""
        return self._fits.theta

    @property
    def v(self) -> np.ndarray:
        """The scanned parameter, (M,)."""
        return self.theta[:, self.index]

    @property
    def uncorrected(self) -> np.ndarray:
        """t with the simulation taken at its word, (M,)."""
        return np.maximum(self._fits.values - self.profile.lowest, 0)

    @property
    def fraction_not_noise(self) -> np.ndarray:
        """t over the uncorrected t, (M,)."""
        return self._fits.fraction_not_noise

    @property
    def t(self) -> np.ndarray:
        return self.uncorrected * self.fraction_not_noise

    def nearest(self, v: float) -> int:
        """The number of the point that is nearest to v."""
        return int(np.argmin(np.abs(self.v - v)))

    def allowed(self, level: Level, uncorrected: bool = False) -> list[Span]:
        """The spans in which t is at most level(v). The scan gains points near their ends."""
        crossings = self._crossings(level, uncorrected)
        for attempt in range(_MOST_REFINEMENTS):
            rough = self._are_rough(crossings)
            if not rough.any():
                break
            interpolated = np.clip(crossings.along[rough], _CROSSING_MARGIN, 1 - _CROSSING_MARGIN)
            bisect = attempt % 3 == 2  # interpolation alone creeps towards a kink
            self._split(crossings.gaps[rough], 0.5 if bisect else interpolated)
            crossings = self._crossings(level, uncorrected)
        edges = (self.v[crossings.gaps] + crossings.along * np.diff(self.v)[crossings.gaps]).tolist()
        if crossings.excess[0] <= 0:
            edges.insert(0, -np.inf)
        if crossings.excess[-1] <= 0:
            edges.append(np.inf)
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _crossings(self, level: Level, uncorrected: bool) -> _Crossings:
        excess = np.sqrt(self.uncorrected if uncorrected else self.t) - np.sqrt(level(self.v))
        gaps = np.flatnonzero((excess[:-1] > 0) != (excess[1:] > 0))
        return _Crossings(excess, gaps, excess[gaps] / (excess[gaps] - excess[gaps + 1]))

    def _are_rough(self, crossings: _Crossings) -> np.ndarray:
        gaps = crossings.gaps
        miss = np.minimum(np.abs(crossings.excess[gaps]), np.abs(crossings.excess[gaps + 1]))
        wide = np.diff(self.v)[gaps] > _CROSSING_GAP + self._resolution()[gaps] / 10
        return (miss > _CROSSING_TOLERANCE) & wide

    def _add_minima(self) -> np.ndarray:
        """Begin with the local minima that lie below the top, and return their v."""
        profile = self.profile
        t = (profile.values - profile.lowest) * profile.fraction_not_noise(profile.minima, (self.index,))
        minima = profile.minima[t < self.top]
        self._add(minima[:, self.index], minima[:, None])
        return self.v

    def _explore(self) -> None:
        """Step outwards while an end is allowed, and fill in the gaps that are too coarse."""
        for _ in range(_MOST_EXPLORATIONS):
            sides = self._open_sides()
            if len(sides):
                self._step_outwards(sides)
            gaps = self._coarse_gaps()
            if len(gaps):
                self._fill_in(gaps)
            if not len(sides) and not len(gaps):
                break

    def _open_sides(self) -> np.ndarray:
        """-1 if the scan must go further down, and +1 if further up."""
        room = _NOISE_ROOM_IF_LINEAR if self.profile.templates.linear else _NOISE_ROOM
        sides = np.array([-1, 1])
        ends = [0, -1]
        allowed = (self.t[ends] < self.top) & (self.uncorrected[ends] < room * self.top)
        return sides[allowed & (sides * self.v[ends] < FARTHEST)]

    def _step_outwards(self, sides: np.ndarray) -> None:
        """Add a point beyond each of these ends. Its fit starts from the end, and from a straight continuation."""
        ends = np.where(sides < 0, 0, len(self.v) - 1)
        neighbours = np.clip(ends - sides, 0, len(self.v) - 1)
        strides = sides * np.maximum(_LEAST_STRIDE, _STRIDE_GROWTH * self._distance_from_minima()[ends])
        last_move = self.theta[ends] - self.theta[neighbours]
        last_stride = last_move[:, self.index]
        ahead = np.divide(strides, last_stride, out=np.zeros_like(strides), where=last_stride != 0)
        extrapolated = self.theta[ends] + last_move * ahead[:, None]
        self._add(self.v[ends] + strides, np.stack([self.theta[ends], extrapolated], axis=1))

    def _coarse_gaps(self) -> np.ndarray:
        """The gaps below the top across which t rises too far, or which are wide enough to hide a hump."""
        z = np.sqrt(self.t)
        width = np.diff(self.v)
        distance = self._distance_from_minima()
        steep = np.abs(np.diff(z)) > _LARGEST_RISE
        wide = width > np.maximum(1, np.minimum(distance[:-1], distance[1:]))
        below_top = np.minimum(z[:-1], z[1:]) ** 2 < self.top
        return np.flatnonzero((steep | wide) & below_top & (width > _SMALLEST_GAP + self._resolution()))

    def _fill_in(self, gaps: np.ndarray) -> None:
        """Add one or two points to each gap, at even steps of z from its lower end."""
        rise = np.diff(np.sqrt(self.t))
        from_lower = np.clip(_AIMED_RISE / np.maximum(np.abs(rise[gaps]), 1e-9), *_NEW_POINT_RANGE)
        twice = from_lower < _ROOM_FOR_TWO
        gaps = np.concatenate([gaps, gaps[twice]])
        from_lower = np.concatenate([from_lower, 2 * from_lower[twice]])
        self._split(gaps, np.where(rise[gaps] > 0, from_lower, 1 - from_lower))

    def _follow_other_branches(self) -> None:
        """Refit the ends of the allowed regions from many starts, and explore anew for as long as that lowers any."""
        rng = np.random.default_rng(self.index)
        n_guesses = _GUESSES if self.profile.templates.d < MANY_COEFFICIENTS else _GUESSES_AMONG_MANY
        for _ in range(_MOST_CHALLENGES):
            points = self._points_at_the_ends()
            starts = self.profile.guesses(points, n_guesses, rng, known=self.theta[self.t < self.top])
            if not len(points) or not self._add(points[:, self.index], starts):
                break
            self._explore()

    def _points_at_the_ends(self) -> np.ndarray:
        """theta where t crosses any of the challenged levels."""
        ends = np.concatenate([np.ravel(self.allowed(constant(level))) for level in _CHALLENGED])
        return self.theta[sorted({self.nearest(end) for end in ends[np.isfinite(ends)]})]

    def _split(self, gaps: np.ndarray, along: np.ndarray | float) -> None:
        """Add a point to each gap, this share of the way along. Its fit starts from the lower end, and from between."""
        left = self.theta[gaps]
        right = self.theta[gaps + 1]
        between = left + np.reshape(along, (-1, 1)) * (right - left)
        left_is_lower = self._fits.values[gaps] < self._fits.values[gaps + 1]
        lower = np.where(left_is_lower[:, None], left, right)
        self._add(between[:, self.index], np.stack([lower, between], axis=1))

    def _add(self, v: np.ndarray, starts: np.ndarray) -> bool:
        """Fit at the values v, (m,), from `starts`, (m, S, P), and say if any known point got better.

        A new fit may lie on a better branch, so it is handed on as a start to its neighbours, and by them to theirs.
        """
        improved = False
        for _ in range(_MOST_HANDOVERS):
            fits = self.profile.fit((self.index,), v[:, None], starts)
            known = np.isin(v, self.v)
            lowered = np.zeros_like(known)
            lowered[known] = self._fits.values[np.searchsorted(self.v, v[known])] - fits.values[known] > _IMPROVEMENT
            improved |= bool(lowered.any())
            self._keep_the_best(fits)
            sources, neighbours = self._higher_neighbours(v[lowered | ~known])
            if self.profile.templates.d == 1 or not len(sources):
                break
            v = self.v[neighbours]
            starts = self.theta[sources, None]
        return improved

    def _keep_the_best(self, fits: ConditionalFits) -> None:
        """Merge new fits with the known ones, in ascending order and with the lowest at each v."""
        both = ConditionalFits(*(np.concatenate(pair) for pair in zip(self._fits, fits, strict=True)))
        v = both.theta[:, self.index]
        order = np.lexsort([both.values, v])
        kept = order[np.diff(v[order], prepend=-np.inf) > 0]
        self._fits = ConditionalFits(*(column[kept] for column in both))

    def _higher_neighbours(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of a point at one of these v that is below the top, and a neighbour of it that lies higher."""
        points = np.flatnonzero(np.isin(self.v, v) & (self.t < self.top))
        sources = np.repeat(points, 2)
        neighbours = np.clip(sources + np.tile([-1, 1], len(points)), 0, len(self.v) - 1)
        z = np.sqrt(self.uncorrected)
        higher = z[neighbours] > z[sources]
        return sources[higher], neighbours[higher]

    def _resolution(self) -> np.ndarray:
        """The width to which each gap is worth resolving, (M - 1,)."""
        all_noise = (self.fraction_not_noise == 0) & (self.uncorrected > 1)
        precision = np.where(all_noise[:-1] | all_noise[1:], _PRECISION_AT_A_JUMP, _PRECISION)
        return precision * self._distance_from_minima()[1:]

    def _distance_from_minima(self) -> np.ndarray:
        return np.abs(self.v[:, None] - self._seeds).min(axis=1)


def constant(threshold: float) -> Level:
    """The level that is the same everywhere."""
    return lambda _: threshold
