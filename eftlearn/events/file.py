"""The event file: HDF5 with checksums. Names stand in a JSON header, so any text can be a name."""

import json
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from eftlearn.storage import PathLike, create_hdf5, open_hdf5, require_memory

KIND = "events"
VERSION = 1
_GROUPS = ("observables", "variations")
_OPTIONAL = ("exact", "process")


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
        for name in _OPTIONAL:
            if fields[name] is not None:
                _store(file, name, fields[name])
        for group in _GROUPS:
            for position, column in enumerate(fields[group].values()):
                _store(file, f"{group}/{position}", column)


def read(path: PathLike, rows: slice = slice(None)) -> dict[str, Any]:
    """The fields of an `EventSample`, for all events or for some rows."""
    with open_hdf5(path, KIND, VERSION) as file:
        header = json.loads(file["header"][:].tobytes())
        n_rows, n_terms = len(range(len(file["terms"]))[rows]), file["terms"].shape[1]
        n_columns = n_terms * (1 + ("exact" in file)) + sum(len(header[group]) for group in _GROUPS)
        require_memory(8 * n_rows * n_columns, f"{path}: opening {n_rows} events", "Use a machine with more.")
        return {
            "coefficients": tuple(header["coefficients"]),
            "metadata": header["metadata"],
            "terms": file["terms"][rows],
            **{name: file[name][rows] if name in file else None for name in _OPTIONAL},
            **({"processes": tuple(header["processes"])} if "processes" in header else {}),
            **{group: {name: file[f"{group}/{i}"][rows] for i, name in enumerate(header[group])} for group in _GROUPS},
        }


def _store(file: h5py.File, name: str, array: np.ndarray) -> None:
    if array.size == 0:
        file[name] = array
        return
    rows = min(len(array), max(1, 65536 * len(array) // array.size))
    file.create_dataset(name, data=array, chunks=(rows, *array.shape[1:]), fletcher32=True)
