"""Expressions over the particles and columns of events: arithmetic, and comparisons, attributes and indexing."""

import ast
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import reduce
from typing import Any

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.errors import EftlearnError
from eftlearn.events.observables import candidates, kinematics
from eftlearn.events.observables.kinematics import delta_eta, delta_phi, quantity
from eftlearn.events.observables.particles import Jagged, Particle, Particles

_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


def _listed(value: Any) -> Any:
    if not isinstance(value, Particles | Jagged):
        raise TypeError("only a list can be counted, summed or indexed")
    return value


def _extreme(pairwise: Any, skipping: Any) -> Callable[..., Any]:
    return lambda *values: reduce(pairwise, values) if len(values) > 1 else _listed(*values).reduce(skipping)


def _unary(name: str) -> Callable[[Any], Any]:
    return lambda value: getattr(np, name)(value)  # a second argument would be NumPy's output array


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _unary(name) for name in ("abs", "sqrt", "log", "log10", "exp", "sin", "cos", "tan", "sinh", "cosh")},
    **{name: _unary(name) for name in ("tanh", "arccos", "arcsin", "sign")},
    "arctan2": lambda y, x: np.arctan2(y, x),
    "min": _extreme(np.minimum, np.fmin),
    "max": _extreme(np.maximum, np.fmax),
    "count": lambda values: _listed(values).counts.astype(float),
    "sum": lambda values: _listed(values).sum(),
    "default": lambda value, fallback: np.where(np.isnan(value), fallback, value),
    "mass": lambda first, *rest: quantity(sum(rest, first), "mass"),
    "mt": kinematics.transverse_mass,
    "signed_delta_phi": lambda a, b: delta_phi(a, b) * (2 * (delta_eta(a, b) >= 0) - 1),
    "delta_r": lambda a, b: np.hypot(delta_eta(a, b), delta_phi(a, b)),
    **{name: getattr(kinematics, name) for name in ("delta_phi", "delta_eta", "angle", "boost", "triple_product")},
    **{name: getattr(kinematics, name) for name in ("beam_sign", "cos_theta_cs", "phi_cs")},
    **{name: getattr(kinematics, name) for name in ("decay_cos_theta", "decay_phi", "plane_angle")},
    **{name: getattr(candidates, name) for name in ("by_charge", "pair", "partner", "without", "neutrino")},
    "total": candidates.total,
    "where": candidates.where,
}


def _grammar(node: ast.expr, walk: Callable[[ast.expr], Any]) -> Any:
    """Truth is 1 or 0, or NaN for a statement about a missing object."""
    match node:
        case ast.Attribute(value=value, attr=name):
            return quantity(walk(value), name)
        case ast.Subscript(value=value, slice=index):
            values, which = _listed(walk(value)), walk(index)
            if isinstance(which, Jagged):
                return values.where(which)
            if not (isinstance(which, float) and which.is_integer()):
                raise TypeError("an index is a whole number or a condition on the same list")
            return values.at(int(which))
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _COMPARISONS for op in ops):
            sides = [walk(side) for side in (left, *rest)]
            if any(isinstance(side, Particle | Particles) for side in sides):
                raise TypeError("particles cannot be compared; take a quantity such as .pt")
            pairs = zip(ops, sides, sides[1:], strict=False)
            return reduce(
                np.minimum, (_COMPARISONS[type(op)](a, b) + 0 * np.sign(a) * np.sign(b) for op, a, b in pairs)
            )
        case ast.BoolOp(op=op, values=values):
            return reduce(np.minimum if isinstance(op, ast.And) else np.fmax, [np.sign(abs(walk(v))) for v in values])
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return 1 - np.sign(abs(walk(operand)))
    return NotImplemented


def evaluate(text: str, names: Mapping[str, Any]) -> Any:
    """A column, a list for each event, or particles."""

    def lookup(name: str) -> Any:
        if name in names:
            return names[name]
        if name == "pi":
            return np.pi
        choices = get_close_matches(name, list(names)) or list(names)[:30]
        raise EftlearnError(
            f"The expression {text!r} names {name!r}, which the events lack. Use: {', '.join(choices)}."
        )

    with np.errstate(all="ignore"):
        try:
            return Expression(text).evaluate(lookup, FUNCTIONS, _grammar)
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
