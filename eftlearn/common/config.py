"""Settings are dataclasses: their annotations validate plain data, and their defaults make the configs."""

import ast
import inspect
import os
from collections.abc import Iterable, Mapping, Sequence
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
        (parsed,) = _adapter(kind).validate_python((values,))  # type: ignore[arg-type]
        return parsed
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, EftlearnError):  # from the dataclass's own checks
        raise cause
    _, *path = fault["loc"]
    raise EftlearnError(_explain(kind, values, key, path))


def defaults(kind: Any) -> dict[str, Any]:
    """The default of each field of a dataclass, as plain data."""
    return {entry.name: _default_of(entry) for entry in fields(kind)}


def explanations(kind: Any) -> dict[str, str]:
    """The docstring beneath each field of a dataclass. The fields of nested ones have dotted names."""
    found: dict[str, str] = {}
    for base in reversed(kind.__mro__):
        if is_dataclass(base):
            found |= _field_docstrings(base)
    for name, annotation in annotations_of(kind).items():
        if is_dataclass(annotation):
            found |= {f"{name}.{inner}": text for inner, text in explanations(annotation).items()}
    return found


def no_such_setting(key: str, known: Iterable[str]) -> str:
    """The message for an unknown key, with the `known` names that are close to it, or else all of them."""
    names = list(known)
    choices = get_close_matches(key.rpartition(".")[2], names) or names
    return f"There is no setting {key}. Use one of: {', '.join(choices)}."


def _default_of(entry: Any) -> Any:
    value = entry.default if entry.default_factory is MISSING else entry.default_factory()
    if value is MISSING:
        return REQUIRED
    return asdict(value) if is_dataclass(value) else value  # type: ignore[arg-type]


def _field_docstrings(kind: Any) -> dict[str, str]:
    """Python does not keep them, so they are read from the source."""
    definition: Any = ast.parse(dedent(inspect.getsource(kind))).body[0]
    found = {}
    for statement, below in pairwise(definition.body):
        match statement, below:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return found


def annotations_of(kind: Any) -> dict[str, Any]:
    """The annotation of each field of a dataclass."""
    hints = get_type_hints(kind, include_extras=True)
    return {entry.name: hints[entry.name] for entry in fields(kind)}


@cache
def _adapter(kind: Any) -> pydantic.TypeAdapter:
    """It checks a tuple of one value, because pydantic takes no config for a bare model."""
    return pydantic.TypeAdapter(tuple[_with_rules(kind)], config=_CONFIG)  # type: ignore[misc, arg-type]


def _refuse_non_numbers(value: Any) -> Any:
    if isinstance(value, bool | str | bytes):
        raise ValueError("not a number")
    return value


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


_RULES = {
    int: Annotated[int, BeforeValidator(_refuse_non_numbers)],
    float: Annotated[float, BeforeValidator(_refuse_non_numbers)],
    bool: pydantic.StrictBool,
    str: Annotated[str, BeforeValidator(_path_as_text)],
}


def _with_rules(kind: Any) -> Any:
    """The annotation with our rules added: `true` is no number, a path is a text, and a list is not empty.

    Pydantic's strict mode would refuse 3e6 as a count, and its lax mode would take `true` for 1.
    """
    if is_dataclass(kind):
        return _dataclass_with_rules(kind)
    origin = get_origin(kind)
    arguments = get_args(kind)
    if origin in (Union, UnionType):
        return Union[tuple(map(_with_rules, arguments))]  # noqa: UP007
    if origin is Annotated:
        return Annotated[_with_rules(arguments[0]), *arguments[1:]]
    if origin is list:
        return Annotated[list[_with_rules(arguments[0])], Field(min_length=1)]  # type: ignore[misc]
    if origin is dict:
        return dict[Annotated[str, BeforeValidator(str)], _with_rules(arguments[1])]  # type: ignore[misc]
    return _RULES.get(kind, kind)


def _dataclass_with_rules(kind: Any) -> Any:
    """A pydantic model that checks the given fields, and then builds the dataclass, which adds its own defaults."""

    def as_mapping(value: Any) -> Any:
        return vars(value) if type(value) is kind else value

    def build(checked: pydantic.BaseModel) -> Any:
        return kind(**{name: getattr(checked, name) for name in checked.model_fields_set})

    default = defaults(kind)
    model_fields: dict[str, Any] = {}
    for name, annotation in annotations_of(kind).items():
        model_fields[name] = (_with_rules(annotation), Field() if default[name] is REQUIRED else None)
    model = pydantic.create_model("Settings", __config__=_CONFIG, **model_fields)
    return Annotated[model, BeforeValidator(as_mapping), AfterValidator(build)]


def _explain(kind: Any, value: Any, key: str, path: Sequence[Any]) -> str:
    """Follow pydantic's path to the setting at fault, and say what it takes."""
    group = _without_null(kind)
    if not (path and is_dataclass(group) and isinstance(value, Mapping)):
        return f"{key} is {value!r}. Give {_describe(kind)}."
    annotations = annotations_of(group)
    name, *rest = path
    key = f"{key}.{name}".removeprefix(".")
    if name not in annotations:
        return no_such_setting(key, annotations)
    if name not in value:
        return f"{key} is not set. Give {_describe(annotations[name])}."
    return _explain(annotations[name], value[name], key, rest)


def _without_null(kind: Any) -> Any:
    """X for `X | None`, and any other annotation as it is."""
    options = [option for option in get_args(kind) if option is not NoneType]
    return options[0] if get_origin(kind) in (Union, UnionType) and len(options) == 1 else kind


_IN_WORDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "a text",
    NoneType: "null",
    Any: "anything",
}


def _describe(kind: Any) -> str:
    origin = get_origin(kind)
    arguments = get_args(kind)
    if origin in (Union, UnionType):
        return ", or ".join(map(_describe, arguments))
    if origin is Annotated:
        conditions = [words for words in arguments if isinstance(words, str)]
        return " that is ".join([_describe(arguments[0]), *conditions])
    if origin is Literal:
        return " or ".join(map(str, arguments))
    if origin is list:
        return f"a list [...] with each entry {_describe(arguments[0])}"
    if origin is dict:
        return f"a mapping {{name: value}} with each value {_describe(arguments[1])}"
    if is_dataclass(kind):
        return f"a mapping with any of {', '.join(annotations_of(kind))}"
    return _IN_WORDS.get(kind, f"a {getattr(kind, '__name__', kind)}")
