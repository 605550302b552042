"""Each event's polynomial from its weights, with checks that the weights support it."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import NOMINAL, Weight
from eftlearn.events.weights.design import design_of, directions, projection, undetermined
from eftlearn.events.weights.solver import Solver, apply, for_speed

_TOLERATED_ERROR = 0.01  # of a weight, from rounding
_COARSEST = 5e-5
_POINT_ROUNDING = 2e-6  # a header gives its points to 7 digits


class WeightFit:
    """Turns weights, (n, k), into terms, (n, T), a chunk at a time.

    Attributes:
        coefficients: All that the file has, with combinations in place of their members.
        basis: Those that the options ask for.
        spare: The distinct points beyond those that the fit needs. Without any, the residual says nothing.
        precision: The relative rounding of the weights.
        steps: The largest |c| of each coefficient among the points, (d,).
    """

    def __init__(
        self, weights: Sequence[Weight], options: ReadOptions, precision: float | None, hints: Sequence[str] = ()
    ) -> None:
        self.weights, self.options, self.precision = weights, options, precision
        self.warnings: list[str] = []
        full = Basis.of_points(weight.point for weight in weights)
        every = directions(full, options.combinations or {})
        asked = {name.lower() for name in options.coefficients or every}
        chosen = {name: direction for name, direction in every.items() if name.lower() in asked}
        self.coefficients, self.basis = list(every), Basis(chosen)
        self._mixed = (self.basis.degrees == 2) & np.not_equal(*self.basis.pairs)
        wanted = self.basis.degrees < 2 if options.order == "linear" else ~self._mixed | options.mixed_terms

        design, terms = design_of(full, weights), projection(full, chosen)
        self._solver = Solver(full, design)
        self.checked = True
        if options.order == "linear" and not self._solver.determines(terms)[wanted].all():
            self._solver = Solver(full, design @ sparse.diags_array(1.0 * (full.degrees < 2), format="csr"))
            self.checked = False
            self.warnings.append("the points cannot separate the quadratic terms, so the linear ones include them.")
        if not (known := self._solver.determines(terms) | ~wanted).all():
            raise EftlearnError(
                " ".join([undetermined(self.basis, known, weights, self._solver.distinct), *dict.fromkeys(hints)])
            )
        self._inverse = sparse.diags_array(1.0 * wanted, format="csr") @ terms @ self._solver.inverse
        self._to_terms, self._to_noise = for_speed(self._inverse), for_speed(abs(self._inverse))
        self.spare = self._solver.spare
        self.totals = np.array([weight.term is None and weight.degree is None for weight in weights])
        squares = abs(design).max(axis=0).toarray().ravel()
        self.steps = np.array(
            [
                max((squares[full.term(name, name)] ** 0.5 / abs(c) for name, c in members.items() if c), default=0)
                or 1
                for members in chosen.values()
            ]
        )
        self._nominal = np.array([weight.label == NOMINAL for weight in weights])
        self._nominal_precision: float | None = None
        self._significant = np.zeros(self.basis.n_terms, bool)
        self._misfit = self._size = 0.0
        self._worst = (0.0, 0)
        self._turned_negative = 0

    def __call__(self, weights: np.ndarray, first: int) -> np.ndarray:
        """The terms of the events after the first `first`."""
        self.precision = self.precision or rounding(weights)
        # aMC@NLO prints the nominal weight with fewer digits than the others.
        self._nominal_precision = self._nominal_precision or rounding(weights[:, self._nominal])
        terms, spread = apply(self._to_terms, weights), apply(self._to_noise, np.abs(weights))
        self._significant |= (np.abs(terms) > 4 * self.precision * spread).any(axis=0)
        if self.totals.all():
            self._turned_negative += keep_sm_positive(terms, weights, spread[:, 0], self.precision)
        misfit, size = self._solver.misfit(weights), np.abs(weights).max(axis=1)
        self._misfit, self._size = self._misfit + misfit.sum(), self._size + size.sum()
        relative = misfit / np.maximum(size, 1e-300)
        self._worst = max(self._worst, (float(relative.max()), first + int(relative.argmax()) + 1))
        if not self.options.mixed_terms and self.options.order != "linear":
            terms[:, self._mixed] = self._stand_ins(terms)
        return terms

    def _stand_ins(self, terms: np.ndarray) -> np.ndarray:
        """Mixed terms that keep a weight's sign at every point, which 0 would not. They vanish on each axis."""
        i, j = (index[self._mixed] for index in self.basis.pairs)
        sm, product = terms[:, :1], terms[:, i] * terms[:, j]
        largest = 2 * np.sqrt(np.abs(terms[:, self.basis.position(i, i)] * terms[:, self.basis.position(j, j)]))
        return np.divide(product, 2 * sm, out=np.zeros_like(product), where=sm != 0).clip(-largest, largest)

    def sm(self, weights: np.ndarray) -> float:
        """The SM term of one set of weights, (k,), or of their sums over events."""
        return float((self._inverse[[0]] @ weights)[0])

    @property
    def has_sm(self) -> bool:
        """Whether any event has an SM weight that is more than rounding."""
        return bool(self._significant[0])

    @property
    def residual(self) -> float:
        """The mean of each event's largest misfit, over the mean of its largest weight."""
        return float(self._misfit / self._size) if self._size else 0.0

    def finish(self, terms: np.ndarray, causes: Sequence[str] = ()) -> None:
        """Judge the residual, which may have known `causes`, and zero the terms that are rounding in every event."""
        terms[:, ~(self._significant | (self._mixed & (not self.options.mixed_terms)))] = 0
        expected = expected_misfit(max(self.precision or 0, self._nominal_precision or 0))
        finding = (
            "the weights are not quadratic in the coefficients: "
            f"the fit misses them by {self.residual:.2g} on average, "
            f"and by {self._worst[0]:.2g} in event {self._worst[1]}."
        )
        if self.checked and self.residual > max(self.options.tolerance, expected):
            remedy = (
                "Check that the points match the weights and that no diagram has two insertions or a changed width. "
                "To accept the misfit, raise the option tolerance."
            )
            raise EftlearnError(" ".join([finding, *(f"Indeed, {cause}" for cause in causes), remedy]))
        if self.residual > expected or self._worst[0] > max(0.01, 100 * expected):
            self.warnings.append(
                finding if self.checked else f"the linear fit misses the weights by {self.residual:.2g}."
            )
        if self._turned_negative:
            self.warnings.append(
                f"{self._turned_negative} events have only positive weights, but the fit makes their SM weight "
                "negative. Check the points, and reweight at the SM too."
            )

    def precise_range(self) -> dict[str, float]:
        """For each coefficient, the |c| up to which rounding moves a weight by under 1%, where that is finite."""
        ranges = {}
        noise = np.sqrt(self._inverse.multiply(self._inverse) @ self.totals)
        budget = _TOLERATED_ERROR / (self.precision or 1e-16)
        for name in self.basis.names:
            _, linear, square = noise[self.basis.axis(name)]
            if linear or square:
                ranges[name] = float(2 * budget / (linear + np.sqrt(linear**2 + 4 * square * budget)))
        return ranges


def keep_sm_positive(terms: np.ndarray, weights: np.ndarray, spread: np.ndarray, precision: float) -> int:
    """Zero the SM terms that mere rounding of positive `weights` has made negative, and count those that are more so.

    Args:
        spread: The sum of the sizes of the contributions to each SM term, (n,).
    """
    turned = (terms[:, 0] < 0) & (weights >= 0).all(axis=1)
    by_rounding = turned & (-terms[:, 0] < (4 * precision + _POINT_ROUNDING) * spread)
    terms[by_rounding, 0] = 0
    return int((turned & ~by_rounding).sum())


def expected_misfit(precision: float) -> float:
    """The relative misfit that rounding alone can cause."""
    return 10 * precision + _POINT_ROUNDING


def rounding(values: np.ndarray) -> float:
    """The relative rounding of numbers that were printed to few digits or stored in few bits."""
    values = np.abs(values[values != 0][:2000])
    if not values.size:
        return 1e-15
    digits, bits = values / 10.0 ** np.floor(np.log10(values)), np.frexp(values)[0] * 2
    for mantissa, steps in ((digits, 10.0 ** np.arange(4, 12)), (bits, 2.0 ** np.arange(14, 24))):
        for step in steps:
            if np.abs(mantissa * step - np.round(mantissa * step)).max() < 1e-14 * step:
                return min(0.5 / step, _COARSEST)
    return 1e-14
