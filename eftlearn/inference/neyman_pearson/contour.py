"""The allowed region in a plane, from its crossings with rays out of the SM.

The plane is first stretched so that the region is roughly round. Rays are then added only where neighbouring ones
disagree, and each line through the SM costs one pass over the events.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator

from eftlearn.common.polynomial import Point
from eftlearn.inference.arrays import Arrays
from eftlearn.inference.curves import chains
from eftlearn.inference.fisher import fisher
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.neyman_pearson.reach import MAX_ALLOWANCE, NeymanPearson, expected_crossings
from eftlearn.inference.records import MAX_ERROR, Contour, Data, Interval, Progress

_FIRST_LINES = 10
_SMOOTH = 0.15  # neighbouring rays agree if the logarithms of their crossings are this close
_FINEST = 2e-4  # radians


def contour(
    source: Arrays, names: tuple[str, str], criterion: NeymanPearson, max_lines: int, progress: Progress | None
) -> Contour:
    """The contour of two coefficients from at most `max_lines` lines."""
    plane = np.array([source.vector(name) for name in names])
    stretch = _stretch(source, names, plane, criterion.cl)
    rays: dict[float, list[float]] = {}
    faults: list[str] = []
    rough = []

    def shoot(angle: float) -> None:
        line = source.line(np.array([np.cos(angle), np.sin(angle)]) @ stretch @ plane)
        for sign, key in ((1, angle), (-1, angle + np.pi)):
            rays[key] = expected_crossings(line, criterion, sign)
            if rays[key]:
                end = sign * rays[key][0]
                error, problems = criterion.examine(line, end)
                faults.extend(problems)
                noisy = criterion.z(line, (1 - MAX_ALLOWANCE) * end, plain=True) > criterion.critical
                rough.append(noisy or error > MAX_ERROR * criterion.critical)
        if progress:
            progress(len(rays) // 2, max_lines)

    for angle in np.linspace(0, np.pi, min(_FIRST_LINES, max_lines), endpoint=False):
        shoot(float(angle))
    while (gap := _worst_gap(rays)) is not None and len(rays) < 2 * max_lines:
        shoot(gap % np.pi)
    if progress:
        progress(max_lines, max_lines)

    angles = np.array(sorted(rays))
    radii = [rays[angle] for angle in angles]
    closed = all(len(found) % 2 for found in radii)
    if not closed:
        faults.append("The contour is open: some directions have no limit, or none above the Monte Carlo noise.")
    if any(rough):
        faults.append("The sample is too small to support parts of the contour. Simulate more events.")

    def place(angle: np.ndarray, radius: np.ndarray) -> np.ndarray:
        return (radius * np.array([np.cos(angle), np.sin(angle)])).T @ stretch

    curves, points = [], [np.empty((0, 2))]
    linked = chains([np.log(found) for found in radii], periodic=True)
    for chain in sorted(linked, key=lambda chain: min(radii[ray][k] for ray, k in chain)):
        angle, radius = angles[[ray for ray, _ in chain]], np.array([radii[ray][k] for ray, k in chain])
        points.append(place(angle, radius))
        once_round = len(chain) == len(angles) + 1 and chain[0] == chain[-1] and len(set(angle)) == len(angles)
        if once_round and np.abs(np.diff(np.log(radius))).max() < 3 * _SMOOTH:
            # A spline would overshoot between close rays that noise has set apart.
            order = np.argsort(angle[:-1])
            turns = np.concatenate([angle[order] + 2 * np.pi * k for k in (-1, 0, 1)])
            angle = np.linspace(0, 2 * np.pi, 241)
            radius = np.exp(PchipInterpolator(turns, np.tile(np.log(radius[order]), 3))(angle))
        curve = place(angle, radius)
        curves.append(np.vstack([curve[:-1], curve[:1]]) if chain[0] == chain[-1] else curve)
    problems = tuple(dict.fromkeys(faults))
    return Contour(names, criterion.name, criterion.cl, tuple(curves), closed, np.vstack(points), problems=problems)


def through_intervals(
    source: Arrays, names: tuple[str, str], interval: Callable[[Point], Interval], n_lines: int
) -> Contour:
    """The curve round the SM through the ends of the intervals on evenly spread lines."""
    plane, first = np.array([source.vector(name) for name in names]), interval({names[0]: 1.0})
    angles = np.linspace(0, np.pi, n_lines, endpoint=False)
    lines = np.column_stack([np.cos(angles), np.sin(angles)]) @ _stretch(source, names, plane, first.cl)
    found = [interval(source.named(line @ plane)) for line in lines]
    ends = np.array([[one.upper for one in found] + [one.lower for one in found]]).T
    points = np.vstack([lines, lines])[np.isfinite(ends[:, 0])] * ends[np.isfinite(ends[:, 0])]
    closed, problems = len(points) == 2 * n_lines, tuple(dict.fromkeys(text for one in found for text in one.problems))
    curves = (np.vstack([points, points[:1]]),) if closed else ()
    return Contour(names, first.test, first.cl, curves, closed, points, problems=problems)


def _stretch(source: Arrays, names: tuple[str, str], plane: np.ndarray, cl: float) -> np.ndarray:
    """Two axes, as rows, of an ellipse near the contour. They are the same for every test, which can share lines."""
    criterion = NeymanPearson(cl)

    def radius(u: np.ndarray) -> float:
        line = source.line(u @ plane)
        found = [ends[0] for sign in (-1, 1) if (ends := expected_crossings(line, criterion, sign))]
        return float(np.exp(np.mean(np.log(found)))) if found else np.inf

    reaches = np.array([radius(u) for u in np.eye(2)])
    if np.isinf(reaches).any():
        spans = [source.line(u).span() for u in plane]
        fallback = [100 * span[0] if span else 1.0 for span in spans]
        return np.diag(np.where(np.isfinite(reaches), reaches, fallback))
    axes = np.array([[1, 1], [1, -1]]) * reaches / np.sqrt(2)
    lengths = np.array([radius(u) for u in axes])
    if lengths.max() > 3 * lengths.min():  # a long valley: find its direction exactly, since it may be flat
        information = fisher([Channel(source, Data(source.ratio))], names).matrix * reaches * reaches[:, None]
        if information.any():
            axes = np.linalg.eigh(information)[1].T * reaches
            lengths = np.array([radius(u) for u in axes])
    return axes * np.minimum(lengths, 30 if np.isinf(lengths).any() else np.inf)[:, None]


def _worst_gap(rays: dict[float, list[float]]) -> float | None:
    """The angle midway between the two neighbouring rays that most need another between them."""
    angles, worst, chosen = sorted(rays), 0.0, None
    for low, high in zip(angles, [*angles[1:], angles[0] + 2 * np.pi], strict=True):
        one, other = rays[low], rays[high if high in rays else angles[0]]
        jump = np.abs(np.log(one) - np.log(other)).max(initial=0) if len(one) == len(other) else 3.0
        need = jump * np.sqrt(high - low)
        if jump > _SMOOTH and high - low > _FINEST and need > worst:
            worst, chosen = need, (low + high) / 2
    return chosen
