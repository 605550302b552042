"""The sums of a process's weights in each bin, and a root of their covariance, in one pass over the events.

With w_e the terms of an event's weight, the root F of a bin has

    F^T F = sum_e w_e w_e^T,

exactly if the terms are few and otherwise on average. Only the first row of F involves the SM weights.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eftlearn.inference.arrays import chunks

_EXACT_NOISE = 21  # the terms of five coefficients. With more, a root is sketched by random sums of the events.
_SKETCH = 12  # such sums, which know the variance of one bin to 40%, and that of a few dozen to 7%
_BLOCK_NUMBERS = 2**23  # 64 MB of weights at a time


class Sums(NamedTuple):
    """For each of the B bins: the sums of factors times weights, (1 + 2 K, B, T), and F, (B, R, T)."""

    terms: np.ndarray
    roots: np.ndarray


def sums_and_roots(
    weights: np.ndarray, factors: np.ndarray, labels: np.ndarray, members: np.ndarray, rng: np.random.Generator
) -> Sums:
    """Of the events of one process.

    Args:
        weights: The terms of each event, (n, T).
        factors: 1, and then the odd and the even parts of K variations, (1 + 2 K, n).
        labels, members: Each event's bin, and whether it belongs to the process, each (n,).
    """
    n_bins = int(labels.max()) + 1
    n_terms = weights.shape[1]
    exact = n_terms <= _EXACT_NOISE
    terms = np.zeros((len(factors), n_bins, n_terms))
    roots = np.zeros((n_bins, n_terms if exact else 1 + _SKETCH, n_terms))
    for b, rows, w in _by_bin(weights, labels, members):
        terms[:, b] += factors[:, rows] @ w
        if exact:
            _extend_root(roots[b], w)
        else:
            _extend_sketch(roots[b], w, rng)
    if not exact:
        _finish_sketches(roots)
    return Sums(terms, roots)


def _extend_root(root: np.ndarray, w: np.ndarray) -> None:
    triangle = np.linalg.qr(np.vstack([root, w]) if root.any() else w, mode="r")
    root[: len(triangle)] = triangle


def _extend_sketch(sketch: np.ndarray, w: np.ndarray, rng: np.random.Generator) -> None:
    """The first row sums w with the SM weights, and the others with random signs."""
    signs = rng.choice([-1, 1], (_SKETCH, len(w)))
    sketch += np.vstack([w[:, 0], signs / np.sqrt(_SKETCH)]) @ w


def _finish_sketches(sketches: np.ndarray) -> None:
    """Give each first row unit length in the events, and make the random sums orthogonal to it."""
    length = np.sqrt(np.where(sketches[:, :1, :1] > 0, sketches[:, :1, :1], 1))
    sketches[:, :1] /= length
    sketches[:, 1:] -= sketches[:, 1:, :1] / length * sketches[:, :1]


def _by_bin(
    weights: np.ndarray, labels: np.ndarray, members: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For one run of events after another: each bin that has some, their rows, and their weights."""
    for block in chunks(len(weights), max(1, _BLOCK_NUMBERS // weights.shape[1])):
        own = np.flatnonzero(members[block])
        own = own[np.argsort(labels[block][own], kind="stable")]
        in_order = weights[block].T.take(own, axis=1).T.astype(np.float64, copy=False)
        start = 0
        for b, stop in enumerate(np.cumsum(np.bincount(labels[block][own]))):
            if stop > start:
                yield b, block.start + own[start:stop], in_order[start:stop]
            start = stop
