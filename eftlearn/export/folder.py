"""The folder of one export: its files, a README with what it leaves out, and a record of what we wrote."""

import hashlib
import json
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from eftlearn.common.storage import read_json, write_bytes, write_text
from eftlearn.errors import EftlearnError
from eftlearn.export.yields import Yields

RECORD, _VERSION = "export.json", 1


@dataclass(frozen=True, eq=False)
class Written:
    """What a format makes of the `yields`, which here have its names.

    Attributes:
        usage: The lines that load or fit the `files`, when run in their folder.
        notes: What is left out or changed.
        problems: Why a fit of the files could mislead.
    """

    yields: Yields
    files: dict[str, str | bytes]
    usage: str
    notes: Sequence[str]
    problems: Sequence[str] = ()


@dataclass(frozen=True)
class Exported:
    """An export's `folder`, and `notes` on what it leaves out or changes. As text it is what the terminal shows."""

    folder: Path
    notes: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join([f"Exported to {self.folder}", *_bullets(self.notes, "  - ")])


def write_folder(folder: Path, written: Written, title: str, limits: str, bins: str) -> Exported:
    """Replace an earlier export's files. The user's own stay, and one that is in the way is renamed.

    Args:
        limits: The end of the README.
        bins: The digest of the binning.
    """
    parts = [f"# {title}", "In this folder:", textwrap.indent(written.usage, "    ")]
    parts += ["## What is left out or changed", "\n".join(_bullets([*written.problems, *written.notes], "- ")), limits]
    texts = {**written.files, "README.md": "\n\n".join(parts) + "\n"}
    files = {name: text.encode() if isinstance(text, str) else text for name, text in texts.items()}
    earlier, notes = read_record(folder), list(written.notes)
    present = {path.name: path for path in folder.iterdir() if path.is_file()} if folder.is_dir() else {}
    ours = {RECORD} if earlier else set()
    ours |= {name for name, path in present.items() if name in earlier.get("files", ()) and _holds(path, earlier)}
    for name in sorted(present.keys() & {*files, RECORD} - ours):
        aside = next(path for number in count(1) if not (path := folder / f"{name}.{number}.bak").exists())
        write_bytes(aside, present[name].read_bytes())
        notes.append(f"{name} was edited or is not from an export, so it is kept as {aside.name}.")
    for name, content in files.items():
        write_bytes(folder / name, content)
    for name in ours - {*files, RECORD}:
        present[name].unlink()
    record = {
        "version": _VERSION,
        "bins": bins,
        "renamed": written.yields.renamed,
        "notes": [*written.problems, *written.notes],
    }
    record["files"] = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    write_text(folder / RECORD, json.dumps(record, indent=1))
    return Exported(folder, tuple(notes))


def read_record(folder: Path) -> dict[str, Any]:
    """That of the export in a folder, or nothing if it has none that can be read."""
    with suppress(EftlearnError):
        return read_json(folder / RECORD, _VERSION, ["files"])
    return {}


def _holds(path: Path, record: Mapping[str, Any]) -> bool:
    """Whether a file is still as the export wrote it."""
    return bool(record["files"][path.name] == hashlib.sha256(path.read_bytes()).hexdigest())


def _bullets(notes: Sequence[str], mark: str) -> list[str]:
    wrapper = textwrap.TextWrapper(116, mark, " " * len(mark), break_long_words=False, break_on_hyphens=False)
    return [wrapper.fill(note) for note in notes]
