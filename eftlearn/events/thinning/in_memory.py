"""Thinning for `EventSample`."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import row_blocks
from eftlearn.errors import EftlearnError
from eftlearn.events.strata import rows_by_stratum
from eftlearn.events.thinning.draw import ThinningSummary, check_request, draw


class Thinned(NamedTuple):
    """The rows of the kept events, in their order, and the factors on their weights, each (n,)."""

    rows: np.ndarray
    factors: np.ndarray
    summary: ThinningSummary


def thin_terms(terms: np.ndarray, strata: np.ndarray, basis: Basis, n: int, seed: int) -> Thinned:
    """About n of the N events with these `terms`, (N, T), and numbers of their `strata`, (N,), counted from 0."""
    n, seed = check_request(n, seed)
    if not len(terms):
        raise EftlearnError("The sample has no events to thin. Loosen the selection.")
    members = rows_by_stratum(strata, int(strata.max()) + 1)
    kept, summary = draw([partial(_blocks, terms, rows) for rows in members], basis, n, seed)
    rows = np.concatenate([own_rows[events.rows] for own_rows, events in zip(members, kept, strict=True)])
    factors = np.concatenate([events.factors for events in kept])
    order = np.argsort(rows)
    return Thinned(rows[order], factors[order], summary)


def _blocks(terms: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    is_whole_sample = len(rows) == len(terms)  # which needs no copies
    for block in row_blocks(len(rows), terms.shape[1]):
        yield terms[block if is_whole_sample else rows[block]]
