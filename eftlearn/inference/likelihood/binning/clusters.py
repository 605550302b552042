"""Weighted k-means. The libraries' versions either take no weights, or spend longer starting up than this takes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

_CONSTANT = 1e-10  # a feature that varies by less than this part of its mean varies only by rounding
_LEAST_VARIANCE = 1e-4  # the part of the total below which a principal component would separate no cells
_MOST_DIMENSIONS = 24  # a few hundred cells cannot resolve more
_NO_SCATTER_LEFT = 1e-9  # every event then lies on a centre, since the features' variances sum to about 1
_LLOYD_STEPS = 8  # the cells are merged afterwards, so they need not converge
_CACHED_ROWS = 512  # their distances to all centres stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Clusters:
    """C cells in a space of K features.

    Attributes:
        mean: Of the features, (K,).
        matrix: Takes centred features to their k leading principal components, (K, k).
        centres: Of the cells, in those components, (C, k).
    """

    mean: np.ndarray
    matrix: np.ndarray
    centres: np.ndarray

    def cells(self, features: np.ndarray) -> np.ndarray:
        """The cell, (n,), of events with these features, (n, K)."""
        return _nearest((features - self.mean) @ self.matrix, self.centres)


def cluster(features: np.ndarray, counts: np.ndarray, importance: np.ndarray, n_cells: int) -> Clusters:
    """At most `n_cells` clusters of events with `features`, (n, K), and expected `counts`, (n,).

    Each feature is scaled so that its variance is its `importance`, (K,).
    """
    weights = counts / counts.sum()
    mean = weights @ features
    spread = np.sqrt(weights @ (features - mean) ** 2)
    scale = np.sqrt(importance) / np.where(spread > _CONSTANT * np.abs(mean), spread, np.inf)
    scaled = (features - mean) * scale
    axes = _principal_axes(scaled, weights)
    x = scaled @ axes
    centres = _first_centres(x, weights, n_cells)
    for _ in range(_LLOYD_STEPS):
        centres = _recentred(x, weights, centres)
    return Clusters(mean, scale[:, None] * axes, centres)


def cell_sums(cells: np.ndarray, n_cells: int, values: np.ndarray) -> np.ndarray:
    """The sums of the rows of `values`, (n, k), in each cell, (n_cells, k)."""
    stored_by_column = values.strides[0] < values.strides[1]
    if stored_by_column:  # SciPy would copy them all into rows
        return np.column_stack([np.bincount(cells, column, n_cells) for column in values.T])
    n = len(cells)
    membership = sparse.csc_array((np.ones(n), cells, np.arange(n + 1)), (n_cells, n))
    return membership @ values


def _principal_axes(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The leading axes, (K, k), of centred points, (n, K)."""
    variances, axes = np.linalg.eigh(x.T @ (weights[:, None] * x))
    n_needed = np.count_nonzero(variances > _LEAST_VARIANCE * variances.sum())
    return axes[:, -np.clip(n_needed, 1, _MOST_DIMENSIONS) :]


def _first_centres(x: np.ndarray, weights: np.ndarray, n_cells: int) -> np.ndarray:
    """k-means++, from the mean on: a point is drawn in proportion to its squared distance from the centres so far."""
    rng = np.random.default_rng(0)
    centres = [np.zeros(x.shape[1])]
    squared_lengths = np.einsum("nk,nk->n", x, x)
    squared_distances = squared_lengths
    while len(centres) < n_cells:
        cumulative = np.cumsum(weights * squared_distances)
        if cumulative[-1] <= _NO_SCATTER_LEFT:
            break
        centre = x[np.searchsorted(cumulative, cumulative[-1] * rng.random())]
        centres.append(centre)
        squared_distances = np.clip(squared_lengths - 2 * x @ centre + centre @ centre, 0, squared_distances)
    return np.array(centres)


def _recentred(x: np.ndarray, weights: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """One step of Lloyd's algorithm. A cell that is left empty is dropped."""
    sums = cell_sums(_nearest(x, centres), len(centres), np.column_stack([weights, weights[:, None] * x]))
    occupied = sums[sums[:, 0] > 0]
    return occupied[:, 1:] / occupied[:, :1]


def _nearest(x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The nearest of the centres, (C, k), to each point, (n, k). SciPy's vq takes several times as long.

    It is the one with the largest x . centre - centre^2 / 2, which is one matrix product.
    """
    matrix = np.vstack([centres.T, -np.sum(centres**2, axis=1) / 2])
    padded = np.column_stack([x, np.ones(len(x))])
    nearest = np.empty(len(x), np.intp)
    for start in range(0, len(x), _CACHED_ROWS):
        rows = slice(start, start + _CACHED_ROWS)
        nearest[rows] = (padded[rows] @ matrix).argmax(axis=1)
    return nearest
