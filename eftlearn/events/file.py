"""The event file: HDF5 with checksums. Names stand in a JSON header, so any text can be a name."""

import json
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from eftlearn.common.storage import PathLike, create_hdf5, open_hdf5
from eftlearn.common.streaming import allocate_columns, by_blocks, row_blocks

KIND = "events"
VERSION = 1
_GROUPS = ("observables", "variations")


def write(fields: Mapping[str, Any], path: PathLike) -> None:
    """Store the fields of an `EventSample`."""
    header = {
        "coefficients": fields["coefficients"],
        "metadata": fields["metadata"],
        "processes": fields["processes"],
        **{group: list(fields[group]) for group in _GROUPS},
    }
    with create_hdf5(path, KIND, VERSION) as file:
        _store(file, "header", np.frombuffer(json.dumps(header).encode(), np.uint8))
        _store(file, "terms", fields["terms"])
        for name in ("exact", "process", "stratum"):
            if fields[name] is not None:
                _store(file, name, fields[name])
        for group in _GROUPS:
            for position, column in enumerate(fields[group].values()):
                _store(file, f"{group}/{position}", column)


def read(path: PathLike, rows: slice = slice(None)) -> dict[str, Any]:
    """The fields of an `EventSample`, for all events or for a run of them. Checksums are verified on the way."""
    with open_hdf5(path, KIND, VERSION) as file:
        header = json.loads(file["header"][:].tobytes())
        wanted = range(len(file["terms"]))[rows]

        def table(stored: h5py.Dataset) -> np.ndarray:
            return by_blocks(lambda block: stored[_as_slice(wanted[block])], len(wanted), stored.shape[1])

        def columns(group: str) -> dict[str, np.ndarray]:
            found = allocate_columns(len(wanted), header[group])
            for position, column in enumerate(found.values()):
                column[:] = file[f"{group}/{position}"][rows]
            return found

        return {
            "coefficients": tuple(header["coefficients"]),
            "metadata": header["metadata"],
            "terms": table(file["terms"]),
            "exact": table(file["exact"]) if "exact" in file else None,
            "process": file["process"][rows] if "process" in file else None,
            "stratum": file["stratum"][rows] if "stratum" in file else None,
            **({"processes": tuple(header["processes"])} if "processes" in header else {}),
            **{group: columns(group) for group in _GROUPS},
        }


def _as_slice(rows: range) -> slice:
    return slice(rows.start, rows.stop, rows.step)


def _store(file: h5py.File, name: str, array: np.ndarray) -> None:
    if array.size == 0:
        file[name] = array
        return
    rows = min(len(array), max(1, 65536 * len(array) // array.size))
    stored = file.create_dataset(name, array.shape, array.dtype, chunks=(rows, *array.shape[1:]), fletcher32=True)
    for block in row_blocks(len(array), array.size // len(array)):
        stored[block] = array[block]
