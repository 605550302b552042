"""Overrides as they are typed, with the quotes added that Hydra needs to keep a path or a name whole."""

from collections.abc import Iterator
from typing import Any

from hydra.core.override_parser.overrides_parser import create_functions
from hydra.core.override_parser.overrides_visitor import HydraErrorListener
from hydra.errors import HydraException
from hydra.grammar.gen.OverrideLexer import CommonTokenStream, InputStream, OverrideLexer  # type: ignore[attr-defined]
from hydra.grammar.gen.OverrideParser import OverrideParser

from eftlearn.common.overrides import quoted
from eftlearn.configs.texts import ENTRY, Place, takes_one_text, takes_text
from eftlearn.errors import EftlearnError

_NUMBERS = {OverrideLexer.INT: int, OverrideLexer.FLOAT: float}
_CLOSING = {"[": "]", "{": "}"}


def as_typed(override: str, in_sweep: bool) -> str:
    """The override with its paths and names quoted. In a sweep, commas still separate the choices.

    >>> as_typed("run_dir=1.10", False), as_typed("data.paths=[2024_06,a.lhe]", False), as_typed("seed=1_0", False)
    ('run_dir="1.10"', 'data.paths=["2024_06",a.lhe]', 'seed=1_0')
    """
    key, _, text = override.partition("=")
    if not text or key.startswith("~"):
        return override
    place = tuple(key.lstrip("+").split("."))
    value = _parsed_value(override)
    if _is_one_text(text, value, place, in_sweep):
        return f"{key}={quoted(text)}"
    if value is None:
        return override  # for Hydra to refuse
    for token in reversed(list(_misread_tokens(value, place))):
        override = override[: token.start] + quoted(token.text) + override[token.stop + 1 :]
    return override


def _parsed_value(override: str) -> Any:
    """The tree of the value in Hydra's grammar, or None if the override is not in it."""
    lexer = OverrideLexer(InputStream(override))
    parser = OverrideParser(CommonTokenStream(lexer))
    for stage in (lexer, parser):
        stage.removeErrorListeners()
        stage.addErrorListener(HydraErrorListener())
    try:
        return parser.override().value()
    except HydraException:
        return None


def _is_one_text(text: str, value: Any, place: Place, in_sweep: bool) -> bool:
    """Whether the whole of `text` is one path or name, although Hydra would refuse it or see a structure in it."""
    if not takes_text(place) or (in_sweep and "," in text):
        return False
    if value is None:
        is_faulty_container = text.endswith(_CLOSING.get(text[0], ()))
        return takes_one_text(place) or not is_faulty_container
    element = value.element()
    if element and element.primitive():
        return False
    if element and element.function():
        return element.function().ID().getText() not in create_functions().definitions
    return takes_one_text(place)


def _misread_tokens(node: Any, place: Place) -> Iterator[Any]:
    """From left to right, the numbers and truth values that stand where a text is meant."""
    if isinstance(node, OverrideParser.PrimitiveContext):
        token = _only_token(node)
        if token and token.type in (*_NUMBERS, OverrideLexer.BOOL) and takes_text(place):
            yield token
    elif isinstance(node, OverrideParser.DictKeyValuePairContext):
        _refuse_misread_name(node.dictKey(), place)
        yield from _misread_tokens(node.element(), (*place, node.dictKey().getText().strip()))
    elif isinstance(node, OverrideParser.FunctionContext) and node.ID().getText() != "choice":
        return  # range(3) and the like take numbers
    elif node.getChildCount():
        inner = (*place, ENTRY) if isinstance(node, OverrideParser.ListContainerContext) else place
        for child in node.getChildren():
            yield from _misread_tokens(child, inner)


def _only_token(node: Any) -> Any:
    """None if there are several, which Hydra joins to a text."""
    tokens = [child.symbol for child in node.getChildren() if child.symbol.type != OverrideLexer.WS]
    return tokens[0] if len(tokens) == 1 else None


def _refuse_misread_name(key: Any, place: Place) -> None:
    """Hydra has no quotes for the keys of a mapping."""
    token = _only_token(key)
    if token and token.type in _NUMBERS:
        number = _NUMBERS[token.type](token.text)
        if str(number) != token.text:
            raise EftlearnError(
                f"{place[0]}: on the command line the name {token.text} would be read as the number {number}. "
                "Begin it with a letter, or give the setting in a config file."
            )
