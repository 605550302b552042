"""The paths that a glob stands for."""

import glob
import os
from pathlib import Path


def matches(pattern: str, folder: Path) -> list[Path]:
    """The path, or the sorted matches of the glob, relative to `folder`."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111  (unlike that of Path, it lets an unknown user pass)
    if exists(folder / pattern):
        return [folder / pattern]
    return sorted(folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207


def exists(path: Path) -> bool:
    """Unlike `Path.exists`, this takes any text, such as a line that is too long for a name."""
    return os.path.exists(path)  # noqa: PTH110
