"""The skew-normal median p-value on the validation events, cheap enough to follow during training."""

import numpy as np
from scipy.optimize import brentq

from eftlearn.common.polynomial import Point, log_of
from eftlearn.events.sample import EventSample
from eftlearn.inference.neyman_pearson.p_value import median_p_value
from eftlearn.inference.neyman_pearson.reduced_sample import combine
from eftlearn.models.ratio import Classifier
from eftlearn.models.simple import SimpleClassifier

_Z_95 = 1.645
_FAR_OUTSIDE = 0.01


class Monitor:
    """The p-value at one point `c`, in the model's units, from the validation events `rows` scaled to the full yield.

    Without a given point, `c` is the expected limit on the coefficient whose learned ratio varies most. It moves to the
    new limit whenever the p-value there has fallen below 0.01.
    """

    def __init__(
        self, model: Classifier, sample: EventSample, rows: slice, luminosity: float, point: Point | None
    ) -> None:
        self.basis, self.units = model.basis, model.units
        self.scale = model.basis.monomials(model.units)
        self.terms, self.exact = sample.terms[rows], None if sample.exact is None else sample.exact[rows]
        self.per_pb = 1e3 * luminosity * sample.totals()[0] / self.terms[:, 0].sum()
        self.sm = self.per_pb * self.terms[:, 0]
        self.c: list[float] | None = None
        self.fixed = isinstance(model, SimpleClassifier) or bool(point)
        if isinstance(model, SimpleClassifier):
            self.c = [1.0] * len(self.basis)
        elif point:
            self.c = (self.basis.vector(point) / self.units).tolist()

    @property
    def point(self) -> dict[str, float]:
        return self.basis.named(self.units * self.c)

    def measure(self, excess_terms: np.ndarray) -> dict[str, float]:
        """The p-value of the learned terms, (n, T - 1), and the optimal one where it is known."""
        found = None if self.c is None else self._p_values(excess_terms)
        if found is None or (not self.fixed and found["p_value"] < _FAR_OUTSIDE):
            self.c = self._near_reach(excess_terms).tolist()
            found = self._p_values(excess_terms)
        return {**found, "point_size": float(np.abs(self.units * self.c).max())}

    def _expected(self, monomials: np.ndarray) -> np.ndarray:
        """Each event's expected count, (k, n), for monomials in the model's units, (T, k)."""
        if self.exact is None:
            return self.per_pb * combine(self.terms, self.scale[:, None] * monomials)
        return self.sm * combine(self.exact, self.scale[:, None] * monomials)  # the same mean, with far less noise

    def _p_values(self, excess_terms: np.ndarray) -> dict[str, float]:
        monomials = self.basis.monomials(np.array(self.c))[:, None]
        ratios = {"p_value": 1 + combine(excess_terms, monomials[1:])[0]}
        if self.exact is not None:
            ratios["optimal_p_value"] = combine(self.exact, self.scale[:, None] * monomials)[0]
        sm, at_c = self.sm, self._expected(monomials)[0]
        return {name: float(median_p_value(log_of(r), sm, at_c, "skew_normal")) for name, r in ratios.items()}

    def _near_reach(self, excess_terms: np.ndarray) -> np.ndarray:
        axis = np.eye(len(self.basis))[excess_terms[:, : len(self.basis)].std(axis=0).argmax()]
        along = self.basis.along(axis)
        learned, change = combine(excess_terms, along[1:, 1:]).T, self._expected(along[:, 1:]).T

        def shortfall(log_t: float) -> float:
            powers = np.exp([log_t, 2 * log_t])
            tau = log_of(1 + learned @ powers)
            return _Z_95 * np.sqrt(np.abs(self.sm) @ tau**2) - change @ powers @ tau

        if shortfall(-16) > 0 > shortfall(4):
            return axis * np.exp(brentq(shortfall, -16, 4, xtol=0.02))
        return axis
