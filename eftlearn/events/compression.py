"""Compressed files, recognised by their content. Damage raises `OSError` or `EOFError`, as it does in `gzip`."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

from eftlearn.errors import import_extra

SUFFIXES = (".gz", ".xz", ".zst", ".zstd", ".bz2")
_SIGNATURES = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "xz": re.compile(rb"\xfd7zXZ"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),  # pzstd begins with a skippable frame
    "bzip2": re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)"),  # then a block, or the end of an empty stream
}
_SIGNATURE_BYTES = 10  # the longest is that of bzip2
_READ_BYTES = 2**13  # small, since all that it holds is decompressed at once
_BUFFER_BYTES = 2**16  # so that reading line by line seldom calls Python
_LARGEST_ZSTD_WINDOW = 2**31  # that of `zstd --long=31`, which the library refuses by default
_GZIP_LEVEL = 6  # that of the program gzip; Python's 9 is much slower, for hardly smaller files
_PADDING = b"\0"  # may lie between the streams of one file


def compression_of(start: bytes) -> str | None:
    """The name of the compression of data that begin with `start`."""
    for name, signature in _SIGNATURES.items():
        if signature.match(start):
            return name
    return None


def file_compression(path: Path) -> str | None:
    with path.open("rb") as stream:
        return compression_of(stream.read(_SIGNATURE_BYTES))


def without_compression_suffix(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in SUFFIXES else path


def open_bytes(path: Path) -> IO[bytes]:
    """The file's content, decompressed if it is gzip, xz, zstd or bzip2. Read it forwards: it need not seek."""
    compression = file_compression(path)
    if compression is None:
        return path.open("rb")
    if compression == "gzip":
        return cast(IO[bytes], gzip.open(path, "rb"))
    if compression == "zstd":
        zstd = import_extra("zstandard", "zstd")
        decompressor = zstd.ZstdDecompressor(max_window_size=_LARGEST_ZSTD_WINDOW)
        pieces = _decompressed(path, decompressor.decompressobj, zstd.ZstdError)
    elif compression == "xz":
        pieces = _decompressed(path, lzma.LZMADecompressor, lzma.LZMAError)
    else:
        pieces = _decompressed(path, bz2.BZ2Decompressor, OSError)
    return io.BufferedReader(_Joined(pieces), _BUFFER_BYTES)


@contextmanager
def create_bytes(path: Path, suffix: str) -> Iterator[IO[bytes]]:
    """A new file, compressed if `suffix` is one of `SUFFIXES`. The same content always gives the same bytes."""
    with path.open("wb") as file, _compressing(file, suffix.lower()) as stream:
        yield stream


def _compressing(file: IO[bytes], suffix: str) -> Any:
    if suffix == ".gz":
        return gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0)
    if suffix == ".xz":
        return lzma.LZMAFile(file, "wb")
    if suffix == ".bz2":
        return bz2.BZ2File(file, "wb")
    if suffix in (".zst", ".zstd"):
        return import_extra("zstandard", "zstd").open(file, "wb")
    return file


def _decompressed(
    path: Path, new_decompressor: Callable[[], Any], damage: type[Exception]
) -> Generator[bytes, None, None]:
    """The content of all the file's streams, piece by piece. `damage` is what the library raises for bad data.

    The libraries' own file objects would pass off a part as the whole: zstandard's takes a truncated stream for a
    complete one, and those of lzma and bz2 stop without a word at a later stream that is damaged.
    """
    decompressor = None  # between two streams
    with path.open("rb") as file:
        while data := file.read(_READ_BYTES):
            if decompressor is None:
                data = data.lstrip(_PADDING)
            while data:
                if decompressor is None:
                    decompressor = new_decompressor()
                try:
                    yield decompressor.decompress(data)
                except damage as error:
                    raise OSError(str(error)) from error
                if not decompressor.eof:
                    break
                data = decompressor.unused_data.lstrip(_PADDING)
                decompressor = None
    if decompressor is not None:
        raise EOFError("the compressed data end too early")


class _Joined(io.RawIOBase):
    """Pieces of bytes as one stream."""

    def __init__(self, pieces: Generator[bytes, None, None]) -> None:
        self.pieces = pieces
        self.unread = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self.unread:
            piece = next(self.pieces, None)
            if piece is None:
                return 0
            self.unread = memoryview(piece)
        size = min(len(buffer), len(self.unread))
        buffer[:size] = self.unread[:size]
        self.unread = self.unread[size:]
        return size

    def close(self) -> None:
        self.pieces.close()
        super().close()
