"""From what the user typed to a list of files."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eftlearn.errors import EftlearnError


def expand(paths: Any) -> list[Path]:
    """The files of a path, a glob or a list of them, with each glob sorted."""
    patterns = [paths] if isinstance(paths, str | os.PathLike) else paths
    if (
        not isinstance(patterns, Sequence)
        or not patterns
        or not all(isinstance(p, str | os.PathLike) for p in patterns)
    ):
        raise EftlearnError(f"{paths!r} names no files. Give a path, a glob or a list of them.")
    files = []
    for pattern in (Path(pattern).expanduser() for pattern in patterns):
        found = [pattern] if pattern.exists() else sorted(map(Path, glob.glob(str(pattern), recursive=True)))  # noqa: PTH207
        if not found:
            raise EftlearnError(f"{pattern}: no such file, looking from {Path.cwd()}. Check the path.")
        files += found
    for path in files:
        if not path.is_file():
            raise EftlearnError(f"{path}: is not a file. Name the files in it, as in {path / '*.lhe.gz'}.")
    require_distinct(files)
    return files


def require_distinct(files: Sequence[Path]) -> None:
    """The same events twice would be in both the training and the test sample."""
    seen: dict[Path, Path] = {}
    for path in files:
        real = path.resolve()
        key = real.with_suffix("") if real.suffix == ".gz" else real
        if key in seen:
            raise EftlearnError(f"{path}: is the same file as {seen[key]}. Give each file once.")
        seen[key] = path
