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
_TRIALS = 16  # random points, of either sign, at which an equation must be linear
_ROUNDING = 1e-9  # the relative deviation from linearity that is let pass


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
        unknown = [name for name in self.coefficients.names if name not in basis]
        if unknown:
            raise EftlearnError(
                f"The map has an equation for {unknown[0]}, which is none of {', '.join(basis.names)}. "
                f"Write those in terms of the new parameters, as in {{{basis.names[0]}: 2*a - b}}."
            )
        return [name for name in basis.names if name not in self.coefficients]


def _factors(coefficient: str, side: Any) -> Point:
    """The factor of each parameter on the right `side` of a coefficient's equation."""
    if isinstance(side, Mapping):
        return {str(name): factor for name, factor in side.items()}
    expression = Expression(side)
    with np.errstate(all="ignore"):
        names = _parameters_in(expression)
        units = np.eye(len(names))
        factors = _values(expression, names, units)
        trials = np.vstack([np.zeros(len(names)), units, np.random.default_rng(0).normal(size=(_TRIALS, len(names)))])
        values = _values(expression, names, trials)
        as_if_linear = abs(values - trials @ factors) <= _ROUNDING * abs(trials) @ abs(factors)
    if not (np.isrealobj(values) and as_if_linear.all()):
        raise EftlearnError(
            f"The map's equation {coefficient} = {side} is not linear in the parameters, or is not 0 at the SM. Write "
            "numbers for constants, and make a product of couplings such as g**2 / M**2 one parameter."
        )
    return dict(zip(names, factors.tolist(), strict=True))


def _parameters_in(expression: Expression) -> list[str]:
    """The names that it looks up, in order, apart from the constants."""
    looked_up: dict[str, np.ndarray] = {}

    def look_up(name: str) -> np.ndarray | float:
        return _CONSTANTS[name] if name in _CONSTANTS else looked_up.setdefault(name, np.ones(1))

    expression.evaluate(look_up, _FUNCTIONS)
    return list(looked_up)


def _values(expression: Expression, names: list[str], points: np.ndarray) -> np.ndarray:
    """The expression, (m,), at points of the k parameters `names`, (m, k)."""
    columns = _CONSTANTS | dict(zip(names, points.T, strict=True))
    return np.zeros(len(points)) + expression.evaluate(columns.__getitem__, _FUNCTIONS)
