"""What the user is told when something is wrong with their input."""

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class EftlearnError(ValueError):
    """A fault that the user can mend. The message names the file, the cause and the remedy."""


class Paused(EftlearnError):
    """Training has stopped before its end, and can be resumed."""


class EftlearnWarning(UserWarning):
    """Something suspect that does not stop the work."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise EftlearnError(
            f"This needs the package {module.partition('.')[0]}, which is not installed. "
            f"Install it from your eftlearn checkout with: pip install '.[{extra}]'"
        ) from error


def first_few(entries: Iterable[str], most: int = 5) -> str:
    """A list that is short enough for a message.

    >>> first_few("abcd", 2)
    'a, b and 2 more'
    """
    entries = list(entries)
    shown = ", ".join(entries[:most])
    return f"{shown} and {len(entries) - most} more" if len(entries) > most else shown
