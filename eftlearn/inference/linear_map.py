"""Coefficients as linear functions of other parameters: those of another basis, or of a UV model."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.common.polynomial import Basis, Point
from eftlearn.errors import EftlearnError

# For each coefficient, a linear expression in the new parameters, the factor of each of them, or 0.
Equations = Mapping[str, str | float | Point]
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan")}
_CONSTANTS = {"pi": np.pi}


class LinearMap:
    """c = M p. There may be fewer parameters than coefficients, or more. A coefficient without an equation is 0.

    >>> rotation = LinearMap({"cW": "(a + b) / 2", "cB": {"a": 1, "b": -1}})
    >>> rotation.parameters.names, rotation.point({"b": 2})
    (('a', 'b'), {'cW': 1.0, 'cB': -2.0})
    """

    def __init__(self, equations: Equations) -> None:
        if not isinstance(equations, Mapping):
            raise EftlearnError(f"The map is {equations!r}. Give each coefficient an equation, as in {{cW: 2*a - b}}.")
        self.coefficients = Basis(map(str, equations))
        factors = [_factors(name, side) for name, side in equations.items()]
        self.parameters = Basis(dict.fromkeys(name for row in factors for name in row))
        self.matrix = np.array([self.parameters.vector(row) for row in factors])
        if not self.matrix.any():
            raise EftlearnError("The map sets every coefficient to 0. Give one an equation, as in {cW: 2*a - b}.")

    @property
    def equations(self) -> dict[str, dict[str, float]]:
        """For each coefficient, the factor of each parameter."""
        return dict(zip(self.coefficients.names, map(self.parameters.named, self.matrix), strict=True))

    def point(self, parameters: Point) -> dict[str, float]:
        """The coefficients that are not 0 at a point. Parameters of other channels' maps are passed over."""
        return self.coefficients.named(self.matrix @ self.parameters.known_part(parameters))

    def axes(self, basis: Basis) -> np.ndarray:
        """What a unit of each parameter is in the coefficients of `basis`, which need not hold them all, (k, d)."""
        return np.array([basis.known_part(self.coefficients.point(column)) for column in self.matrix.T])

    def check(self, coefficients: Iterable[str]) -> list[str]:
        """Refuse an equation for anything but the `coefficients`, and return those that have none."""
        basis = Basis.of_points([dict.fromkeys(coefficients, 0.0)])
        if unknown := [name for name in self.coefficients.names if name not in basis]:
            raise EftlearnError(
                f"The map has an equation for {unknown[0]}, which is none of {', '.join(basis.names)}. "
                f"Write those in terms of the new parameters, as in {{{basis.names[0]}: 2*a - b}}."
            )
        return [name for name in basis.names if name not in self.coefficients]


def _factors(coefficient: str, side: Any) -> Point:
    if isinstance(side, Mapping):
        return {str(name): factor for name, factor in side.items()}
    expression, names = Expression(side), dict[str, np.ndarray]()
    with np.errstate(all="ignore"):
        expression.evaluate(lambda name: _CONSTANTS.get(name) or names.setdefault(name, np.ones(1)), _FUNCTIONS)
        # At the SM, at a unit of each parameter, and at some points of either sign to see that it is linear.
        k = len(names)
        points = np.vstack([np.zeros(k), np.eye(k), np.random.default_rng(0).normal(size=(16, k))])
        columns = _CONSTANTS | dict(zip(names, points.T, strict=True))
        values = np.zeros(len(points)) + expression.evaluate(columns.__getitem__, _FUNCTIONS)
        factors = values[1 : 1 + k]
        linear = np.isrealobj(values) and np.all(abs(values - points @ factors) <= 1e-9 * abs(points) @ abs(factors))
    if not linear:
        raise EftlearnError(
            f"The map's equation {coefficient} = {side} is not linear in the parameters, or is not 0 at the SM. Write "
            "numbers for constants, and make a product of couplings such as g**2 / M**2 one parameter."
        )
    return dict(zip(names, factors.tolist(), strict=True))
