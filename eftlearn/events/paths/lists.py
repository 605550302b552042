"""A text file that lists event files: one path or glob on each line, relative to the list."""

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from eftlearn.events.compression import SUFFIXES, compression_of
from eftlearn.events.text import encoding_of, lines

_ENDINGS = (".lhe", ".lhef", ".hepmc", ".hepmc2", ".hepmc3", ".root", ".h5", ".hdf5", ".parquet", ".csv", ".npz")
_QUOTES = "\"'\u2018\u2019\u201c\u201d"
_NUMBER = re.compile(r"[-+]?[\d.]*\d\.?(?:[ed][-+]?\d+)?", re.IGNORECASE)
_LINES_JUDGED = 20


def is_path_list(path: Path) -> bool:
    """Whether at least half of its first lines name files. The rows of a table do not, whatever its suffix."""
    try:
        with path.open("rb") as stream:
            start = stream.read(2**14)
    except OSError:
        return False  # its reader reports that
    text = start.decode(encoding_of(start), "replace")
    if compression_of(start) or "\0" in text:
        return False
    first = [entry for line in text.splitlines() if (entry := _entry(line))][:_LINES_JUDGED]
    return bool(first) and 2 * sum(_names_files(entry, path.parent) for entry in first) >= len(first)


def entries(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The number of each line that is neither blank nor a comment, and its `_spellings`."""
    for number, line in enumerate(lines(path), 1):
        if entry := _entry(line):
            yield number, _spellings(entry)


def _entry(line: str) -> str:
    """A spreadsheet leaves delimiters round a cell."""
    line = re.sub(r"^[\s,;]+|(?<![\s,;])[\s,;]+$", "", re.sub("[\ufeff\u200b\x1a]", "", line))
    return "" if line.lstrip(_QUOTES).startswith("#") else line


def _spellings(entry: str) -> list[str]:
    """What a line may mean, the most literal first: less a comment and quotes, and as another system spells it."""
    bare = re.split(r"\s#", entry)[0].strip().strip(_QUOTES).strip().removeprefix("file://")
    forms = (unicodedata.normalize(form, bare.replace("\\", "/")) for form in ("NFD", "NFC"))
    # The detour through bytes finds UTF-8 names where the locale is ASCII, as on some batch nodes.
    return [os.fsdecode(spelling.encode()) for spelling in (entry, bare, *forms) if spelling]


def _names_files(entry: str, folder: Path) -> bool:
    spellings = _spellings(entry)
    if not _NUMBER.fullmatch(entry) and any(os.path.exists(folder / text) for text in spellings):  # noqa: PTH110
        return True
    plain = spellings[-1].lower()
    if any(_NUMBER.fullmatch(cell) for cell in re.split(r"[\s,;|]+", plain)):
        return False
    return plain.endswith((*_ENDINGS, *SUFFIXES)) or bool(re.fullmatch(r"[\w.~*/-]*[/*][\w.~*/-]*", plain))
