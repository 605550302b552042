"""Learned bins: events are clustered by what the analysis can learn from them.

Merging events loses the likelihood ratio's variation among them. In the Hellinger distance that loss is the weighted
scatter of sqrt r(x; c), so k-means on sqrt r at a few points c near the limit minimises it. Ward's method then merges
clusters: always those with too few simulated events, and others for as long as Akaike's criterion, the power less
twice its noise, does not suffer. A bin depends on the observables alone, never on an event's weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eftlearn.common.polynomial import Basis
from eftlearn.inference.likelihood.minimise import cancelling

LEAST_SIMULATED = 10  # effective events in a bin, the usual bound for one Barlow-Beeston parameter
_CLUSTERED_EVENTS = 20_000
_MOST_DIMENSIONS = 24


@dataclass(frozen=True, eq=False)
class Probes:
    """K points, (K, d), at which the bins must resolve the ratio, and the share of attention that each gets, (K,)."""

    points: np.ndarray
    shares: np.ndarray


def important_events(basis: Basis, sm: np.ndarray, ratios: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Rows and weights of a subsample that keeps the tails of the ratios, each (n, T)."""
    axes, size = map(basis.axis, basis.names), np.abs(sm)
    moments = [moment for _, linear, square in axes for moment in ((linear, 1), (square, 1), (linear, 2))]
    chance = size / size.sum()
    for ratio in ratios:
        for column, power in moments:
            share = size * np.abs(ratio[:, column]) ** power
            chance += share * (2 / len(moments) / max(share.sum(), 1e-300))
    chance = (
        np.minimum(_CLUSTERED_EVENTS * chance / chance.sum(), 1) if len(sm) > _CLUSTERED_EVENTS else 1.0 * (size > 0)
    )
    rows = np.flatnonzero(np.random.default_rng(0).random(len(sm)) < chance)
    return rows, size[rows] / chance[rows] * sm.sum() / size.sum()


def radii(counts: np.ndarray, linear: np.ndarray, quadratic: np.ndarray) -> np.ndarray:
    """Where each of k lines, with the ratio's terms (n, k), first reaches -2 log L = 4 by the Hellinger distance."""
    slope = np.sqrt(counts @ linear**2) / 2 + np.sqrt(np.sqrt(counts @ quadratic**2) / 2)
    found = 1 / np.where(slope > 0, slope, np.nan)
    for _ in range(6):  # the distance grows as a power of c between 1 and 4
        distance = counts @ (np.sqrt(np.maximum(1 + found * (linear + found * quadratic), 0)) - 1) ** 2
        found = found * np.clip(distance, 1e-2, 2) ** -0.4
    return np.nan_to_num(found, nan=np.inf)


def choose_probes(
    basis: Basis, counts: np.ndarray, ratios: list[np.ndarray], rate: np.ndarray, aims: np.ndarray
) -> Probes:
    """Points on the rough 95% boundary of the best of the `ratios`, each (n, T), and the `rate`, (T,).

    The events have these expected `counts`, (n,). The `aims`, (K, d), get half of the attention.
    """
    sources = [*((counts, ratio) for ratio in ratios), (counts.sum()[None], rate[None])]
    d, ratio = len(basis), ratios[0]

    def on_boundary(directions: np.ndarray) -> np.ndarray:
        lines = basis.monomials(directions) * (basis.degrees == np.array([1, 2])[:, None, None])
        found = np.min([radii(n, r @ lines[0].T, r @ lines[1].T) for n, r in sources], axis=0)
        return directions * np.where(np.isfinite(found), found, 1)[:, None]

    points = on_boundary(np.vstack([np.eye(d), -np.eye(d)]))
    if d == 1:  # systematics move the limit outwards, and the sign-flipped solution lies further still
        flipped = cancelling(1 / counts, ratio[:, 1:2], ratio[:, 2:])
        flipped = np.clip(flipped, 1e5 * points[1], 1e5 * points[0])
        return Probes(np.vstack([points, 3 * points, flipped]), np.array([0.4, 0.4, 0.075, 0.075, 0.05]))
    units = (points[:d] - points[d:]).sum(axis=0) / 2
    scores = ratio[:, 1 : d + 1] * units
    valleys = np.linalg.eigh(scores.T @ (counts[:, None] * scores))[1].T * units
    valleys = on_boundary(np.vstack([valleys, -valleys]))
    valleys = valleys[np.abs(valleys / units).max(axis=1) < 1e5]
    points = np.vstack([points, valleys])[:: 1 if d < 10 else 2]
    shares = np.concatenate([np.full(len(group), 1 / max(len(group), 1)) for group in (points, aims)])
    return Probes(np.vstack([points, aims]), shares / shares.sum())


def cluster(features: np.ndarray, counts: np.ndarray, shares: np.ndarray, n_cells: int) -> tuple[np.ndarray, ...]:
    """Weighted k-means on features, (n, K), each scaled to the variance `shares`, (K,).

    Returns their mean, (K,), the matrix to their leading principal components, (K, k), and the centres, (cells, k).
    """
    rng, weight = np.random.default_rng(0), counts / counts.sum()
    mean = weight @ features
    spread = np.sqrt(weight @ (features - mean) ** 2)
    scale = np.sqrt(shares) / np.where(spread > 1e-10 * np.abs(mean), spread, np.inf)  # or else it is rounding
    x = (features - mean) * scale
    variances, axes = np.linalg.eigh(x.T @ (weight[:, None] * x))
    kept = np.clip(np.count_nonzero(variances > 1e-4 * variances.sum()), 1, _MOST_DIMENSIONS)
    x = x @ axes[:, -kept:]
    centres, lengths = [np.zeros(kept)], np.einsum("nk,nk->n", x, x)
    distance = lengths
    while len(centres) < n_cells and (chance := np.cumsum(weight * distance))[-1] > 1e-9:  # k-means++
        centres.append(x[np.searchsorted(chance, chance[-1] * rng.random())])
        distance = np.clip(lengths - 2 * x @ centres[-1] + centres[-1] @ centres[-1], 0, distance)
    found = np.array(centres)
    for _ in range(8):
        sums = cell_sums(nearest(x, found), len(found), np.column_stack([weight, weight[:, None] * x]))
        found = sums[sums[:, 0] > 0, 1:] / sums[sums[:, 0] > 0, :1]
    return mean, scale[:, None] * axes[:, -kept:], found


def nearest(x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The nearest of the centres, (cells, k), to each point, (n, k). SciPy's vq takes several times as long."""
    matrix, found = np.vstack([centres.T, -np.sum(centres**2, axis=1) / 2]), np.empty(len(x), np.intp)
    padded = np.column_stack([x, np.ones(len(x))])
    for start in range(0, len(x), 512):
        found[start : start + 512] = (padded[start : start + 512] @ matrix).argmax(axis=1)
    return found


def cell_sums(cells: np.ndarray, n_cells: int, values: np.ndarray) -> np.ndarray:
    """The sums of the rows of `values`, (n, k), in each cell, (n_cells, k)."""
    if values.strides[0] < values.strides[1]:  # SciPy would copy them all into rows
        return np.column_stack([np.bincount(cells, column, n_cells) for column in values.T])
    return sparse.csc_array((np.ones(len(cells)), cells, np.arange(len(cells) + 1)), (n_cells, len(cells))) @ values


def mergers(centres: np.ndarray, cells: np.ndarray, sm: np.ndarray, least: int) -> Iterator[np.ndarray]:
    """The bin of each cell, for ever fewer bins down to one. Each holds `least` of the events in `cells`, (n,)."""
    centres, labels = centres.astype(float), np.arange(len(centres))
    total, squares, size = cell_sums(cells, len(centres), np.column_stack([sm, sm**2, np.abs(sm)])).T.copy()
    size += 1e-12 * size.sum()
    alive, wanted = np.ones(len(centres), bool), len(centres)

    def costs(k: int) -> np.ndarray:
        found = np.where(alive, size * size[k] / (size + size[k]) * np.sum((centres - centres[k]) ** 2, axis=1), np.inf)
        found[k] = np.inf
        return found

    table = np.array([costs(k) for k in range(len(centres))])
    while (left := alive.sum()) > 1:
        thin = alive & (np.maximum(total, 0) ** 2 <= (least - 1e-6) * squares)
        if not thin.any() and left <= wanted:
            yield np.unique(labels, return_inverse=True)[1]
            wanted = int(0.75 * left)
        rows = np.flatnonzero(thin if thin.any() else alive)
        row, kept = np.unravel_index(np.argmin(table[rows]), (len(rows), len(table)))
        gone = rows[row]
        centres[kept] += (centres[gone] - centres[kept]) * size[gone] / (size[gone] + size[kept])
        for sums in (total, squares, size):
            sums[kept] += sums[gone]
        labels[labels == gone], alive[gone], table[:, gone] = kept, False, np.inf
        table[kept] = table[:, kept] = costs(int(kept))
    yield 0 * labels


def shape_power(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """-2 log L at K points without the rate, the noise in it, and the least ratio of yields, each (K,).

    `sums`, (B, 3, 1 + K), are those of w, w w(0) and w^2 in each bin, at the SM first.
    """
    sums = sums[sums[:, 0, 0] > 0]
    sm, yields, products, squares = sums[:, 0, :1], sums[:, 0, 1:], sums[:, 1], sums[:, 2]
    ratio, rate = yields / sm, np.maximum(yields.sum(axis=0) / sm.sum(), 1e-3)
    weight = 2 / sm / (np.maximum(ratio, 0) + rate)
    variance = squares[:, 1:] - 2 * ratio * products[:, 1:] + ratio**2 * squares[:, :1]
    noise = np.sum(weight * np.maximum(variance, 0), axis=0) * (1 - 1 / len(sm))
    return np.sum(weight * (yields - rate * sm) ** 2, axis=0), noise, ratio.min(axis=0)
