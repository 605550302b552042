"""Each event's polynomial from its weights, by least squares, with checks that the weights support it."""

from collections.abc import Sequence

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Weight
from eftlearn.polynomial import Basis, solve

_TOLERATED_ERROR = 0.01  # of a weight, from rounding
_COARSEST = 5e-5
_POINT_ROUNDING = 2e-6  # a header gives its points to 7 digits


class WeightFit:
    """Turns weights, (n, k), into terms, (n, T), a chunk at a time.

    Attributes:
        basis: The coefficients that the options ask for.
        spare: The distinct points beyond those that the fit needs. Without any, the residual says nothing.
        precision: The relative rounding of the weights.
    """

    def __init__(
        self, weights: Sequence[Weight], options: ReadOptions, precision: float | None, hints: Sequence[str] = ()
    ) -> None:
        self.weights, self.options, self.precision = weights, options, precision
        self.warnings: list[str] = []
        full = Basis.of_points(weight.point for weight in weights)
        asked = {name.lower() for name in options.coefficients or full.names}
        self.basis = Basis(name for name in full.names if name.lower() in asked)
        columns = full.columns(self.basis)
        wanted = full.degrees[columns] <= (1 if options.order == "linear" else 2)

        design = np.array([_row(full, weight) for weight in weights])
        inverse, determined = solve(design)
        self.checked = True
        if options.order == "linear" and not determined[columns[wanted]].all():
            design = design * (full.degrees <= 1)
            inverse, determined = solve(design)
            self.checked = False
            self.warnings.append("the points cannot separate the quadratic terms, so the linear ones include them.")
        if (missing := columns[wanted & ~determined[columns]]).size:
            raise EftlearnError(
                " ".join([_undetermined(full, missing, determined, len(np.unique(design, axis=0))), *hints])
            )
        self.inverse = inverse[columns] * wanted[:, None]
        self.leftover = np.eye(len(design)) - design @ inverse
        self.spare = len(np.unique(design, axis=0)) - round(np.trace(design @ inverse))
        self.totals = np.array([weight.term is None and weight.degree is None for weight in weights])
        self._significant = np.zeros(len(columns), bool)
        self._misfit = self._size = 0.0
        self._worst = (0.0, 0)

    def __call__(self, weights: np.ndarray, first: int) -> np.ndarray:
        """The terms of the events after the first `first`."""
        if self.precision is None:
            self.precision = rounding(weights)
        terms = weights @ self.inverse.T
        noise = 4 * self.precision * np.abs(weights) @ np.abs(self.inverse.T)
        self._significant |= (np.abs(terms) > noise).any(axis=0)
        misfit, size = np.abs(weights @ self.leftover.T).max(axis=1), np.abs(weights).max(axis=1)
        self._misfit, self._size = self._misfit + misfit.sum(), self._size + size.sum()
        relative = misfit / np.maximum(size, 1e-300)
        self._worst = max(self._worst, (float(relative.max()), first + int(relative.argmax()) + 1))
        return terms

    @property
    def residual(self) -> float:
        """The mean of each event's largest misfit, over the mean of its largest weight."""
        return float(self._misfit / self._size) if self._size else 0.0

    def finish(self, terms: np.ndarray) -> None:
        """Judge the residual, and set to 0 the terms that are only rounding in every event."""
        terms[:, ~self._significant] = 0
        expected = 10 * (self.precision or 0) + _POINT_ROUNDING
        finding = (
            "the weights are not quadratic in the coefficients: "
            f"the fit misses them by {self.residual:.2g} on average, "
            f"and by {self._worst[0]:.2g} in event {self._worst[1]}."
        )
        if self.checked and self.residual > max(self.options.tolerance, expected):
            raise EftlearnError(
                f"{finding} Check that the points match the weights and that no diagram has two insertions or a "
                "changed width. To accept the misfit, raise the option tolerance."
            )
        if self.residual > expected or self._worst[0] > max(0.01, 100 * expected):
            self.warnings.append(
                finding if self.checked else f"the linear fit misses the weights by {self.residual:.2g}."
            )

    def precise_range(self) -> dict[str, float]:
        """For each coefficient, the |c| up to which rounding moves a weight by under 1%, where that is finite."""
        ranges = {}
        for name in self.basis.names if self.totals.any() else ():
            linear, square = (
                np.linalg.norm(self.inverse[self.basis.term(*[name] * power), self.totals]) for power in (1, 2)
            )
            budget = _TOLERATED_ERROR / (self.precision or 1e-16)
            if linear or square:
                ranges[name] = float(2 * budget / (linear + np.sqrt(linear**2 + 4 * square * budget)))
        return ranges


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


def _row(basis: Basis, weight: Weight) -> np.ndarray:
    if weight.term is not None:
        return (np.arange(basis.n_terms) == basis.term(*weight.term)).astype(float)
    monomials = basis.monomials(weight.point)
    return monomials if weight.degree is None else monomials * (basis.degrees == weight.degree)


def _undetermined(basis: Basis, missing: np.ndarray, determined: np.ndarray, n_points: int) -> str:
    squares = np.equal(*basis.pairs)[missing]
    labels = np.array(basis.labels)[missing[np.argsort(~squares, kind="stable")]]
    alone = [name for name in basis.names if determined[basis.axis(name)].all()]
    remedies = ["Reweight at more points (eftlearn-card writes the card)"]
    if alone:
        remedies.append(f"take single coefficients, as in coefficients=[{alone[0]}] (any of {', '.join(alone)})")
    remedies.append("keep the linear terms only with order=linear")
    return (
        f"its {n_points} distinct points do not determine {len(labels)} terms of the polynomial in {len(basis)} "
        f"coefficients: {', '.join(labels[:50])}{' ...' * (len(labels) > 50)}. {', or '.join(remedies)}."
    )
