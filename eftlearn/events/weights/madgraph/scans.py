"""The values of `scan:[...]` in a reweight card. MadGraph runs them as Python; here only arithmetic is understood."""

import ast
from math import isfinite
from typing import Any

from eftlearn.common.expressions import Expression

MAX_LAUNCHES = 100_000  # far beyond any real card, and few enough to spell out


def scan_values(text: str) -> list[float]:
    """A list, a `range`, or a comprehension over one of those. Anything else is a ValueError.

    >>> scan_values("[0.5 * i for i in range(-1, 2)]")
    [-0.5, 0.0, 0.5]
    """
    try:
        values = _sequence(ast.parse(text.strip(), mode="eval").body)
        if values and all(map(isfinite, values)):
            return values
    except (SyntaxError, ValueError, KeyError, ArithmeticError, TypeError, RecursionError, MemoryError):
        pass
    raise ValueError(text)


def _sequence(node: Any) -> list[float]:
    """The numbers of a list, a range or a comprehension. Any other node is a TypeError."""
    match node:
        case ast.List(items) | ast.Tuple(items):
            return [_number(item, {}) for item in items]
        case ast.Call(ast.Name("range"), arguments, []):
            ends = [_number(argument, {}) for argument in arguments]
            if all(end.is_integer() for end in ends):
                numbers = range(*map(int, ends))
                return list(map(float, numbers[: MAX_LAUNCHES + 1]))  # one too many is enough to be refused
        case ast.ListComp(item, [ast.comprehension(ast.Name(name), source, [])]):
            return [_number(item, {name: value}) for value in _sequence(source)]
    raise TypeError


def _number(node: ast.expr, names: dict[str, float]) -> float:
    return float(Expression(ast.unparse(node)).evaluate(names.__getitem__, {}))
