"""The paths that a glob stands for.

Folders and files may have `[`, `*` or `?` in their names, as in `run [a]/*.lhe`. So a pattern is followed one name at
a time, and what exists as it is written means itself.
"""

import glob
import os
import re
from pathlib import Path

from eftlearn.common.storage import user_path

_ANY_DEPTH = "**"
_BRACKETS = re.compile(r"\[[^\]]+\]")


def matches(pattern: str, folder: Path) -> list[Path]:
    """The path, or the sorted matches of the glob, relative to `folder`. A leading `~` is the home directory."""
    parts = user_path(pattern).parts
    found = [folder]
    for number, part in enumerate(parts, 1):
        if part == _ANY_DEPTH and number < len(parts):
            found = [below for parent in found for below in _with_subfolders(parent)]
        else:
            found = [parent / name for parent in found for name in _names_matching(part, parent)]
    if pattern.endswith("/") and glob.has_magic(pattern):
        found = [path for path in found if path.is_dir()]
    return sorted(found)


def _with_subfolders(folder: Path) -> list[Path]:
    return [folder, *(folder / name for name in _glob(f"{_ANY_DEPTH}/", folder))]


def _names_matching(part: str, folder: Path) -> list[str]:
    """What one part of a pattern, between two slashes, means in this folder; the most literal reading counts."""
    if os.path.lexists(folder / part):
        return [part]
    if not _BRACKETS.search(part):
        return _glob(part, folder)
    return _glob(_with_literal_brackets(part, folder), folder) or _glob(part, folder)


def _with_literal_brackets(part: str, folder: Path) -> str:
    """Escape the brackets that a fitting name has as they are written. Others stay a choice of characters.

    Beside the file `wz [a] 1.lhe`, the pattern `wz [a] [12].lhe` has one of each kind.
    """
    fitting_names = _glob(_BRACKETS.sub("?*", part), folder)

    def escape_if_literal(brackets: re.Match[str]) -> str:
        text = brackets.group()
        return glob.escape(text) if any(text in name for name in fitting_names) else text

    return _BRACKETS.sub(escape_if_literal, part)


def _glob(pattern: str, folder: Path) -> list[str]:
    """As in a shell, and unlike in `Path.glob`, a star does not match hidden files."""
    return glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
