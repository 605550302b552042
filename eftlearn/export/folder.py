"""The folder of one export, with a record of which of its files we wrote."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from eftlearn.common.storage import read_json, write_bytes, write_text
from eftlearn.errors import EftlearnError
from eftlearn.export.formats.written import Written
from eftlearn.export.readme import wrapped

RECORD = "export.json"
_VERSION = 1


@dataclass(frozen=True)
class Exported:
    """An export's `folder`, and `notes` on what it leaves out or changes. As text it is what the terminal shows."""

    folder: Path
    notes: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join([f"Exported to {self.folder}", *(wrapped(note, "  - ") for note in self.notes)])


def write_folder(folder: Path, written: Written, bins_digest: str) -> Exported:
    """Replace an earlier export's files. The user's own stay, and one that is in the way is kept under another name."""
    files = {name: text.encode() if isinstance(text, str) else text for name, text in written.files.items()}
    needed = {*files, RECORD}
    earlier = _unedited_files(folder)
    notes = list(written.notes)
    for name in sorted(needed - earlier):
        if (folder / name).is_file():
            notes.append(f"{name} was edited or is not from an export, so it is kept as {_back_up(folder / name)}.")

    for name, content in files.items():
        write_bytes(folder / name, content)
    for name in earlier - needed:
        (folder / name).unlink()
    record = {
        "version": _VERSION,
        "bins": bins_digest,
        "renamed": written.yields.new_names,
        "notes": [*written.problems, *written.notes],
        "files": {name: _checksum(content) for name, content in files.items()},
    }
    write_text(folder / RECORD, json.dumps(record, indent=1))
    return Exported(folder, tuple(notes))


def read_record(folder: Path) -> dict[str, Any]:
    """That of the export in a folder, or nothing if it has none that can be read."""
    with suppress(EftlearnError):
        return read_json(folder / RECORD, _VERSION, ["files"])
    return {}


def _unedited_files(folder: Path) -> set[str]:
    """The names of those that are still as an earlier export wrote them."""
    record = read_record(folder)
    if not record:
        return set()
    checksums: Mapping[str, str] = record["files"]
    listed = [path for path in folder.iterdir() if path.name in checksums and path.is_file()]
    return {RECORD, *(path.name for path in listed if _checksum(path.read_bytes()) == checksums[path.name])}


def _back_up(path: Path) -> str:
    """Copy a file to a name that is not in use, and return that."""
    candidates = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
    copy = next(candidate for candidate in candidates if not candidate.exists())
    write_bytes(copy, path.read_bytes())
    return copy.name


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
