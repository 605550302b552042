"""A user's own classes and functions in settings: as `{_target_: module.name, argument: value}` or as objects.

This follows Hydra's `instantiate`, which the library cannot use because only the commands depend on Hydra.
"""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from eftlearn.errors import EftlearnError
from eftlearn.module_aliases import short_name

TARGET = "_target_"


def import_target(path: Any, key: str) -> Any:
    """The object at a dotted path, in an installed module or one in the working directory. `key` is for messages."""
    here = str(Path.cwd())
    sys.path.append(here)
    try:
        return resolve_name(path)
    except EftlearnError:
        raise
    except Exception as error:  # importing runs the user's module, which can fail in any way
        raise EftlearnError(
            f"{key}: {path!r} cannot be imported ({type(error).__name__}: {error}). Give _target_ as module.name, "
            "with the module installed or in the working directory."
        ) from error
    finally:
        sys.path.remove(here)


def resolve(setting: Any, key: str) -> Any:
    """A mapping becomes its target, with the other entries bound as arguments. An object is returned as it is."""
    if not isinstance(setting, Mapping):
        return setting
    if TARGET not in setting:
        raise EftlearnError(f"{key} is {dict(setting)}, which has no _target_. Add _target_: module.name.")
    target = import_target(setting[TARGET], key) if isinstance(setting[TARGET], str) else setting[TARGET]
    arguments = {
        name: _argument(value, f"{key}.{name}") for name, value in setting.items() if name not in (TARGET, "_partial_")
    }
    if not arguments:
        return target
    if not callable(target):
        raise EftlearnError(f"{key}: {setting[TARGET]!r} is not a class or a function. Correct the _target_.")
    return partial(target, **arguments)


def call(factory: Callable[..., Any], key: str, *arguments: Any, **named: Any) -> Any:
    """Build a user's object, and report a failure as a fault of the setting `key`."""
    try:
        return factory(*arguments, **named)
    except EftlearnError:
        raise
    except Exception as error:
        raise EftlearnError(
            f"{key}: calling {name_of(unbound(factory))} failed ({type(error).__name__}: {error}). "
            "Correct it or its arguments: docs/extending.md shows how it is called."
        ) from error


def unbound(factory: Any) -> Any:
    """The class or function without its bound arguments."""
    return factory.func if isinstance(factory, partial) else factory


def bound_arguments(factory: Any) -> dict[str, Any]:
    return dict(factory.keywords) if isinstance(factory, partial) else {}


def name_of(target: Any) -> str:
    """Its dotted path. As in Python's own names, one that cannot be imported holds a `<`."""
    if inspect.isclass(target) or inspect.isfunction(target):
        return f"{short_name(target.__module__)}.{target.__qualname__}"
    if inspect.isbuiltin(target) and target.__module__:
        return f"{target.__module__}.{target.__name__}"
    return f"<{name_of(type(target))} object>"


def as_data(value: Any) -> Any:
    """Settings as JSON data, in which each class, function or other object stands as a `_target_`."""
    if value is None or isinstance(value, str | int | float):
        return value
    if is_dataclass(value) and not callable(value):
        return {entry.name: as_data(getattr(value, entry.name)) for entry in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _entry_as_data(key, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_data(item) for item in value]
    if isinstance(value, partial) and not value.args:
        return {**as_data(value.func), **as_data(value.keywords)}
    if hasattr(value, "__array_interface__"):
        return value.tolist()
    return {TARGET: name_of(value), "_partial_": True}


def targets_in(data: Any) -> Iterator[dict[str, Any]]:
    """Every mapping with a `_target_` in JSON data, at any depth."""
    if isinstance(data, dict):
        if TARGET in data:
            yield data
        yield from targets_in(list(data.values()))
    elif isinstance(data, list):
        for item in data:
            yield from targets_in(item)


def _entry_as_data(key: Any, value: Any) -> Any:
    return name_of(value) if key == TARGET and callable(value) else as_data(value)


def _argument(value: Any, key: str) -> Any:
    """A nested target is called, unless it says `_partial_: true`."""
    if isinstance(value, Mapping) and TARGET in value:
        return resolve(value, key) if value.get("_partial_") else call(resolve(value, key), key)
    if isinstance(value, Mapping):
        return {name: _argument(item, key) for name, item in value.items()}
    return [_argument(item, key) for item in value] if isinstance(value, list) else value
