"""The probability with which each event is kept.

Event i is kept with the probability p_i, and its terms w_it are then divided by p_i. A sum over any bin keeps its mean.
The variances of term t in all bins add up to V_t = sum_i w_it^2 / p_i, whatever the bins are. We minimise

    sum_t a_t V_t / S_t^2,    with S_t = sum_i |w_it|,    subject to    sum_i p_i = n  and  p_i <= 1.

S_t^2 / n is the least V_t that n events could give if they served that term alone. So each term is judged against its
own best, and neither the units of the coefficients nor the signs of the weights matter. A Lagrange multiplier gives

    p_i = min(1, k q_i),    q_i^2 = sum_t a_t (w_it / S_t)^2,    with k such that the p_i sum to n.

The importance a_t. The limit on a coefficient rests on three terms: the SM's, its linear term and its square. All
coefficients count alike and so do the three, so each of d linear and d square terms has a = 1, and the SM term a = d.
The mixed terms share a = 1. In a squared amplitude the squares bound them, but a sample may hold one of them alone.

Strata. Each process and each slice has its own S_t, so the objective is a sum over them too, and they share one k.
A rare background or a slice in a tail is therefore never traded for the bulk.

The largest weight. If p_i < 1, then |w_it| / p_i <= S_t / (k sqrt(a_t)). And k >= n / sum_t sqrt(a_t), since q_i is
at most sum_t sqrt(a_t) |w_it| / S_t. So with one stratum no SM weight is raised beyond (1 + 3 sqrt(d)) S_0 / n.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from eftlearn.common.polynomial import Basis

# The terms of one stratum's events, in blocks (m, T). Each call starts again from the first.
Stratum = Callable[[], Iterable[np.ndarray]]

_CLOSE_ENOUGH = 0.01  # events, by which the sum of the probabilities may fall short of n


def term_importance(basis: Basis) -> np.ndarray:
    """a, (T,).

    >>> term_importance(Basis(["cW", "cB", "cG"])).round(2)
    array([3.  , 1.  , 1.  , 1.  , 1.  , 0.33, 0.33, 1.  , 0.33, 1.  ])
    """
    importance = np.ones(basis.n_terms)
    importance[basis.term()] = max(len(basis), 1)
    mixed = is_mixed(basis)
    importance[mixed] /= mixed.sum()
    return importance


def is_mixed(basis: Basis) -> np.ndarray:
    """Whether each term multiplies two different coefficients, (T,)."""
    return (basis.degrees == 2) & np.not_equal(*basis.pairs)


@dataclass(frozen=True)
class Rule:
    """The rule for one stratum.

    Attributes:
        importance: a, (T,).
        inverse_sizes: 1 / S, (T,), and 0 for a term that vanishes in every event.
    """

    importance: np.ndarray
    inverse_sizes: np.ndarray
    k: float = 1.0

    def shares(self, terms: np.ndarray) -> np.ndarray:
        """w / S, (m, T), of the terms w, (m, T)."""
        return terms * self.inverse_sizes

    def probabilities(self, terms: np.ndarray) -> np.ndarray:
        """p, (m,)."""
        return np.minimum(1, self.k * self.merits(terms))

    def merits(self, terms: np.ndarray) -> np.ndarray:
        """q, (m,)."""
        return np.sqrt(self.shares(terms) ** 2 @ self.importance)


def optimal_rules(strata: Sequence[Stratum], basis: Basis, n: int) -> list[Rule]:
    """The rule for each stratum, such that n events are expected in all."""
    importance = term_importance(basis)
    unscaled = [Rule(importance, _inverse_sizes(stratum)) for stratum in strata]
    k = _solve_for_k(strata, unscaled, n)
    return [Rule(importance, rule.inverse_sizes, k) for rule in unscaled]


def _inverse_sizes(stratum: Stratum) -> np.ndarray:
    sizes = np.asarray(sum(np.abs(terms).sum(axis=0) for terms in stratum()))
    return np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)


def _solve_for_k(strata: Sequence[Stratum], rules: Sequence[Rule], n: int) -> float:
    """Newton's method, with a pass over the events for each step.

    sum_i min(1, k q_i) is concave and piecewise linear in k. So the steps rise to the root, and reach it in a few.
    """
    k = 0.0
    while True:
        n_certain = 0
        slope = 0.0
        for stratum, rule in zip(strata, rules, strict=True):
            for merits in map(rule.merits, stratum()):
                is_certain = k * merits >= 1
                n_certain += int(is_certain.sum())
                slope += float(merits[~is_certain].sum())
        if slope == 0 or n_certain + k * slope > n - _CLOSE_ENOUGH:
            return k
        k = (n - n_certain) / slope
