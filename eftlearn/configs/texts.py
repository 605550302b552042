"""Which settings are paths and names, so that 2024_06 or 1.10 stays as it is written and does not become a number.

A place in the config is a tuple of keys, in which `ENTRY` stands for any entry of a list.
"""

from dataclasses import is_dataclass
from fnmatch import fnmatchcase
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import yaml

from eftlearn.common.config import annotations_of
from eftlearn.configs.schema import config_directory, dataclasses_of

Place = tuple[str, ...]
ENTRY = "[]"
_TEXT_TAG = "tag:yaml.org,2002:str"

# The paths and names that no annotation declares, because they stand in free mappings or may be objects in Python.
_UNDECLARED_TEXTS = (
    "*.paths",
    "*.add",
    "*.run_dir",
    "*.card",
    "*.param_card",
    "*.tree",
    "*.process",
    "channels.*.test",
    "channels.*.observed",
    "channels.*.events",
    "export_options.name",
    "trainer.default_root_dir",
    "hydra.sweep.dir",
    "hydra.launcher.partition",
    "hydra.launcher.account",
)
# Within these the user chooses the keys, so that one called `tree` or `add` may well hold a number.
_WITH_USERS_KEYS = {"model", "recipe", "function", "callbacks", "logger", "normalisation"}


def takes_text(place: Place) -> bool:
    """Whether a single value there can only be meant as a text.

    >>> takes_text(("run_dir",)), takes_text(("data", "coefficients", ENTRY)), takes_text(("data", "n_train"))
    (True, True, False)
    """
    kinds = _kinds_at(place)
    if kinds & {int, float, bool}:
        return False
    is_declared = str in kinds and Any not in kinds
    is_group = len(place) == 1 and place[0].isidentifier() and (config_directory() / place[0]).is_dir()
    return is_declared or is_group or _matches(place, _UNDECLARED_TEXTS)


def takes_one_text(place: Place) -> bool:
    """Whether it takes no list or mapping either, so that brackets and commas are part of the text."""
    return _kinds_at(place) - {NoneType} == {str} or _matches(place, ("*.run_dir",))


def with_texts_quoted(document: str, place: Place) -> str:
    """A YAML document that stands at `place`, with quotes round the paths and names that need them."""
    root = yaml.compose(document, yaml.SafeLoader)
    if root is None:
        return document
    _quote_texts(root, place, ())
    return yaml.serialize(root, allow_unicode=True)


def _quote_texts(node: yaml.Node, place: Place, ancestors: tuple[yaml.Node, ...]) -> None:
    if node in ancestors:  # an alias within its own anchor, which OmegaConf refuses
        return
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if _is_misread_name(key):
                _quote(key)
            _quote_texts(value, (*place, str(key.value)), (*ancestors, node))
    elif isinstance(node, yaml.SequenceNode):
        for entry in node.value:
            _quote_texts(entry, (*place, ENTRY), (*ancestors, node))
    elif not node.tag.endswith(":null") and takes_text(place):
        _quote(node)


def _is_misread_name(key: yaml.Node) -> bool:
    """Whether a key would be spelt otherwise after it has been a number. A plain 1001 would not."""
    is_number = key.tag.endswith((":int", ":float"))
    return is_number and str(yaml.safe_load(key.value)) != key.value


def _quote(node: Any) -> None:
    node.tag = _TEXT_TAG
    node.style = node.style or '"'


def _matches(place: Place, patterns: tuple[str, ...]) -> bool:
    dotted = ".".join(key for key in place if key != ENTRY)
    return _WITH_USERS_KEYS.isdisjoint(place) and any(fnmatchcase(dotted, pattern) for pattern in patterns)


@cache
def _kinds_at(place: Place) -> set[Any]:
    """The types that the settings' annotations allow there."""
    if len(place) > 1 and dataclasses_of(place[0]):
        kinds = dataclasses_of(place[0])
        place = place[1:]
    else:
        kinds = dataclasses_of("")
    for key in place:
        kinds = [inner for kind in kinds for inner in _kinds_within(kind, key)]
    return {get_origin(kind) or kind for kind in kinds}


def _kinds_within(kind: Any, key: str) -> list[Any]:
    if kind is Any:
        return [Any]
    if is_dataclass(kind):
        annotations = annotations_of(kind)
        return _alternatives(annotations[key]) if key in annotations else []
    container = list if key == ENTRY else dict
    return _alternatives(get_args(kind)[-1]) if get_origin(kind) is container else []


def _alternatives(kind: Any) -> list[Any]:
    """The members of a union, without their conditions."""
    if get_origin(kind) is Annotated:
        return _alternatives(get_args(kind)[0])
    if get_origin(kind) in (Union, UnionType):
        return [alternative for member in get_args(kind) for alternative in _alternatives(member)]
    return [kind]
