"""The expected bands: how the ends of an interval scatter among toys at the best fit of the Asimov data."""

import numpy as np
from scipy import special

from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.minimise import minimise
from eftlearn.inference.likelihood.scan import Level, Scan
from eftlearn.inference.likelihood.toys import Toys
from eftlearn.inference.records import Bands, Interval

_QUANTILES = special.ndtr([-2, -1, 0, 1, 2])
# Each toy is scanned at these multiples of each expected end. At 95%, a toy at +2 sigma has its end at twice that.
_GRID = np.linspace(0, 3.2, 21)[1:]
_TOLERANCE = 1e-2  # in t, which moves an end by about 0.1%
_STEPS = 20  # the fits start from those of the Asimov data, which are near


def bands_of(scan: Scan, level: Level, toys: Toys, interval: Interval, n_toys: int) -> Bands:
    """The quantiles of each end of the part of the `interval` that lies round the best fit."""
    if not interval.bounded:
        return Bands((-np.inf,) * len(_QUANTILES), (np.inf,) * len(_QUANTILES), problems=interval.problems)
    unit = scan.profile.templates.units[scan.index]
    best = scan.profile.best[scan.index]
    reach = np.array([interval.lower, interval.upper]) / unit - best
    grid = best + np.concatenate([reach[0] * _GRID[::-1], [0], reach[1] * _GRID])
    at_ends = scan.fraction_not_noise[[scan.nearest(end) for end in best + reach]]
    t = _scans_of_toys(scan, toys.stratified(n_toys), grid) * np.interp(grid, best + reach, at_ends)
    excess = np.sqrt(t) - np.sqrt(level(grid))
    # The lower ends are the upper ends of the mirror image.
    lower = -_quantiles(_upper_ends(-grid[::-1], excess[:, ::-1]) * unit)[::-1]
    upper = _quantiles(_upper_ends(grid, excess) * unit)
    return Bands(tuple(lower.tolist()), tuple(upper.tolist()), problems=interval.problems)


def _scans_of_toys(scan: Scan, toys: Deviance, grid: np.ndarray) -> np.ndarray:
    """The uncorrected t of M toys at the G values of the grid, (M, G)."""
    n_toys = len(toys.counts)
    starts = scan.theta[[scan.nearest(v) for v in grid]]
    starts[:, scan.index] = grid
    at_each_value = toys.rows(np.repeat(np.arange(n_toys), len(grid)))
    fits = minimise(at_each_value, np.tile(starts, (n_toys, 1)), (scan.index,), _TOLERANCE, _STEPS)
    values = fits.values.reshape(n_toys, -1)
    best_on_grid = fits.theta[values.argmin(axis=1) + len(grid) * np.arange(n_toys)]
    lowest = minimise(toys, best_on_grid, tolerance=_TOLERANCE).values
    return np.maximum(values - lowest[:, None], 0)


def _upper_ends(grid: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """For each toy, the largest v at which `excess`, (M, G), rises through 0; infinite if the grid's end is allowed."""
    toys = np.arange(len(excess))
    n_excluded = np.maximum(np.argmax(excess[:, ::-1] <= 0, axis=1), 1)
    last = len(grid) - 1 - n_excluded
    with np.errstate(all="ignore"):
        along = np.clip(excess[toys, last] / (excess[toys, last] - excess[toys, last + 1]), 0, 1)
    return np.where(excess[:, -1] <= 0, np.inf, grid[last] + (grid[last + 1] - grid[last]) * along)


def _quantiles(ends: np.ndarray) -> np.ndarray:
    return np.quantile(ends, _QUANTILES, method="nearest")
