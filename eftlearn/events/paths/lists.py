"""A text file that lists event files: one path or glob on each line, relative to the list."""

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from eftlearn.events.compression import SUFFIXES, compression_of
from eftlearn.events.paths.patterns import matches
from eftlearn.events.text import BYTE_ORDER_MARK, DOS_END_OF_FILE, encoding_of, lines

_ENDINGS = (".lhe", ".lhef", ".hepmc", ".hepmc2", ".hepmc3", ".root", ".h5", ".hdf5", ".parquet", ".csv", ".npz")
_QUOTES = "\"'\u2018\u2019\u201c\u201d"  # with the curly ones of word processors
_INVISIBLE = re.compile(f"[{BYTE_ORDER_MARK}{DOS_END_OF_FILE}\N{ZERO WIDTH SPACE}]")
# A spreadsheet leaves these round a cell. The look-behind keeps the search linear in a long run of them.
_OUTER_DELIMITERS = re.compile(r"^[\s,;]+|(?<![\s,;])[\s,;]+$")
_BETWEEN_CELLS = re.compile(r"[\s,;|]+")
_COMMENT_AFTER_PATH = re.compile(r"\s#")
_NUMBER = re.compile(r"[-+]?[\d.]*\d\.?(?:[ed][-+]?\d+)?", re.IGNORECASE)
_WORD_WITH_SLASH_OR_STAR = re.compile(r"[\w.~*/-]*[/*][\w.~*/-]*")
# Every file that is given is judged, so only its start is read: enough lines to outvote a title or a header.
_LINES_JUDGED = 20
_BYTES_JUDGED = 2**14


class Entry(NamedTuple):
    """A line of a list: its number, and the paths or globs that it may mean, the most literal first."""

    line: int
    spellings: list[str]


def is_path_list(path: Path) -> bool:
    """Whether at least half of its first lines name files. The rows of a table do not, whatever its suffix."""
    try:
        with path.open("rb") as stream:
            start = stream.read(_BYTES_JUDGED)
    except OSError:
        return False  # its reader reports that
    text = start.decode(encoding_of(start), "replace")
    if compression_of(start) or "\0" in text:
        return False
    contents = [_content(line) for line in text.splitlines()]
    judged = [content for content in contents if content][:_LINES_JUDGED]
    naming = [content for content in judged if _names_files(content, path.parent)]
    return bool(judged) and len(naming) >= len(judged) / 2


def entries(path: Path) -> Iterator[Entry]:
    """The lines that are neither blank nor a comment."""
    for number, line in enumerate(lines(path), 1):
        if content := _content(line):
            yield Entry(number, _spellings(content))


def _content(line: str) -> str:
    """The line less what an editor or a spreadsheet put round it; empty for a comment."""
    line = _INVISIBLE.sub("", line)
    line = _OUTER_DELIMITERS.sub("", line)
    is_comment = line.lstrip(_QUOTES).startswith("#")
    return "" if is_comment else line


def _spellings(content: str) -> list[str]:
    """The line as it is, then less a comment and quotes, and then as another system spells it."""
    uncommented = _COMMENT_AFTER_PATH.split(content)[0].strip()
    bare = uncommented.strip(_QUOTES).strip().removeprefix("file://")
    with_slashes = bare.replace("\\", "/")
    accents_apart = unicodedata.normalize("NFD", with_slashes)  # as macOS stores them
    accents_joined = unicodedata.normalize("NFC", with_slashes)
    # The detour through bytes finds UTF-8 names where the locale is ASCII, as on some batch nodes.
    return [os.fsdecode(spelling.encode()) for spelling in (content, bare, accents_apart, accents_joined) if spelling]


def _names_files(content: str, folder: Path) -> bool:
    """Whether the line looks like a path or a glob, or is one that finds something."""
    if _NUMBER.fullmatch(content):
        return False
    spellings = _spellings(content)
    return _looks_like_a_path(spellings[-1]) or any(matches(spelling, folder) for spelling in spellings)


def _looks_like_a_path(text: str) -> bool:
    if any(_NUMBER.fullmatch(cell) for cell in _BETWEEN_CELLS.split(text)):
        return False
    return text.lower().endswith((*_ENDINGS, *SUFFIXES)) or bool(_WORD_WITH_SLASH_OR_STAR.fullmatch(text))
