"""Each event's polynomial from its weights, with checks that the weights support it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eftlearn.common.polynomial import Basis, Point
from eftlearn.errors import EftlearnError
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import NOMINAL, Weight
from eftlearn.events.weights.design import design_of, directions, projection
from eftlearn.events.weights.precision import ROUNDING_MARGIN, expected_misfit, keep_sm_positive, rounding
from eftlearn.events.weights.solver import Solver, apply, for_speed
from eftlearn.events.weights.undetermined import undetermined_message

_TOLERATED_ERROR = 0.01  # of a weight
_OUTLIER = 100  # times the expected misfit: one event may be this far off by cancellations
_MACHINE_PRECISION = 1e-16
_TINY = 1e-300


@dataclass
class _Misfit:
    """How far the polynomial misses the weights of the events so far.

    Attributes:
        total, size: The sums of each event's largest misfit, and of its largest weight.
        worst, worst_event: The largest ratio of those two, and the number of its event, from 1.
    """

    total: float = 0.0
    size: float = 0.0
    worst: float = 0.0
    worst_event: int = 0

    def add(self, misfits: np.ndarray, sizes: np.ndarray, n_before: int) -> None:
        self.total += misfits.sum()
        self.size += sizes.sum()
        relative = misfits / np.maximum(sizes, _TINY)
        if relative.max() >= self.worst:
            self.worst = float(relative.max())
            self.worst_event = n_before + int(relative.argmax()) + 1


class WeightFit:
    """Turns weights, (n, k), into terms, (n, T), a chunk at a time.

    Attributes:
        coefficients: All that the file has, with combinations in place of their members.
        basis: Those that the options ask for.
        spare: The distinct points beyond those that the fit needs. Without any, the residual says nothing.
        precision: The relative rounding of the weights.
        steps: The largest |c| of each coefficient among the points, (d,).
        is_total: Whether each weight is the whole polynomial at its point, and not a part of it, (k,).
    """

    def __init__(
        self, weights: Sequence[Weight], options: ReadOptions, precision: float | None, hints: Sequence[str] = ()
    ) -> None:
        self.weights = weights
        self.options = options
        self.precision = precision
        self.warnings: list[str] = []
        self.is_total = np.array([weight.term is None and weight.degree is None for weight in weights])
        self._is_nominal = np.array([weight.label == NOMINAL for weight in weights])

        file_basis = Basis.of_points(weight.point for weight in weights)
        available = directions(file_basis, options.combinations or {})
        asked = {name.lower() for name in options.coefficients or available}
        chosen = {name: direction for name, direction in available.items() if name.lower() in asked}
        self.coefficients = list(available)
        self.basis = Basis(chosen)
        self._is_mixed = (self.basis.degrees == 2) & np.not_equal(*self.basis.pairs)

        design = design_of(file_basis, weights)
        self.steps = np.array(_largest_steps(file_basis, design, chosen))
        self._fits_squares = True
        self._solver = Solver(file_basis, design)
        self._inverse = self._solve_for(projection(file_basis, chosen), file_basis, hints)
        self._to_terms = for_speed(self._inverse)
        self._to_spread = for_speed(abs(self._inverse))
        self.spare = self._solver.spare

        self._nominal_precision: float | None = None
        self._exceeds_rounding = np.zeros(self.basis.n_terms, bool)
        self._misfit = _Misfit()
        self._n_turned_negative = 0

    def _wanted_terms(self) -> np.ndarray:
        """Which terms the options ask for, (T,)."""
        if self.options.order == "linear":
            return self.basis.degrees < 2
        if not self.options.mixed_terms:
            return ~self._is_mixed
        return np.ones(self.basis.n_terms, bool)

    def _solve_for(self, terms: sparse.csr_array, file_basis: Basis, hints: Sequence[str]) -> sparse.csr_array:
        """The map, (T, k), from weights to the wanted `terms`, which are combinations of those of `file_basis`."""
        wanted = self._wanted_terms()
        if self.options.order == "linear" and not self._solver.determines(terms)[wanted].all():
            self._solver = Solver(file_basis, self._solver.design @ _keeping(file_basis.degrees < 2))
            self._fits_squares = False
            self.warnings.append("the points cannot separate the quadratic terms, so the linear ones include them.")
        settled = self._solver.determines(terms) | ~wanted
        if not settled.all():
            message = undetermined_message(self.basis, settled, self.weights, self._solver.distinct)
            raise EftlearnError(" ".join([message, *dict.fromkeys(hints)]))
        return _keeping(wanted) @ terms @ self._solver.inverse

    def __call__(self, weights: np.ndarray, first: int) -> np.ndarray:
        """The terms, (n, T), of the events after the first `first`."""
        self.precision = self.precision or rounding(weights)
        # aMC@NLO prints the nominal weight with fewer digits than the others.
        self._nominal_precision = self._nominal_precision or rounding(weights[:, self._is_nominal])
        terms = apply(self._to_terms, weights)
        spread = apply(self._to_spread, np.abs(weights))  # the sum of the sizes of the contributions to each term
        self._exceeds_rounding |= (np.abs(terms) > ROUNDING_MARGIN * self.precision * spread).any(axis=0)
        if self.is_total.all():
            self._n_turned_negative += keep_sm_positive(terms, weights, spread[:, 0], self.precision)
        self._misfit.add(self._solver.misfit(weights), np.abs(weights).max(axis=1), first)
        if not self.options.mixed_terms and self.options.order != "linear":
            terms[:, self._is_mixed] = self._mixed_stand_ins(terms)
        return terms

    def _mixed_stand_ins(self, terms: np.ndarray) -> np.ndarray:
        """Mixed terms that keep a weight's sign at every point, which 0 would not. They vanish on each axis.

        They are those of a square, w_ij = w_i w_j / (2 w_SM), within the bound |w_ij| <= 2 sqrt(w_ii w_jj).
        """
        i, j = (index[self._is_mixed] for index in self.basis.pairs)
        sm = terms[:, :1]
        linear_products = terms[:, i] * terms[:, j]
        square_products = terms[:, self.basis.position(i, i)] * terms[:, self.basis.position(j, j)]
        mixed = np.divide(linear_products, 2 * sm, out=np.zeros_like(linear_products), where=sm != 0)
        bound = 2 * np.sqrt(np.abs(square_products))
        return mixed.clip(-bound, bound)

    def sm(self, weights: np.ndarray) -> float:
        """The SM term of one set of weights, (k,), or of their sums over events."""
        return float((self._inverse[[0]] @ weights)[0])

    @property
    def has_sm(self) -> bool:
        """Whether any event has an SM weight that is more than rounding."""
        return bool(self._exceeds_rounding[0])

    @property
    def residual(self) -> float:
        """The mean of each event's largest misfit, over the mean of its largest weight."""
        return float(self._misfit.total / self._misfit.size) if self._misfit.size else 0.0

    @property
    def rounding_terms(self) -> np.ndarray:
        """Which terms are mere rounding in every event so far, (T,)."""
        is_rounding = ~self._exceeds_rounding
        if not self.options.mixed_terms:
            is_rounding[self._is_mixed] = False  # the stand-ins stay
        return is_rounding

    def finish(self, terms: np.ndarray, causes: Sequence[str] = ()) -> None:
        """Zero the `rounding_terms`, and judge the residual, which may have known `causes`."""
        terms[:, self.rounding_terms] = 0
        self._judge_residual(causes)
        if self._n_turned_negative:
            self.warnings.append(
                f"{self._n_turned_negative} events have only positive weights, but the fit makes their SM weight "
                "negative. Check the points, and reweight at the SM too."
            )

    def _judge_residual(self, causes: Sequence[str]) -> None:
        expected = expected_misfit(max(self.precision or 0, self._nominal_precision or 0))
        if self._fits_squares:
            finding = (
                "the weights are not quadratic in the coefficients: "
                f"the fit misses them by {self.residual:.2g} on average, "
                f"and by {self._misfit.worst:.2g} in event {self._misfit.worst_event}."
            )
        else:
            finding = f"the linear fit misses the weights by {self.residual:.2g}."
        if self._fits_squares and self.residual > max(self.options.tolerance, expected):
            explanations = [f"Indeed, {cause}" for cause in causes]
            remedy = (
                "Check that the points match the weights and that no diagram has two insertions or a changed width. "
                "To accept the misfit, raise the option tolerance."
            )
            raise EftlearnError(" ".join([finding, *explanations, remedy]))
        if self.residual > expected or self._misfit.worst > max(_TOLERATED_ERROR, _OUTLIER * expected):
            self.warnings.append(finding)

    def precise_range(self) -> dict[str, float]:
        """For each coefficient, the |c| up to which rounding moves a weight by under 1%, where that is finite.

        It is the root of linear |c| + square c^2 = budget, with the errors of the terms in units of the rounding.
        """
        errors = np.sqrt(self._inverse.multiply(self._inverse) @ self.is_total)
        budget = _TOLERATED_ERROR / (self.precision or _MACHINE_PRECISION)
        ranges = {}
        for name in self.basis.names:
            _, linear, square = errors[self.basis.axis(name)]
            if linear or square:
                ranges[name] = float(2 * budget / (linear + np.sqrt(linear**2 + 4 * square * budget)))
        return ranges


def _largest_steps(file_basis: Basis, design: sparse.csr_array, coefficients: Mapping[str, Point]) -> list[float]:
    """How far the points reach along each of `coefficients`, which are directions in `file_basis`; 1 if not at all."""
    largest_monomials = abs(design).max(axis=0).toarray().ravel()
    steps = []
    for direction in coefficients.values():
        reaches = [
            largest_monomials[file_basis.term(parameter, parameter)] ** 0.5 / abs(factor)
            for parameter, factor in direction.items()
            if factor
        ]
        steps.append(max(reaches, default=0) or 1)
    return steps


def _keeping(kept: np.ndarray) -> sparse.csr_array:
    """The diagonal matrix that zeroes all terms but the `kept`, (T,)."""
    return sparse.diags_array(kept.astype(float), format="csr")
