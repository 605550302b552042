"""Settings are dataclasses: their annotations validate plain data, and their defaults make the configs."""

import ast
import inspect
import os
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, asdict, fields, is_dataclass
from difflib import get_close_matches
from functools import cache
from itertools import pairwise
from textwrap import dedent
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from eftlearn.errors import EftlearnError

Count = Annotated[int, "positive", Field(gt=0)]
Positive = Annotated[float, "positive", Field(gt=0)]
NotNegative = Annotated[float, "not negative", Field(ge=0)]
Seed = Annotated[int, "not negative", Field(ge=0)]
T = TypeVar("T")

REQUIRED = "???"  # OmegaConf's mark of a value that the user must give
_CONFIG = pydantic.ConfigDict(
    extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False, protected_namespaces=()
)


def parse(kind: type[T], values: Any, key: str = "") -> T:
    """Check plain data against the annotation `kind`, and build it. `key` names the data in messages.

    >>> parse(Count, 3e6)
    3000000
    """
    try:
        return _adapter(kind).validate_python((values,))[0]  # type: ignore[arg-type]
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
    if isinstance(own := fault.get("ctx", {}).get("error"), EftlearnError):
        raise own
    raise EftlearnError(_explain(kind, values, key, fault["loc"][1:]))


def defaults(kind: Any) -> dict[str, Any]:
    """The default of each field of a dataclass, as plain data."""
    found = {}
    for entry in fields(kind):
        value = entry.default if entry.default_factory is MISSING else entry.default_factory()
        found[entry.name] = REQUIRED if value is MISSING else asdict(value) if is_dataclass(value) else value  # type: ignore[arg-type]
    return found


def explanations(kind: Any) -> dict[str, str]:
    """The docstring beneath each field of a dataclass. The fields of nested ones have dotted names."""
    found = {}
    for owner in [base for base in reversed(kind.__mro__) if hasattr(base, "__dataclass_fields__")]:
        for entry, below in pairwise(ast.parse(dedent(inspect.getsource(owner))).body[0].body):  # type: ignore[attr-defined]
            match entry, below:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = " ".join(text.split())
    for name, hint in _hints(kind).items():
        if is_dataclass(hint):
            found |= {f"{name}.{inner}": text for inner, text in explanations(hint).items()}
    return found


def no_such_setting(key: str, known: Iterable[str]) -> str:
    choices = get_close_matches(key.rpartition(".")[2], known := list(known)) or known
    return f"There is no setting {key}. Use one of: {', '.join(choices)}."


def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {entry.name: hints[entry.name] for entry in fields(kind)}


@cache
def _adapter(kind: Any) -> pydantic.TypeAdapter:
    return pydantic.TypeAdapter(tuple[_with_rules(kind)], config=_CONFIG)  # type: ignore[misc, arg-type]


def _number(value: Any) -> Any:
    if isinstance(value, bool | str | bytes):
        raise ValueError("not a number")
    return value


_RULES = {
    int: Annotated[int, BeforeValidator(_number)],
    float: Annotated[float, BeforeValidator(_number)],
    bool: pydantic.StrictBool,
    str: Annotated[str, BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)],
}


def _with_rules(kind: Any) -> Any:
    """The annotation with our rules added: `true` is no number, a path is a text, and a list is not empty.

    Pydantic's strict mode would refuse 3e6 as a count, and its lax mode would take `true` for 1.
    """
    origin, arguments = get_origin(kind), get_args(kind)
    if is_dataclass(kind):
        optional = {name for name, value in defaults(kind).items() if value is not REQUIRED}
        entries: Any = {name: (_with_rules(h), None if name in optional else ...) for name, h in _hints(kind).items()}
        return Annotated[
            pydantic.create_model("Settings", __config__=_CONFIG, **entries),
            BeforeValidator(lambda value: vars(value) if type(value) is kind else value),
            AfterValidator(lambda given: kind(**{name: getattr(given, name) for name in given.model_fields_set})),  # type: ignore[operator]
        ]
    if origin in (Union, UnionType):
        return Union[tuple(map(_with_rules, arguments))]  # noqa: UP007
    if origin is Annotated:
        return Annotated[_with_rules(arguments[0]), *arguments[1:]]
    if origin is list:
        return Annotated[list[_with_rules(arguments[0])], Field(min_length=1)]  # type: ignore[misc]
    if origin is dict:
        return dict[Annotated[str, BeforeValidator(str)], _with_rules(arguments[1])]  # type: ignore[misc]
    return _RULES.get(kind, kind)


def _explain(kind: Any, value: Any, key: str, path: tuple[Any, ...]) -> str:
    """Follow pydantic's path to the setting at fault, and say what it takes."""
    options = [option for option in get_args(kind) if option is not NoneType]
    group = options[0] if get_origin(kind) in (Union, UnionType) and len(options) == 1 else kind
    if not (path and is_dataclass(group) and isinstance(value, Mapping)):
        return f"{key} is {value!r}. Give {_describe(kind)}."
    hints, name = _hints(group), path[0]
    key = f"{key}.{name}".removeprefix(".")
    if name not in hints:
        return no_such_setting(key, hints)
    if name not in value:
        return f"{key} is not set. Give {_describe(hints[name])}."
    return _explain(hints[name], value[name], key, path[1:])


def _describe(kind: Any) -> str:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return ", or ".join(map(_describe, arguments))
    if origin is Annotated:
        return " that is ".join([_describe(arguments[0]), *(words for words in arguments if isinstance(words, str))])
    if origin is Literal:
        return " or ".join(map(str, arguments))
    if origin is list:
        return f"a list [...] with each entry {_describe(arguments[0])}"
    if origin is dict:
        return f"a mapping {{name: value}} with each value {_describe(arguments[1])}"
    if is_dataclass(kind):
        return f"a mapping with any of {', '.join(_hints(kind))}"
    words = {int: "a whole number", float: "a number", bool: "true or false", str: "a text", NoneType: "null"}
    return words.get(kind, "anything" if kind is Any else f"a {getattr(kind, '__name__', kind)}")
