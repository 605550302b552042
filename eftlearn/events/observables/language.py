"""Expressions over the particles and columns of events: arithmetic, and comparisons, attributes and indexing.

Truth is 1 or 0, or NaN for a statement about a missing object.
"""

import ast
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.errors import EftlearnError
from eftlearn.events.observables.functions import FUNCTIONS, require_list
from eftlearn.events.observables.jagged import Jagged
from eftlearn.events.observables.kinematics import quantity
from eftlearn.events.observables.particles import Particle, Particles

_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_AND = np.minimum  # NaN if either side is
_OR = np.fmax  # NaN only if both sides are
_MOST_LISTED = 30


def evaluate(text: str, names: Mapping[str, Any]) -> Any:
    """A column, a list for each event, or particles."""

    def lookup(name: str) -> Any:
        if name in names:
            return names[name]
        if name == "pi":
            return np.pi
        choices = get_close_matches(name, list(names)) or list(names)[:_MOST_LISTED]
        raise EftlearnError(
            f"The expression {text!r} names {name!r}, which the events lack. Use: {', '.join(choices)}."
        )

    with np.errstate(all="ignore"):
        try:
            return Expression(text).evaluate(lookup, FUNCTIONS, _beyond_arithmetic)
        except AttributeError:
            raise EftlearnError(
                f"The expression {text!r} applies a function to particles. Take a quantity such as .pt."
            ) from None


def column(text: str, names: Mapping[str, Any], n: int) -> np.ndarray:
    """One number for each of n events."""
    value = evaluate(text, names)
    if not isinstance(value, np.ndarray | float | np.number) or np.ndim(value) > 1 or np.iscomplexobj(value):
        raise EftlearnError(f"The expression {text!r} is not one number for each event. Pick one, as in jets[0].pt.")
    return np.broadcast_to(np.asarray(value, float), n)


def passes(cut: str, names: Mapping[str, Any], n: int) -> np.ndarray:
    """Which of n events pass a cut, (n,): those for which it is neither 0 nor NaN."""
    return np.abs(column(cut, names, n)) > 0


def _beyond_arithmetic(node: ast.expr, value_of: Callable[[ast.expr], Any]) -> Any:
    """The value of a node that `Expression` does not know itself."""
    match node:
        case ast.Attribute(value=owner, attr=name):
            return quantity(value_of(owner), name)
        case ast.Subscript(value=values, slice=index):
            return _picked(require_list(value_of(values)), value_of(index))
        case ast.Compare(left=left, ops=operators, comparators=rest):
            if all(type(operator) in _COMPARISONS for operator in operators):
                return _compared(operators, [value_of(side) for side in (left, *rest)])
        case ast.BoolOp(op=operator, values=operands):
            join = _AND if isinstance(operator, ast.And) else _OR
            return reduce(join, [_truth(value_of(operand)) for operand in operands])
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return 1 - _truth(value_of(operand))
    return NotImplemented


def _picked(values: Any, index: Any) -> Any:
    if isinstance(index, Jagged):
        return values.where(index)
    if not (isinstance(index, float) and index.is_integer()):
        raise TypeError("an index is a whole number or a condition on the same list")
    return values.at(int(index))


def _compared(operators: Sequence[ast.cmpop], sides: Sequence[Any]) -> Any:
    """The truth of a chain such as a < b <= c."""
    if any(isinstance(side, Particle | Particles) for side in sides):
        raise TypeError("particles cannot be compared; take a quantity such as .pt")
    truths = []
    for operator, (left, right) in zip(operators, pairwise(sides), strict=True):
        truth = _COMPARISONS[type(operator)](left, right)
        nan_if_missing = 0 * np.sign(left) * np.sign(right)  # the signs keep it 0 for an infinite side
        truths.append(truth + nan_if_missing)
    return reduce(_AND, truths)


def _truth(value: Any) -> Any:
    return np.sign(abs(value))
