"""The allowed region in a plane, from its crossings with rays out of the SM.

The plane is first stretched so that the region is roughly round. Rays are then added only where neighbouring ones
disagree, and each line through the SM costs one pass over the events.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from eftlearn.common.polynomial import Point
from eftlearn.inference.curves import Node, chains
from eftlearn.inference.fisher import fisher
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.neyman_pearson.reach import MAX_ALLOWANCE, NAME, NeymanPearson
from eftlearn.inference.neyman_pearson.reduced_sample import ReducedSample, Reducer
from eftlearn.inference.records import MAX_ERROR, Contour, Data, Interval, Progress

_FIRST_LINES = 10  # evenly spread
_AGREEING = 0.15  # neighbouring rays agree if the logarithms of their crossings are this close
_SMOOTH = 3 * _AGREEING  # a loop without a larger jump is interpolated
_OTHER_TOPOLOGY = 3.0  # the jump that rays with unequal numbers of crossings count as
_FINEST_ANGLE = 2e-4  # radians
_CURVE_POINTS = 241  # one every 1.5 degrees
_VALLEY = 3  # a region is a valley if one diagonal is this many times the other
_OPEN_AXIS = 30  # the length of a diagonal without a limit, in units of the individual limits
_UNLIMITED_AXIS = 100  # that of a coefficient without a limit, in units of the start of its search

_OPEN = "The contour is open: some directions have no limit, or none above the Monte Carlo noise."
_ROUGH = "The sample is too small to support parts of the contour. Simulate more events."


@dataclass(frozen=True)
class _Ray:
    """The `radii` of its crossings, ascending; and at the first, the test's `problems` and whether it is `rough`."""

    radii: list[float]
    problems: tuple[str, ...] = ()
    rough: bool = False


def contour(
    reducer: Reducer, names: tuple[str, str], test: NeymanPearson, max_lines: int, progress: Progress | None
) -> Contour:
    """The contour of two coefficients from at most `max_lines` lines."""
    stretch = _stretch(reducer, names, test.cl)
    plane = _plane(reducer, names)
    rays: dict[float, _Ray] = {}  # by their angle in the stretched plane

    def add_line(angle: float) -> None:
        line = reducer.line(np.array([np.cos(angle), np.sin(angle)]) @ stretch @ plane)
        rays[angle] = _ray(line, test, 1)
        rays[angle + np.pi] = _ray(line, test, -1)
        if progress:
            progress(len(rays) // 2, max_lines)

    for angle in np.linspace(0, np.pi, min(_FIRST_LINES, max_lines), endpoint=False):
        add_line(float(angle))
    while len(rays) < 2 * max_lines:
        gap = _worst_gap(rays)
        if gap is None:
            break
        add_line(gap % np.pi)
    if progress:
        progress(max_lines, max_lines)
    return _joined(rays, stretch, names, test.cl)


def through_intervals(
    reducer: Reducer, names: tuple[str, str], interval: Callable[[Point], Interval], n_lines: int
) -> Contour:
    """The curve round the SM through the ends of the intervals on evenly spread lines."""
    first = interval({names[0]: 1.0})
    angles = np.linspace(0, np.pi, n_lines, endpoint=False)
    lines = np.column_stack([np.cos(angles), np.sin(angles)]) @ _stretch(reducer, names, first.cl)
    intervals = [interval(reducer.simulation.named(line @ _plane(reducer, names))) for line in lines]
    ends = np.array([one.upper for one in intervals] + [one.lower for one in intervals])
    limited = np.isfinite(ends)
    points = np.vstack([lines, lines])[limited] * ends[limited, None]
    closed = bool(limited.all())
    curves = (np.vstack([points, points[:1]]),) if closed else ()
    return Contour(names, first.test, first.cl, curves, closed, points, problems=_problems_of(intervals))


def _problems_of(results: Iterable[Interval | _Ray]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(problem for result in results for problem in result.problems))


def _plane(reducer: Reducer, names: tuple[str, str]) -> np.ndarray:
    """The unit vectors of the two coefficients, (2, d)."""
    return np.array([reducer.simulation.vector(name) for name in names])


def _ray(line: ReducedSample, test: NeymanPearson, sign: int) -> _Ray:
    radii = test.crossings(line, sign)
    if not radii:
        return _Ray(radii)
    limit = sign * radii[0]
    moved_by_noise = test.uncorrected_z(line, (1 - MAX_ALLOWANCE) * limit) > test.critical
    uncertain = test.z_error(line, limit) > MAX_ERROR * test.critical
    return _Ray(radii, tuple(test.problems(line, limit)), rough=moved_by_noise or uncertain)


def _worst_gap(rays: dict[float, _Ray]) -> float | None:
    """The angle midway between the two neighbouring rays that most need another between them."""
    angles = sorted(rays)
    greatest_need = 0.0
    chosen = None
    for k, angle in enumerate(angles):
        following = angles[(k + 1) % len(angles)]
        jump = _jump(rays[angle], rays[following])
        if following < angle:
            following += 2 * np.pi
        need = jump * np.sqrt(following - angle)
        if jump > _AGREEING and following - angle > _FINEST_ANGLE and need > greatest_need:
            greatest_need = need
            chosen = (angle + following) / 2
    return chosen


def _jump(one: _Ray, other: _Ray) -> float:
    if len(one.radii) != len(other.radii):
        return _OTHER_TOPOLOGY
    return np.abs(np.log(one.radii) - np.log(other.radii)).max(initial=0)


def _joined(rays: dict[float, _Ray], stretch: np.ndarray, names: tuple[str, str], cl: float) -> Contour:
    """The curves through the crossings of all rays, the innermost first."""
    angles = np.array(sorted(rays))
    radii = [rays[angle].radii for angle in angles]
    linked = chains([np.log(crossings) for crossings in radii], periodic=True)
    linked.sort(key=lambda chain: min(radii[node.scan][node.crossing] for node in chain))

    curves = []
    points = [np.empty((0, 2))]
    for chain in linked:
        chain_angles = angles[[node.scan for node in chain]]
        chain_radii = np.array([radii[node.scan][node.crossing] for node in chain])
        points.append(_cartesian(chain_angles, chain_radii) @ stretch)
        curves.append(_curve(chain, chain_angles, chain_radii, len(rays)) @ stretch)
    return Contour(names, NAME, cl, tuple(curves), _is_closed(rays), np.vstack(points), problems=_problems(rays))


def _is_closed(rays: dict[float, _Ray]) -> bool:
    """Whether every ray ends in the excluded region."""
    return all(len(ray.radii) % 2 == 1 for ray in rays.values())


def _problems(rays: dict[float, _Ray]) -> tuple[str, ...]:
    problems = list(_problems_of(rays.values()))
    if not _is_closed(rays):
        problems.append(_OPEN)
    if any(ray.rough for ray in rays.values()):
        problems.append(_ROUGH)
    return tuple(problems)


def _curve(chain: list[Node], angles: np.ndarray, radii: np.ndarray, n_rays: int) -> np.ndarray:
    """The line to draw, (m, 2), in the stretched plane. A smooth loop round the SM is interpolated."""
    is_loop = chain[0] == chain[-1]
    once_round = is_loop and len(chain) == n_rays + 1 and len(set(angles)) == n_rays
    if once_round and np.abs(np.diff(np.log(radii))).max() < _SMOOTH:
        curve = _interpolated_loop(angles[:-1], radii[:-1])
    else:
        curve = _cartesian(angles, radii)
    if is_loop:
        curve[-1] = curve[0]
    return curve


def _interpolated_loop(angles: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Piecewise monotone in log r, since a spline would overshoot between close rays that noise has set apart."""
    order = np.argsort(angles)
    three_turns = np.concatenate([angles[order] + 2 * np.pi * turn for turn in (-1, 0, 1)])
    log_radius = PchipInterpolator(three_turns, np.tile(np.log(radii[order]), 3))
    fine_angles = np.linspace(0, 2 * np.pi, _CURVE_POINTS)
    return _cartesian(fine_angles, np.exp(log_radius(fine_angles)))


def _cartesian(angles: np.ndarray, radii: np.ndarray) -> np.ndarray:
    return (radii * np.array([np.cos(angles), np.sin(angles)])).T


def _stretch(reducer: Reducer, names: tuple[str, str], cl: float) -> np.ndarray:
    """Two axes, as rows, of an ellipse near the contour. They are the same for every test, which can share lines."""
    plane = _plane(reducer, names)

    def reaches_along(axes: np.ndarray) -> np.ndarray:
        return np.array([_mean_reach(reducer.line(axis @ plane), cl) for axis in axes])

    individual = reaches_along(np.eye(2))
    if np.isinf(individual).any():
        fallback = [_length_without_limit(reducer.line(u)) for u in plane]
        return np.diag(np.where(np.isfinite(individual), individual, fallback))

    axes = np.array([[1, 1], [1, -1]]) * individual / np.sqrt(2)
    lengths = reaches_along(axes)
    if lengths.max() > _VALLEY * lengths.min():  # find its direction exactly, since it may be flat
        channel = Channel(reducer.simulation, Data(reducer.simulation.ratio))
        information = fisher([channel], names).matrix * individual * individual[:, None]
        if information.any():
            axes = np.linalg.eigh(information).eigenvectors.T * individual
            lengths = reaches_along(axes)
    if np.isinf(lengths).any():
        lengths = np.minimum(lengths, _OPEN_AXIS)
    return axes * lengths[:, None]


def _mean_reach(line: ReducedSample, cl: float) -> float:
    """The geometric mean of the limits on the two sides of the SM, or the one that there is."""
    sides = [NeymanPearson(cl).crossings(line, sign) for sign in (-1, 1)]
    limits = [crossings[0] for crossings in sides if crossings]
    return float(np.exp(np.mean(np.log(limits)))) if limits else np.inf


def _length_without_limit(line: ReducedSample) -> float:
    search = line.search_range()
    return _UNLIMITED_AXIS * search.first if search else 1.0
