"""Text files as people save them."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from eftlearn.errors import EftlearnError
from eftlearn.events.compression import open_bytes

MAX_LINE = 2**20  # characters; a file without line breaks must not fill the memory
BYTE_ORDER_MARK = "\ufeff"
DOS_END_OF_FILE = "\x1a"
UNDECODABLE = "\ufffd"  # stands for a byte that is not of the encoding
_UNICODE_MINUS = "\u2212"
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_ENCODING_OF_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# UTF-16 without a mark shows in the first line or two: every other byte is 0, but for a few letters beyond Latin.
_BYTES_JUDGED = 200
_LEAST_SHARE_OF_ZEROS = 0.8
_LONG_EXPONENT = len("-102")  # Fortran drops the letter E to make room for a third digit


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark says so."""
    for mark, encoding in _ENCODING_OF_MARK.items():
        if start.startswith(mark):
            return encoding
    return None


def encoding_of(start: bytes) -> str:
    """The encoding of a text that begins with `start`; UTF-8 unless it shows another."""
    if marked := marked_encoding(start):
        return marked
    if _mostly_zeros(start[1:_BYTES_JUDGED:2]):
        return "utf-16-le"
    if _mostly_zeros(start[0:_BYTES_JUDGED:2]):
        return "utf-16-be"
    return "utf-8-sig"


def _mostly_zeros(data: bytes) -> bool:
    return data.count(0) > _LEAST_SHARE_OF_ZEROS * len(data)


def lines(path: Path, encoding: str | None = None) -> Iterator[str]:
    """The lines, with any line ending. A byte that is not of the encoding becomes `UNDECODABLE`."""
    with open_bytes(path) as stream:
        encoding = encoding or encoding_of(stream.read(_BYTES_JUDGED))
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
            yield line.replace(BYTE_ORDER_MARK, "").replace(DOS_END_OF_FILE, "")


def fortran_number(text: str | bytes) -> float:
    """A number that may be written 1.5d-3, or 0.15-102 with a long exponent."""
    if isinstance(text, bytes):
        text = text.decode("latin-1")
    text = text.strip().lower().replace("d", "e").replace(_UNICODE_MINUS, "-")
    mantissa = text[:-_LONG_EXPONENT]
    exponent = text[-_LONG_EXPONENT:]
    if "e" not in text and mantissa and exponent[0] in "+-":
        text = f"{mantissa}e{exponent}"
    if "_" in text:  # Python would read 1_000
        raise ValueError(text)
    return float(text)
