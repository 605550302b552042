"""Plain config data, checked against the annotations of a dataclass."""

import math
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from eftlearn.errors import EftlearnError

Count = Annotated[int, "positive"]
Positive = Annotated[float, "positive"]
NotNegative = Annotated[float, "not negative"]
Seed = Annotated[int, "not negative"]
T = TypeVar("T")


def parse(kind: type[T], values: Any, key: str = "") -> T:
    """Check plain config data against the annotation `kind`, and build it. A whole number may be written as 3e6."""
    if is_dataclass(kind) and isinstance(values, Mapping):
        hints, prefix = get_type_hints(kind, include_extras=True), f"{key}." if key else ""
        for name in values.keys() - hints.keys():
            choices = get_close_matches(str(name), hints) or [entry.name for entry in fields(kind)]
            raise EftlearnError(f"There is no setting {prefix}{name}. Use one of: {', '.join(choices)}.")
        return kind(**{name: parse(hints[name], value, prefix + name) for name, value in values.items()})
    try:
        return _convert(kind, values)
    except TypeError:
        raise EftlearnError(f"{key} is {values!r}. Give {_describe(kind)}.") from None


def _convert(kind: Any, value: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        for option in arguments:
            try:
                return _convert(option, value)
            except TypeError:
                continue
    elif origin is Annotated:
        number = _convert(arguments[0], value)
        if number > 0 or (number == 0 and arguments[1] == "not negative"):
            return number
    elif origin is Literal:
        if value in arguments:
            return value
    elif origin is list:
        if isinstance(value, list | tuple) and value:
            return [_convert(arguments[0], item) for item in value]
    elif origin is dict:
        if isinstance(value, Mapping):
            return {str(name): _convert(arguments[1], item) for name, item in value.items()}
    elif kind in (int, float):
        if not isinstance(value, bool) and math.isfinite(value) and kind(value) == value:
            return kind(value)
    elif kind is str and isinstance(value, os.PathLike):
        return os.fspath(value)
    elif kind is Any or isinstance(value, kind):
        return value
    raise TypeError


def _describe(kind: Any) -> str:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return ", or ".join(map(_describe, arguments))
    if origin is Annotated:
        return f"{_describe(arguments[0])} that is {arguments[1]}"
    if origin is Literal:
        return " or ".join(arguments)
    if origin is list:
        return f"a list [...] with each entry {_describe(arguments[0])}"
    if origin is dict:
        return f"a mapping {{name: value}} with each value {_describe(arguments[1])}"
    words = {int: "a whole number", float: "a number", bool: "true or false", str: "a text", NoneType: "null"}
    return words.get(kind, "anything" if kind is Any else "a mapping of settings")
