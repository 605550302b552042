"""Whether a fit could do better with some nuisances on the other side of 0.

A variation with an even part makes -2 log L non-convex. If its up and down both raise a yield, an excess is fitted at
nu > 0 and at nu < 0, and nu = 0 is a saddle. K such nuisances can have 2^K minima, which are too many to try.

But the deviance is convex in the yields, and those are linear in each nu_k and bend(nu_k). So it lies above its
tangent, and from a minimum nu, a move to any other x changes -2 log L by at least sum_k bound_k(x_k), with

    bound(x) = (x - nu)^2 + 2 e [bend(x) - bend(nu) - bend'(nu) (x - nu)],    e = d(-log L) / d bend(nu).

Each term has one variable. If none of them can be negative, the fit is the global minimum in these nuisances. Otherwise
the moves that make the sum negative are worth a fit. Normalisations and coefficients multiply the variations, so where
they move much, the bound is only approximate.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.templates import bend, bend_slope

_CONVEX = (-4 / 15, 4 / 5)  # with e in this range a bound has no second minimum, since -5/4 <= bend'' <= 15/4
_SPACING = 0.1
_GRID = np.arange(-1, 1 + _SPACING / 2, _SPACING)  # beyond it a bound is a parabola
# Of the nuisances with the lowest bounds, so many are moved in every combination, and so many alone. A fit that
# gains is examined again, which reaches the others.
_COMBINED = 5
_ALONE = 12
# A fit whose constraints cost this much more than one for each nuisance is far from any allowed point, and has so many
# doubtful sides that they would take most of the time. It gets only its most promising move, and only so many times.
_ABSURD_PULLS = 100
_ATTEMPTS_IF_ABSURD = 2
_NO_OTHER_MINIMUM = 1e100  # a bound that rules out every move that it is part of


class Restarts(NamedTuple):
    """The row of the fit that each restart may improve, (S,), and where it begins, (S, P)."""

    rows: np.ndarray
    theta: np.ndarray


class _OtherMinimum(NamedTuple):
    """Where the bound of a nuisance has its lowest other minimum, and its value there."""

    x: np.ndarray
    bound: np.ndarray


def restarts(objective: Deviance, theta: np.ndarray, bent: np.ndarray, least_gain: float, attempt: int) -> Restarts:
    """For the minima theta, (M, P): the moves of the parameters `bent`, (K,), that may gain more than `least_gain`.

    `attempt` counts how often these fits have been restarted before.
    """
    nu = theta[:, bent]
    others = _other_minima(nu, objective.by_bend(theta)[:, bent])
    ranked = np.argsort(others.bound, axis=1)[:, :_ALONE]
    moves = _moves(ranked.shape[1])
    may_gain = np.take_along_axis(others.bound, ranked, axis=1) @ moves.T < -least_gain
    absurd = objective.constraints(theta) > objective.templates.constrained.sum() + _ABSURD_PULLS
    may_gain[absurd, 1 if attempt < _ATTEMPTS_IF_ABSURD else 0 :] = False
    rows, chosen = np.nonzero(may_gain)
    moved = np.zeros((len(rows), len(bent)), bool)
    np.put_along_axis(moved, ranked[rows], moves[chosen], axis=1)

    starts = theta[rows]
    starts[:, bent] = np.where(moved, _held_back(others.x, nu)[rows], nu[rows])
    return Restarts(rows, starts)


def _held_back(x: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """The tangent knows nothing of how the data hold a nuisance back, so its minimum x lies too far out."""
    furthest = np.maximum(np.abs(nu), 1)
    return np.clip(x, -furthest, furthest)


def _other_minima(nu: np.ndarray, e: np.ndarray) -> _OtherMinimum:
    """For nuisances that stand at nu under the force e. All are (M, K)."""
    doubtful = (e < _CONVEX[0]) | (e > _CONVEX[1])
    others = _OtherMinimum(nu.copy(), np.full_like(nu, _NO_OTHER_MINIMUM))
    others.x[doubtful], others.bound[doubtful] = _on_the_grid(nu[doubtful, None], e[doubtful, None])
    return others


def _on_the_grid(nu: np.ndarray, e: np.ndarray) -> _OtherMinimum:
    """The same for nu and e, each (n, 1), from the bound on the grid and at the vertex beyond each end."""
    slope = bend_slope(nu)
    left = np.minimum(nu + e * (1 + slope), -1 - _SPACING)
    right = np.maximum(nu - e * (1 - slope), 1 + _SPACING)
    x = np.hstack([left, np.tile(_GRID, (len(nu), 1)), right])
    bound = (x - nu) ** 2 + 2 * e * (bend(x) - bend(nu) - slope * (x - nu))

    padded = np.pad(bound, ((0, 0), (1, 1)), constant_values=np.inf)
    is_minimum = (bound <= padded[:, :-2]) & (bound <= padded[:, 2:])
    bound = np.where(is_minimum & (np.abs(x - nu) > _SPACING), bound, _NO_OTHER_MINIMUM)
    lowest = (np.arange(len(nu)), bound.argmin(axis=1))
    return _OtherMinimum(x[lowest], bound[lowest])


@cache
def _moves(n_nuisances: int) -> np.ndarray:
    """Which of the nuisances, in the order of their bounds, each of S moves takes to its other minimum, (S, K).

    The first move is that of the first nuisance alone.
    """
    n_combined = min(n_nuisances, _COMBINED)
    combinations = np.array(list(product([False, True], repeat=n_combined))[1:])[:, ::-1]
    alone = np.eye(n_nuisances, dtype=bool)[n_combined:]
    return np.vstack([np.pad(combinations, ((0, 0), (0, n_nuisances - n_combined))), alone])
