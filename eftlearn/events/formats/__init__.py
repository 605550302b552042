"""One reader for each format, chosen by the file's content."""

from collections.abc import Mapping
from pathlib import Path

from eftlearn.common.storage import read_hdf5
from eftlearn.errors import EftlearnError
from eftlearn.events.compression import compression_of, file_compression, open_bytes
from eftlearn.events.formats.hepmc.parsing import LISTING
from eftlearn.events.formats.hepmc.source import HepMC
from eftlearn.events.formats.lhe.source import Lhe
from eftlearn.events.formats.madminer import MadMiner
from eftlearn.events.formats.native import Native
from eftlearn.events.formats.root.files import open_root
from eftlearn.events.formats.tables.csv import Csv
from eftlearn.events.formats.tables.npz import Npz
from eftlearn.events.formats.tables.parquet import Parquet
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Source
from eftlearn.events.text import encoding_of

HDF5_SIGNATURE = b"\x89HDF"
# These are read by jumping about in the file, which compression does not allow.
_BINARY_FORMATS = {HDF5_SIGNATURE: "HDF5", b"root\x00": "ROOT", b"PAR1": "Parquet", b"PK\x03\x04": "NPZ"}
_UNSUPPORTED_FORMATS = {b"\xd0\xcf\x11\xe0": "an Excel file", b"\x80": "a pickle file"}
_TAR_SIGNATURES = (b"ustar\x00", b"ustar ")
_TAR_SIGNATURE_OFFSET = 257
_LHE_TAG = "<LesHouchesEvents"
_BYTES_JUDGED = 2**16  # a generator's banner may come before the line that names the format


def open_source(path: Path, options: ReadOptions) -> Source:
    """The reader for the file's format. A file that is nothing else is taken for a text table."""
    with open_bytes(path) as stream:
        start = stream.read(_BYTES_JUDGED)
    if not start.strip():
        raise EftlearnError("is empty. Copy or generate it again.")

    binary_format = _format_by_signature(start, _BINARY_FORMATS) or compression_of(start)
    if binary_format:
        if compression := file_compression(path):
            raise EftlearnError(f"is {binary_format} inside {compression} compression. Decompress it first.")
        return _binary_source(path, options, binary_format)
    if start.startswith(_TAR_SIGNATURES, _TAR_SIGNATURE_OFFSET):
        raise EftlearnError("is a tar archive. Unpack it, and give the files in it.")
    return _text_source(path, options, start)


def _format_by_signature(start: bytes, formats: Mapping[bytes, str]) -> str | None:
    for signature, name in formats.items():
        if start.startswith(signature):
            return name
    return None


def _binary_source(path: Path, options: ReadOptions, binary_format: str) -> Source:
    if binary_format == "HDF5":
        with read_hdf5(path) as file:
            is_madminer = "benchmarks" in file
        return MadMiner(path, options) if is_madminer else Native(path, options)
    if binary_format == "ROOT":
        return open_root(path, options)
    if binary_format == "Parquet":
        return Parquet(path, options)
    return Npz(path, options)


def _text_source(path: Path, options: ReadOptions, start: bytes) -> Source:
    text = start.decode(encoding_of(start), "replace")
    if _LHE_TAG.encode() in start:
        return Lhe(path, options)
    if _LHE_TAG in text:
        raise EftlearnError("is an LHE file in UTF-16 or UTF-32. Save it as UTF-8.")

    if listing := LISTING.search(start):
        return HepMC(path, options, listing["kind"])
    if text.lstrip().startswith("HepMC::"):
        raise EftlearnError(
            "is a HepMC file that lacks its line START_EVENT_LISTING in ASCII. Copy or generate it again."
        )

    unsupported = _format_by_signature(start, _UNSUPPORTED_FORMATS)
    if unsupported or "\x00" in text:
        what = unsupported or "not a known format"
        raise EftlearnError(f"is {what}. Give LHE, HepMC, ROOT, MadMiner HDF5, Parquet, CSV or NPZ.")
    return Csv(path, options)
