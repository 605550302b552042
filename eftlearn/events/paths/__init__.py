"""From what the user typed to a list of event files."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.compression import without_compression_suffix
from eftlearn.events.paths import lists, madgraph
from eftlearn.events.paths.patterns import matches
from eftlearn.events.text import UNDECODABLE


def expand(paths: Any, notes: list[str] | None = None) -> list[Path]:
    """The event files of a path, a glob, a MadGraph process directory, a text file of those, or a list of them.

    Args:
        notes: Is told of any choice among a directory's files, and of events given twice. Without it, that warns.
    """
    files: list[Path] = []
    new_notes: list[str] = []
    for pattern in _patterns(paths):
        found = matches(pattern, Path())
        if not found:
            raise EftlearnError(f"{pattern}: {_why_not_found(pattern, Path.cwd())}")
        files += _event_files(found, new_notes, open_lists=())
    require_distinct(files)
    if stages := madgraph.two_stages_of_one_run(files):
        one, other = stages
        new_notes.append(f"{one} and {other}: are stages of one MadGraph run, with the same events. Give one of them.")

    if notes is None:
        for text in new_notes:
            warnings.warn(text, EftlearnWarning, stacklevel=2)
    else:
        notes.extend(new_notes)
    return files


def require_distinct(files: Sequence[Path]) -> None:
    """The same events twice would be in both the training and the test sample."""
    seen: dict[Path, Path] = {}
    for path in files:
        key = without_compression_suffix(path.resolve())
        if key in seen:
            raise EftlearnError(f"{path}: is the same file as {seen[key]}. Give each file once.")
        seen[key] = path


def _patterns(paths: Any) -> list[str]:
    patterns = [paths] if isinstance(paths, str | os.PathLike) else paths
    are_paths = isinstance(patterns, Sequence) and all(isinstance(item, str | os.PathLike) for item in patterns)
    if not (are_paths and patterns):
        raise EftlearnError(f"{paths!r} names no files. Give a path, a glob or a list of them.")
    return [os.fspath(pattern) for pattern in patterns]


def _why_not_found(pattern: str, folder: Path) -> str:
    if "://" in pattern:
        return "is a URL, and only local files are read. Copy the file here."
    remedy = "Save the list as UTF-8." if UNDECODABLE in pattern else "Check the path."
    return f"no such file, looking from {folder}. {remedy}"


def _event_files(found: Sequence[Path], notes: list[str], open_lists: tuple[Path, ...]) -> list[Path]:
    """What the matches of one pattern stand for. Its folders are judged together, since they may share events.

    Args:
        open_lists: The lists of files that led here.
    """
    files = []
    folders = []
    for path in found:
        if path.is_dir():
            folders.append(path)
        elif not path.is_file():
            raise EftlearnError(f"{path}: is a pipe, a device or a broken link. Give a file.")
        elif lists.is_path_list(path):
            files += _listed_files(path, notes, open_lists)
        else:
            files.append(path)
    return files + madgraph.event_files(folders, notes)


def _listed_files(path: Path, notes: list[str], open_lists: tuple[Path, ...]) -> list[Path]:
    if path.resolve() in open_lists:
        raise EftlearnError(f"{path}: is a list of files that includes itself. Remove that line, or narrow its glob.")
    files = []
    for entry in lists.entries(path):
        found = _matches_of_any(entry.spellings, path.parent)
        if not found:
            pattern = entry.spellings[-1]
            problem = _why_not_found(pattern, path.absolute().parent)
            raise EftlearnError(f"{path}: line {entry.line} of this list of files, {pattern!r}: {problem}")
        files += _event_files(found, notes, (*open_lists, path.resolve()))
    return files


def _matches_of_any(spellings: Sequence[str], folder: Path) -> list[Path]:
    """Those of the first spelling that has some."""
    for spelling in spellings:
        if found := matches(spelling, folder):
            return found
    return []
