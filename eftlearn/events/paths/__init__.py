"""From what the user typed to a list of event files."""

import glob
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eftlearn.errors import EftlearnError, EftlearnWarning, first_few
from eftlearn.events.compression import without_compression_suffix
from eftlearn.events.paths import lists, madgraph


def expand(paths: Any, notes: list[str] | None = None) -> list[Path]:
    """The event files of a path, a glob, a MadGraph process directory, a text file of those, or a list of them.

    Args:
        notes: Is told of any choice among a directory's files, and of events given twice. Without it, that warns.
    """
    patterns = [paths] if isinstance(paths, str | os.PathLike) else paths
    if (
        not isinstance(patterns, Sequence)
        or not patterns
        or not all(isinstance(p, str | os.PathLike) for p in patterns)
    ):
        raise EftlearnError(f"{paths!r} names no files. Give a path, a glob or a list of them.")
    files: list[Path] = []
    said: list[str] = []
    for pattern in map(os.fspath, patterns):
        if not (found := _matches(pattern, Path())):
            raise EftlearnError(f"{pattern}: {_not_found(pattern, Path.cwd())}")
        files += _event_files(found, said, ())
    require_distinct(files)
    if pair := madgraph.repeated_events(files):
        said.append(f"{pair[0]} and {pair[1]}: are stages of one MadGraph run, with the same events. Give one of them.")
    for text in said:
        if notes is None:
            warnings.warn(text, EftlearnWarning, stacklevel=2)
        else:
            notes.append(text)
    return files


def require_distinct(files: Sequence[Path]) -> None:
    """The same events twice would be in both the training and the test sample."""
    seen: dict[Path, Path] = {}
    for path in files:
        key = without_compression_suffix(path.resolve())
        if key in seen:
            raise EftlearnError(f"{path}: is the same file as {seen[key]}. Give each file once.")
        seen[key] = path


def _matches(pattern: str, folder: Path) -> list[Path]:
    """The path, or the sorted matches of the glob, relative to `folder`."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111  (unlike that of Path, it lets an unknown user pass)
    if os.path.exists(folder / pattern):  # noqa: PTH110  (unlike that of Path, it takes any text)
        return [folder / pattern]
    return sorted(folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207


def _not_found(pattern: str, folder: Path) -> str:
    if "://" in pattern:
        return "is a URL, and only local files are read. Copy the file here."
    remedy = "Save the list as UTF-8." if "\ufffd" in pattern else "Check the path."
    return f"no such file, looking from {folder}. {remedy}"


def _event_files(found: Sequence[Path], notes: list[str], open_lists: tuple[Path, ...]) -> list[Path]:
    """What the matches of one pattern stand for. Its folders are judged together, since they may share events."""
    files = []
    for path in found:
        if path.is_file():
            files += _listed_files(path, notes, open_lists) if lists.is_path_list(path) else [path]
        elif not path.is_dir():
            raise EftlearnError(f"{path}: is a pipe, a device or a broken link. Give a file.")
    folders = [path for path in found if path.is_dir()]
    return files + (_run_files(folders, notes) if folders else [])


def _listed_files(path: Path, notes: list[str], open_lists: tuple[Path, ...]) -> list[Path]:
    if path.resolve() in open_lists:
        raise EftlearnError(f"{path}: is a list of files that includes itself. Remove that line, or narrow its glob.")
    files = []
    for number, spellings in lists.entries(path):
        if not (found := next(filter(None, (_matches(text, path.parent) for text in spellings)), None)):
            problem = _not_found(spellings[-1], path.absolute().parent)
            raise EftlearnError(f"{path}: line {number} of this list of files, {spellings[-1]!r}: {problem}")
        files += _event_files(found, notes, (*open_lists, path.resolve()))
    return files


def _run_files(folders: Sequence[Path], notes: list[str]) -> list[Path]:
    by_process: dict[Path, list[Path]] = {}
    files = []
    try:
        for folder in folders:
            for run in madgraph.runs_in(folder) or [folder]:
                by_process.setdefault(run.parent, []).append(run)
        for events, runs in by_process.items():
            chosen, left_out = madgraph.choose_files(runs)
            if not chosen:
                where = runs[0] if len(runs) == 1 else events
                raise EftlearnError(
                    f"{where}: is a folder, but has no MadGraph run with events. "
                    f"Name the files in it, as in {where / '*.lhe.gz'}."
                )
            if left_out:
                names = first_few(map(madgraph.short_name, chosen))
                notes.append(
                    f"{events}: chose {names}, and left out {'; '.join(left_out)}. To choose otherwise, name the files."
                )
            files += chosen
    except PermissionError as error:
        raise EftlearnError(f"{error.filename}: may not be read. Check its permissions.") from None
    return files
