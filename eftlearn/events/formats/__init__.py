"""One reader for each format, chosen by the file's content."""

from pathlib import Path

import h5py

from eftlearn.errors import EftlearnError
from eftlearn.events.compression import compression_of, file_compression, open_bytes
from eftlearn.events.formats import madminer, native
from eftlearn.events.formats.hepmc.events import LISTING
from eftlearn.events.formats.hepmc.source import HepMC
from eftlearn.events.formats.lhe.source import Lhe
from eftlearn.events.formats.root.files import open_root
from eftlearn.events.formats.tables.binary import Npz, Parquet
from eftlearn.events.formats.tables.csv import Csv
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Source
from eftlearn.events.text import encoding_of

# These are read by jumping about in the file, which compression does not allow.
_BINARY = {b"\x89HDF": "HDF5", b"root\x00": "ROOT", b"PAR1": "Parquet", b"PK\x03\x04": "NPZ"}
_UNSUPPORTED = {b"\xd0\xcf\x11\xe0": "an Excel file", b"\x80": "a pickle file"}


def open_source(path: Path, options: ReadOptions) -> Source:
    with open_bytes(path) as stream:
        start = stream.read(65536)
    if not start.strip():
        raise EftlearnError("is empty. Copy or generate it again.")
    binary = next((name for mark, name in _BINARY.items() if start.startswith(mark)), None)
    if inner := binary or compression_of(start):
        if outer := file_compression(path):
            raise EftlearnError(f"is {inner} inside {outer} compression. Decompress it first.")
        return _binary_source(path, options, inner)
    if start[257:263] in (b"ustar\x00", b"ustar "):
        raise EftlearnError("is a tar archive. Unpack it, and give the files in it.")
    if b"<LesHouchesEvents" in start:
        return Lhe(path, options)
    text = start.decode(encoding_of(start), "replace")
    if "<LesHouchesEvents" in text:
        raise EftlearnError("is an LHE file in UTF-16 or UTF-32. Save it as UTF-8.")
    if listing := LISTING.search(start):
        return HepMC(path, options, listing[1])
    if text.lstrip().startswith("HepMC::"):
        raise EftlearnError(
            "is a HepMC file that lacks its line START_EVENT_LISTING in ASCII. Copy or generate it again."
        )
    if "\x00" in text or start.startswith(tuple(_UNSUPPORTED)):
        kind = next((name for mark, name in _UNSUPPORTED.items() if start.startswith(mark)), "not a known format")
        raise EftlearnError(f"is {kind}. Give LHE, HepMC, ROOT, MadMiner HDF5, Parquet, CSV or NPZ.")
    return Csv(path, options)


def _binary_source(path: Path, options: ReadOptions, name: str) -> Source:
    if name == "HDF5":
        with h5py.File(path, "r", locking=False) as file:
            kind = madminer.MadMiner if "benchmarks" in file else native.Native
        return kind(path, options)
    if name == "ROOT":
        return open_root(path, options)
    return Parquet(path, options) if name == "Parquet" else Npz(path, options)
