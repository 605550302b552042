"""The median p-value on the validation events, to follow during training.

A small sample takes its own noise for sensitivity, and its p-value can then beat the exact ratio's. So `p_value` is an
upper limit at 95% CL given the sample's Monte Carlo error, and `p_value_estimate` takes the sample at its word.
"""

import numpy as np
from scipy.optimize import brentq

from eftlearn.common.polynomial import Point, log_of
from eftlearn.events.sample import EventSample
from eftlearn.inference.arrays import combine
from eftlearn.inference.neyman_pearson.p_value import median_p_value
from eftlearn.models.ratio import Classifier
from eftlearn.models.simple import SimpleClassifier

_Z_95 = 1.645  # one-sided
_FAR_OUTSIDE = 0.01  # a smaller p-value says little about the limit
# The limit is sought between these logarithms of its size, in the model's units.
_LOWEST_LOG_SIZE = -16
_HIGHEST_LOG_SIZE = 4
_LOG_SIZE_TOLERANCE = 0.02


class Monitor:
    """The p-value at one point `c`, in the model's units, from the validation events `rows` scaled to the full yield.

    Without a given point, `c` is the expected limit on the coefficient whose learned ratio varies most. It moves to the
    new limit whenever the estimate there has fallen below 0.01.

    Attributes:
        terms, exact: Those of the events' weights and, where it is known, of their exact ratio, (n, T).
        sm: Each event's expected count in the SM, (n,).
    """

    def __init__(
        self, model: Classifier, sample: EventSample, rows: slice, luminosity: float, point: Point | None
    ) -> None:
        self.basis = model.basis
        self.units = model.units
        is_whole = rows.indices(len(sample)) == (0, len(sample), 1)
        events = sample if is_whole else sample.part(rows)
        self.terms = events.terms
        self.exact = events.exact
        self.events_per_pb = 1e3 * luminosity
        self.sm = self.events_per_pb * self.terms[:, 0]
        self.c: list[float] | None = None
        if isinstance(model, SimpleClassifier):
            self.c = [1.0] * len(self.basis)
        elif point:
            self.c = (self.basis.vector(point) / self.units).tolist()
        self.fixed = self.c is not None

    @property
    def point(self) -> dict[str, float]:
        return self.basis.named(self.units * self.c)

    def measure(self, excess_terms: np.ndarray) -> dict[str, float]:
        """The p-value of the learned terms, (n, T - 1), and the optimal one where it is known."""
        found = None if self.c is None else self._p_values(excess_terms)
        if found is None or (not self.fixed and found["p_value_estimate"] < _FAR_OUTSIDE):
            self.c = self._near_reach(excess_terms).tolist()
            found = self._p_values(excess_terms)
        return {**found, "point_size": float(np.abs(self.units * self.c).max())}

    def _p_values(self, excess_terms: np.ndarray) -> dict[str, float]:
        monomials = self.basis.monomials(np.array(self.c))[:, None]
        at_c = self._expected(monomials)[0]
        learned_ratio = 1 + combine(excess_terms, monomials[1:])[0]
        learned = median_p_value(log_of(learned_ratio), self.sm, at_c)
        figures = {"p_value": float(learned.conservative), "p_value_estimate": float(learned.p)}
        if self.exact is not None:
            exact_ratio = combine(self.exact, self._in_own_units(monomials))[0]
            figures["optimal_p_value"] = float(median_p_value(log_of(exact_ratio), self.sm, at_c).p)
        return figures

    def _near_reach(self, excess_terms: np.ndarray) -> np.ndarray:
        """The point c, (d,), at which the sum of tau has moved by 1.645 of its standard deviations."""
        d = len(self.basis)
        axis = np.eye(d)[excess_terms[:, :d].std(axis=0).argmax()]
        monomials = self.basis.along(axis)[:, 1:]  # of t and t^2, at c = t * axis
        ratio_terms = combine(excess_terms, monomials[1:]).T
        count_terms = self._expected(monomials).T

        def shortfall(log_t: float) -> float:
            powers = np.exp([log_t, 2 * log_t])
            tau = log_of(1 + ratio_terms @ powers)
            shift = count_terms @ powers @ tau
            return _Z_95 * np.sqrt(np.abs(self.sm) @ tau**2) - shift

        if shortfall(_LOWEST_LOG_SIZE) > 0 > shortfall(_HIGHEST_LOG_SIZE):
            return axis * np.exp(brentq(shortfall, _LOWEST_LOG_SIZE, _HIGHEST_LOG_SIZE, xtol=_LOG_SIZE_TOLERANCE))
        return axis

    def _expected(self, monomials: np.ndarray) -> np.ndarray:
        """Each event's expected count, (k, n), for monomials in the model's units, (T, k)."""
        if self.exact is None:
            return self.events_per_pb * combine(self.terms, self._in_own_units(monomials))
        return self.sm * combine(self.exact, self._in_own_units(monomials))  # the same mean, with far less noise

    def _in_own_units(self, monomials: np.ndarray) -> np.ndarray:
        """From the model's units to those of the events' terms."""
        return self.basis.monomials(self.units)[:, None] * monomials
