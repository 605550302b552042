"""Text files as people save them."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from eftlearn.errors import EftlearnError
from eftlearn.events.compression import open_bytes

MAX_LINE = 2**20
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark says so."""
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)


def encoding_of(start: bytes) -> str:
    if marked := marked_encoding(start):
        return marked
    for zeros, encoding in ((start[1:200:2], "utf-16-le"), (start[:200:2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8-sig"


def lines(path: Path, encoding: str | None = None) -> Iterator[str]:
    """The lines, with any line ending. A byte that is not of the encoding becomes U+FFFD."""
    with open_bytes(path) as stream:
        encoding = encoding or encoding_of(stream.read(200))
    with open_bytes(path) as stream:
        try:
            text = io.TextIOWrapper(stream, encoding=encoding, errors="replace")
        except LookupError:
            raise EftlearnError(f"There is no encoding {encoding!r}. Give one such as utf-8 or cp1252.") from None
        number = 0
        while line := text.readline(MAX_LINE + 1):
            number += 1
            if len(line) > MAX_LINE:
                raise EftlearnError(
                    f"Line {number} is over {MAX_LINE} characters long. Check that this is the right file."
                )
            yield line.replace("\ufeff", "").replace("\x1a", "")


def fortran_number(text: str | bytes) -> float:
    """A number that may be written 1.5d-3, or 0.15-102 with a long exponent."""
    text = (text.decode("latin-1") if isinstance(text, bytes) else text).strip().lower().replace("d", "e")
    text = text.replace("\u2212", "-")
    if "e" not in text and len(text) > 4 and text[-4] in "+-":
        text = f"{text[:-4]}e{text[-4:]}"
    if "_" in text:
        raise ValueError(text)
    return float(text)
