"""The allowed region of two coefficients, with two degrees of freedom.

A grid would miss the narrow curved valleys of a large data set. Instead each of a number of values of x gets its own
scan of y from its own minima, and the crossings of neighbouring scans are joined.
"""

from collections.abc import Callable

import numpy as np

from eftlearn.inference.curves import chains
from eftlearn.inference.likelihood.intervals import LEAST_SHARE, Calibrate, fit_problems, yield_problems
from eftlearn.inference.likelihood.minimise import minimise
from eftlearn.inference.likelihood.scan import Profile, Scan
from eftlearn.inference.likelihood.toys import StatisticDistribution
from eftlearn.inference.records import NO_CONTOUR, Contour

_COLUMNS, _ROWS, _NODES = 33, 14, 8
_ENDS = (0, -1), (-1, 1)  # the first and the last column, and which way is out
_WINDOW = 20  # in units: how far an open contour is drawn
# The threshold, (M,), at points of the plane, (M, 2).
Level = Callable[[np.ndarray], np.ndarray]


def contour_of(scans: list[Scan], calibrate: Calibrate, cl: float, test: str, dof: int) -> Contour:
    """From the scans of x and y. Toys at a few places on Wilks' contour give the thresholds between."""
    profile, pair = scans[0].profile, (scans[0].index, scans[1].index)
    names = profile.templates.basis.names[pair[0]], profile.templates.basis.names[pair[1]]
    wilks, units = StatisticDistribution(dof).critical(cl), profile.templates.units[list(pair)]
    curves, closed, noisy = _trace(profile, scans, lambda points: np.full(len(points), wilks), wilks)
    problems = fit_problems(profile) if test == "observed" else []
    if noisy:
        problems.append(NO_CONTOUR)
        return Contour(names, test, cl, (), False, np.empty((0, 2)), dof=dof, problems=tuple(problems))

    theta, nodes = np.vstack([np.empty((0, len(profile.best))), *curves]), list[int]()
    scale, distance = np.ptp(theta[:, pair], axis=0) if curves else 1, np.full(len(theta), np.inf)
    while curves and len(nodes) < _NODES:  # each as far as can be from those before
        nodes.append(int(distance.argmax()))
        distance = np.minimum(distance, np.sum(((theta - theta[nodes[-1]])[:, pair] / scale) ** 2, axis=1))
    found = [calibrate(theta[node], pair) for node in nodes if dof == 2]
    problems += dict.fromkeys(text for node in nodes for text in yield_problems(profile.objective, theta[node]))
    if toys := any(one.method == "toys" for one in found):
        critical, places = np.array([one.critical(cl) for one in found]), theta[nodes][:, pair]

        def level(points: np.ndarray) -> np.ndarray:
            weights = (np.sum(((points[:, None] - places) / scale) ** 2, axis=2) + 0.02) ** -2
            return weights @ critical / weights.sum(axis=1)

        curves, closed, _ = _trace(profile, scans, level, critical.max())
    if not closed:
        problems.append("The contour is open: some directions have no limit.")
    lines = tuple(curve[:, pair] * units for curve in curves)
    points, method = np.vstack([np.empty((0, 2)), *lines]), "toys" if toys else "wilks"
    return Contour(names, test, cl, lines, closed, points, dof=dof, thresholds=method, problems=tuple(problems))


def _trace(profile: Profile, scans: list[Scan], level: Level, highest: float) -> tuple[list[np.ndarray], bool, bool]:
    """The curves, each (m, P) in theta, whether they are all closed, and whether noise decides where they lie."""
    spans = [np.array(scan.allowed(lambda _: 1.03 * highest)) for scan in scans]
    closed = all(np.isfinite(found).all() for found in spans)
    if not closed and all(np.isfinite(scan.allowed(lambda _: highest, plain=True)).all() for scan in scans):
        return [], False, True
    for found, scan in zip(spans, scans, strict=True):
        middle = profile.best[scan.index]
        found[0, 0] = found[0, 0] if np.isfinite(found[0, 0]) else min(found[0, 1], middle) - _WINDOW
        found[-1, 1] = found[-1, 1] if np.isfinite(found[-1, 1]) else max(found[-1, 0], middle) + _WINDOW
    spacing = (1 - np.cos(np.linspace(0, np.pi, _COLUMNS))) / 2
    x = np.concatenate([low + (high - low) * spacing for low, high in spans[0]])
    y = np.concatenate([low + (high - low) * np.linspace(-0.05, 1.05, _ROWS) for low, high in spans[1]])
    columns: dict[float, np.ndarray] = {}
    shares, rounds = [], 4
    for attempt in range(8):  # closer columns where a curve turns back
        crossings, share = _crossings(profile, scans, level, x, y)
        columns = dict(sorted((columns | dict(zip(x, crossings, strict=True))).items()))
        shares.append(share)
        known, counts = np.array(list(columns)), [len(column) for column in columns.values()]
        x = (known[:-1] + np.diff(known) / 2)[np.diff(counts) != 0]
        # The allowance for noise differs a little from that in the scans, so a tip can lie beyond their range.
        if beyond := [known[end] + sign * 0.03 * np.ptp(known) for end, sign in _ENDS if closed and counts[end]]:
            x, y = np.append(x, beyond), np.append(y, [y.min() - 0.1 * np.ptp(y), y.max() + 0.1 * np.ptp(y)])
            rounds = attempt + 4
        if not len(x) or attempt + 1 == rounds:
            break
    points = list(columns.values())
    linked = chains([column[:, scans[1].index] for column in points], periodic=False)
    curves = [np.array([points[column][k] for column, k in chain]) for chain in linked]
    plane = [scan.index for scan in scans]
    curves.sort(key=lambda curve: np.linalg.norm((curve - profile.best)[:, plane], axis=1).min())
    return curves, closed, bool(np.any(np.concatenate(shares) < LEAST_SHARE))


def _crossings(
    profile: Profile, scans: list[Scan], level: Level, x: np.ndarray, y: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """For each x, the points where t meets the threshold, (k, P) in ascending y; and the real share of t at all."""
    pair = first, second = scans[0].index, scans[1].index

    def excess(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found, share, theta = profile.fit(pair, theta[:, pair], theta[:, None])
        threshold, plain = level(theta[:, pair]), np.maximum(found - profile.lowest, 1e-12)
        # Far above the threshold a point is excluded, whether or not the sample can say by how much.
        return np.sqrt(plain * np.maximum(share, LEAST_SHARE / 2)) - np.sqrt(threshold), theta, threshold / plain

    starts = np.repeat(scans[0].theta[[scans[0].nearest(value) for value in x]][:, None], 5, axis=1)
    starts[:, 1:, second] = np.quantile(y, [0, 0.35, 0.65, 1])
    starts[:, :, first] = x[:, None]
    minima = minimise(profile.objective, starts.reshape(-1, starts.shape[2]), (first,))[1].reshape(starts.shape)
    minima[:, :, second] = np.clip(minima[:, :, second], y.min(), y.max())
    nearest = np.abs(y[:, None] - minima[:, None, :, second]).argmin(axis=2)
    grid = np.take_along_axis(minima, nearest[:, :, None], axis=1)
    grid[:, :, second] = y
    grid = np.concatenate([minima, grid], axis=1)
    grid = np.take_along_axis(grid, grid[:, :, second].argsort(axis=1)[:, :, None], axis=1)
    values, fitted, _ = excess(grid.reshape(-1, grid.shape[2]))
    values, grid = values.reshape(grid.shape[:2]), fitted.reshape(grid.shape)
    column, k = np.nonzero(np.diff(values > 0, axis=1))
    a, b, f_a, f_b, share = grid[column, k], grid[column, k + 1], values[column, k], values[column, k + 1], np.empty(0)
    for _ in range(20 * bool(len(k))):  # the Illinois method
        f, new, share = excess(b + (a - b) * (f_b / (f_b - f_a))[:, None])
        crossed = (f > 0) != (f_b > 0)
        a, f_a, b, f_b = np.where(crossed[:, None], b, a), np.where(crossed, f_b, f_a / 2), new, f
        if np.abs(f).max() < 2e-3:
            break
    return [b[column == index] for index in range(len(x))], share
