"""The sums of a process's weights in each bin, and a root of their covariance, in one pass over the events."""

from collections.abc import Iterator

import numpy as np

from eftlearn.inference.neyman_pearson.reduced_sample import chunks

_EXACT_NOISE = 21  # with more terms, the covariance of a bin is sketched by this many random sums of its events
_SKETCH = 12
_BLOCK_NUMBERS = 2**23


def sums_and_roots(
    weights: np.ndarray, factors: np.ndarray, labels: np.ndarray, members: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the B bins, the sums of factors times weights, (1 + 2 K, B, T), and F, (B, R, T + K).

    With v the weights followed by the SM weight times each odd factor, F^T F is the sum of v v^T, exactly or on
    average. Only the first row of F involves the SM weights.

    Args:
        weights: The terms of each event, (n, T).
        factors: 1, and then the odd and the even parts of K variations, (1 + 2 K, n).
        labels, members: Each event's bin, and whether it belongs to the process, each (n,).
    """
    n_bins, k, n_terms = int(labels.max()) + 1, len(factors) // 2, weights.shape[1]
    exact = n_terms + k <= _EXACT_NOISE
    sums = np.zeros((len(factors), n_bins, n_terms))
    roots = np.zeros((n_bins, n_terms + k if exact else 1 + _SKETCH, n_terms + k))
    for b, rows, w in _by_bin(weights, labels, members):
        sums[:, b] += factors[:, rows] @ w
        v = np.hstack([w, w[:, :1] * factors[1 : 1 + k, rows].T]) if k else w
        if exact:
            root = np.linalg.qr(np.vstack([roots[b], v]) if roots[b].any() else v, mode="r")
            roots[b, : len(root)] = root
        else:
            roots[b] += np.vstack([w[:, 0], rng.choice([-1, 1], (_SKETCH, len(w))) / np.sqrt(_SKETCH)]) @ v
    if not exact:  # the first row gets unit length in the events, and the random sums are made orthogonal to it
        length = np.sqrt(np.where(roots[:, :1, :1] > 0, roots[:, :1, :1], 1))
        roots[:, :1] /= length
        roots[:, 1:] -= roots[:, 1:, :1] / length * roots[:, :1]
    return sums, roots


def _by_bin(
    weights: np.ndarray, labels: np.ndarray, members: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For one run of events after another: each bin that has some, their rows, and their weights."""
    for block in chunks(len(weights), max(1, _BLOCK_NUMBERS // weights.shape[1])):
        own = np.flatnonzero(members[block])
        own = own[np.argsort(labels[block][own], kind="stable")]
        w, start = weights[block].T.take(own, axis=1).T.astype(np.float64, copy=False), 0
        for b, stop in enumerate(np.cumsum(np.bincount(labels[block][own]))):
            if stop > start:
                yield b, block.start + own[start:stop], w[start:stop]
            start = stop
