"""Arithmetic that users write in configs, evaluated by walking its syntax tree and never by `eval`."""

import ast
import operator
from collections.abc import Callable, Mapping
from keyword import iskeyword
from typing import Any

from eftlearn.errors import EftlearnError

# Far beyond any cut or observable, and well within what Python's parser and its stack can take.
MAX_LENGTH = 2000
MAX_DEPTH = 100

# Takes a node and a function that evaluates its children, and gives the value or NotImplemented.
Grammar = Callable[[ast.expr, Callable[[ast.expr], Any]], Any]

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Expression:
    """Numbers, names, `+ - * / **` and function calls. `col("any text")` is a name that is not an identifier."""

    def __init__(self, text: str) -> None:
        self.text = str(text).strip()
        if len(self.text) > MAX_LENGTH:
            raise EftlearnError(f"The expression {self.text[:40]!r}... is over {MAX_LENGTH} characters. Shorten it.")
        try:
            self.tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise EftlearnError(f"The expression {self.text!r} cannot be parsed ({error}). Correct it.") from None

    @staticmethod
    def quote(name: str) -> str:
        """An expression that stands for the column `name`."""
        return name if name.isascii() and name.isidentifier() and not iskeyword(name) else f"col({name!r})"

    def evaluate(
        self, lookup: Callable[[str], Any], functions: Mapping[str, Callable[..., Any]], more: Grammar | None = None
    ) -> Any:
        """The value, for any array type that has the arithmetic operators. `more` adds to the syntax."""

        def walk(node: ast.expr, depth: int) -> Any:
            if depth > MAX_DEPTH:
                raise EftlearnError(
                    f"The expression {self.text[:40]!r}... is over {MAX_DEPTH} levels deep. Simplify it."
                )
            match node:
                case ast.Constant(value=int() | float() as number):
                    return float(number)
                case ast.Name(id=name) | ast.Call(func=ast.Name(id="col"), args=[ast.Constant(value=str() as name)]):
                    return lookup(name)
                case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](walk(operand, depth + 1))
                case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](walk(left, depth + 1), walk(right, depth + 1))
                case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name in functions:
                    return functions[name](*(walk(argument, depth + 1) for argument in args))
            value = more(node, lambda child: walk(child, depth + 1)) if more else NotImplemented
            if value is not NotImplemented:
                return value
            raise EftlearnError(
                f"In the expression {self.text!r}, {ast.unparse(node)!r} is not allowed. "
                f"Use numbers, names, + - * / ** and the functions {', '.join(functions)}."
            )

        try:
            return walk(self.tree, 0)
        except (TypeError, ArithmeticError) as error:
            raise EftlearnError(f"The expression {self.text!r} cannot be evaluated ({error}). Correct it.") from None
