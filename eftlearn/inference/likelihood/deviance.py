"""The likelihood of counts n in the bins (eq. 42 of the paper, for all c at once), relative to a perfect fit.

    -2 log L(theta) = min over beta of sum_b [D(n_b; beta_b N_b) + D(k_b; beta_b k_b)] + sum_j (nu_j - a_j)^2
    D(n; N) = 2 [N - n - n log(N / n)]

N(theta) and its variance V are those of `templates`, and a are the centres of the constraints. The simulation knows N_b
as well as k_b = N_b^2 / V_b counted events would. So the true yield is beta_b N_b, and the minimum lies at

    beta_b = (n_b + k_b) / (N_b + k_b)

(Barlow and Beeston, with one parameter for each bin). A Gaussian constraint would bias the rate when the data outnumber
k_b. With ample simulation, beta = 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eftlearn.inference.likelihood.templates import Points, Positive, Templates, bend_curvature, positive

TINY = 1e-300  # keeps a logarithm or a quotient finite
_MOST_SIMULATED = 1e14  # k in a bin without any variance
_LEAST_FIT = 1 / 4  # a bin is weighted as if it expected at least this share of its count, or steps would overshoot


class Value(NamedTuple):
    """-2 log L, (M,), and the yields N, (M, B)."""

    deviance: np.ndarray
    yields: np.ndarray


class Expansion(NamedTuple):
    """-2 log L to second order at M points.

    Attributes:
        value: -2 log L, (M,).
        gradient, hessian: Those of -log L, (M, P) and (M, P, P).
        yields, slopes: N, (M, B), and dN / dtheta, (M, P, B).
        weights: The curvature of -log L in each yield, (M, B).
    """

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    yields: np.ndarray
    slopes: np.ndarray
    weights: np.ndarray


class _Profiled(NamedTuple):
    """With beta at its best: -2 log L, (M,), and for each bin its part, beta and the derivative of -log L by log k."""

    value: np.ndarray
    parts: np.ndarray
    beta: np.ndarray | float
    by_log_k: np.ndarray | float


@dataclass(frozen=True, eq=False)
class Deviance:
    """-2 log L for one data set, or for M of them.

    Attributes:
        counts: n, (1 or M, B).
        centres: a, (1 or M, P).
        finite: Whether V counts. It does for data, and not for Asimov data that stand for ample simulation.
        simulated: In toys, the factor by which each k has fluctuated, (M, B).
    """

    templates: Templates
    counts: np.ndarray
    centres: np.ndarray
    finite: bool
    simulated: np.ndarray | None = None

    @classmethod
    def asimov(cls, templates: Templates, theta: np.ndarray, finite: bool) -> "Deviance":
        """For data that equal the expectation at theta, (P,)."""
        return cls(templates, positive(templates, templates.yields(theta[None])).yields, theta[None], finite)

    def rows(self, rows: np.ndarray | slice) -> "Deviance":
        """For some of the data sets. A single one serves every row."""
        if len(self.counts) == 1:
            return self
        simulated = None if self.simulated is None else self.simulated[rows]
        return Deviance(self.templates, self.counts[rows], self.centres[rows], self.finite, simulated)

    def variance(self, theta: np.ndarray | Points) -> np.ndarray:
        """V, (M, B), or 0 if it does not count."""
        points = self.templates.at(theta)
        return self.templates.variance(points).values if self.finite else np.zeros((len(points.theta), 1))

    def value(self, theta: np.ndarray) -> Value:
        points = self.templates.at(theta)
        yields = self.templates.yields(points)
        held = positive(self.templates, yields)
        return Value(self._profiled(theta, held.yields, self.variance(points)).value, yields)

    def constraints(self, theta: np.ndarray) -> np.ndarray:
        """What the constraints add to -2 log L, (M,)."""
        return (theta - self.centres) ** 2 @ self.templates.constrained

    def parts(self, theta: np.ndarray) -> np.ndarray:
        """What each bin adds to -2 log L, (M, B)."""
        yields = positive(self.templates, self.templates.yields(theta)).yields
        return self._profiled(theta, yields, self.variance(theta)).parts

    def expansion(self, theta: np.ndarray, newton: np.ndarray, by_nuisances: bool = True) -> Expansion:
        """The Hessian is Fisher scoring's, but has the curvature of the yields too where `newton`, (M,), is set.

        Unless `by_nuisances`, the slopes and the Hessian are those of the coefficients alone. The gradient is whole.
        """
        templates = self.templates
        points = templates.at(theta)
        yields, slopes = templates.slopes(points, by_nuisances)
        held = positive(templates, yields)
        variance, variance_gradient = templates.variance(points) if self.finite else (0.0, None)
        profiled = self._profiled(theta, held.yields, variance)

        through_yields = templates.gradient(points, self._by_yield(held, profiled))
        gradient = through_yields.by_theta + templates.constrained * (theta - self.centres)
        if variance_gradient:
            gradient -= variance_gradient(profiled.by_log_k / np.maximum(variance, TINY))

        weights = self._weights(held, variance, profiled.beta, newton & by_nuisances)
        hessian = (slopes * weights[:, None]) @ slopes.mT
        hessian[:, : templates.d, : templates.d] += through_yields.curvature * newton[:, None, None]
        if by_nuisances:
            np.einsum("mpp->mp", hessian)[:] += self._stiffness(theta, through_yields.by_bend)  # the diagonals
        return Expansion(profiled.value, gradient, hessian, yields, slopes, weights)

    def by_bend(self, theta: np.ndarray) -> np.ndarray:
        """The derivative of -log L by bend(nu) of each parameter, (M, P)."""
        points = self.templates.at(theta)
        held = positive(self.templates, self.templates.yields(points))
        profiled = self._profiled(theta, held.yields, self.variance(points))
        return self.templates.gradient(points, self._by_yield(held, profiled)).by_bend

    def _stiffness(self, theta: np.ndarray, by_bend: np.ndarray) -> np.ndarray:
        """What holds each parameter back apart from its slopes: its constraint, and the foot of an even variation."""
        if not len(self.templates.bent):
            return self.templates.constrained
        return self.templates.constrained + np.maximum(by_bend * bend_curvature(theta), 0)

    def _by_yield(self, held: Positive, profiled: _Profiled) -> np.ndarray:
        """The derivative of -log L by N at a fixed V, (M, B)."""
        return (profiled.beta + (2 * profiled.by_log_k - self.counts) / held.yields) * held.slope

    def _weights(
        self, held: Positive, variance: np.ndarray | float, beta: np.ndarray | float, newton: np.ndarray
    ) -> np.ndarray:
        """The observed information on each yield for Newton's method, and otherwise the expected one, (M, B)."""
        observed = self.counts / ((beta * held.yields) ** 2 + self.counts * variance + TINY)
        expected = 1 / (np.maximum(held.yields, _LEAST_FIT * self.counts) + variance)
        return np.where(newton[:, None], observed, expected) * held.slope**2

    def _profiled(self, theta: np.ndarray, yields: np.ndarray, variance: np.ndarray | float) -> _Profiled:
        n = self.counts
        n_or_one = np.where(n > 0, n, 1)
        constraints = self.constraints(theta)
        if not self.finite:
            parts = 2 * (yields - n - n * np.log(yields / n_or_one))
            return _Profiled(constraints + parts.sum(axis=1), parts, 1.0, 0.0)
        k = effective_events(yields, variance)
        fluctuation = 1.0 if self.simulated is None else self.simulated
        excess = (n / fluctuation - yields) / (yields + k)  # beta / fluctuation - 1, which keeps its digits at large k
        beta = fluctuation * (1 + excess)
        log_beta = np.log1p(np.maximum(excess, 1e-15 - 1))
        # At the best beta, the terms of D outside the logarithms cancel.
        parts = -2 * (n * np.log(beta * yields / n_or_one + TINY) + k * fluctuation * log_beta)
        by_log_k = np.where(k > 1, k * fluctuation * (excess - log_beta), 0)
        return _Profiled(constraints + parts.sum(axis=1), parts, beta, by_log_k)


def effective_events(yields: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """k. Weights of both signs can cancel to less than one event's worth, which would make any count fit."""
    return np.maximum(yields**2 / np.maximum(variance, (1 / _MOST_SIMULATED) * yields**2), 1)
