"""Compressed files, recognised by their content. Damage raises `OSError` or `EOFError`, as it does in `gzip`."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Generator
from pathlib import Path
from typing import IO, Any

from eftlearn.errors import import_extra

SUFFIXES = (".gz", ".xz", ".zst", ".zstd", ".bz2")
_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd begins with a skippable frame
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
}
_READ_BYTES = 2**13  # small, since all that it holds is decompressed at once


def compression_of(start: bytes) -> str | None:
    """The name of the compression of data that begin with `start`."""
    return next((name for name, magic in _MAGIC.items() if re.match(magic, start)), None)


def file_compression(path: Path) -> str | None:
    with path.open("rb") as stream:
        return compression_of(stream.read(10))


def without_compression_suffix(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in SUFFIXES else path


def open_bytes(path: Path) -> IO[bytes]:
    """The file's content, decompressed if it is gzip, xz, zstd or bzip2. Read it forwards: it need not seek."""
    name = file_compression(path)
    if name is None or name == "gzip":
        opener: Any = gzip.open if name else open
        return opener(path, "rb")
    if name == "zstd":
        zstd = import_extra("zstandard", "zstd")
        pieces = _pieces(path, zstd.ZstdDecompressor(max_window_size=2**31).decompressobj, zstd.ZstdError)
    else:
        pieces = _pieces(path, lzma.LZMADecompressor if name == "xz" else bz2.BZ2Decompressor, lzma.LZMAError)
    return io.BufferedReader(_Joined(pieces), 2**16)


def _pieces(path: Path, new_decompressor: Callable[[], Any], damage: type[Exception]) -> Generator[bytes, None, None]:
    """The content of all the file's streams.

    The libraries' own file objects would pass off a part as the whole: zstandard's takes a truncated stream for a
    complete one, and those of lzma and bz2 stop without a word at a later stream that is damaged.
    """
    decompressor = None
    with path.open("rb") as file:
        while data := file.read(_READ_BYTES):
            while data := data if decompressor else data.lstrip(b"\0"):  # streams may be padded
                decompressor = decompressor or new_decompressor()
                try:
                    yield decompressor.decompress(data)
                except damage as error:
                    raise OSError(str(error)) from error
                data, decompressor = (decompressor.unused_data, None) if decompressor.eof else (b"", decompressor)
    if decompressor:
        raise EOFError("the compressed data end too early")


class _Joined(io.RawIOBase):
    """Pieces of bytes as one stream."""

    def __init__(self, pieces: Generator[bytes, None, None]) -> None:
        self.pieces, self.left = pieces, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.left = self.left or memoryview(next(filter(None, self.pieces), b""))
        size = min(len(buffer), len(self.left))
        buffer[:size], self.left = self.left[:size], self.left[size:]
        return size

    def close(self) -> None:
        self.pieces.close()
        super().close()
