"""One reader for each format, chosen by the file's content."""

from pathlib import Path

import h5py

from eftlearn.errors import EftlearnError
from eftlearn.events.formats import columns, csv, lhe, madminer, native, root
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Source
from eftlearn.events.text import encoding_of, open_bytes

_UNSUPPORTED = {
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"\x80": "pickle",
}


def open_source(path: Path, options: ReadOptions) -> Source:
    with open_bytes(path) as stream:
        start = stream.read(65536)
    if not start.strip():
        raise EftlearnError("is empty. Copy or generate it again.")
    if start.startswith(b"\x89HDF"):
        with h5py.File(path, "r", locking=False) as file:
            kind = madminer.MadMiner if "benchmarks" in file else native.Native
        return kind(path, options)
    if start.startswith(b"root\x00"):
        return root.open_root(path, options)
    if start.startswith(b"PAR1"):
        return columns.Parquet(path, options)
    if start.startswith(b"PK\x03\x04"):
        return columns.Npz(path, options)
    if b"<LesHouchesEvents" in start:
        return lhe.Lhe(path, options)
    text = start.decode(encoding_of(start), "replace")
    if "<LesHouchesEvents" in text:
        raise EftlearnError("is an LHE file in UTF-16 or UTF-32. Save it as UTF-8.")
    if text.lstrip().startswith("HepMC::"):
        raise EftlearnError("is a HepMC file. Give the LHE file, or the output of Delphes.")
    if "\x00" in text or start.startswith(tuple(_UNSUPPORTED)):
        kind_name = next(
            (f"a {name} file" for mark, name in _UNSUPPORTED.items() if start.startswith(mark)), "not a known format"
        )
        raise EftlearnError(f"is {kind_name}. Give LHE (plain or gzip), ROOT, MadMiner HDF5, Parquet, CSV or NPZ.")
    return csv.Csv(path, options)
