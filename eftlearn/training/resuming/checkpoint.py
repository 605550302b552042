"""The resume checkpoint: nested plain data and tensors in HDF5, with checksums and no pickle."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch

from eftlearn.common.storage import create_hdf5, open_hdf5

CHECKPOINT_FILE = "resume.h5"
KIND = "checkpoint"
VERSION = 2


class UnsavableState(TypeError):
    """Names a type that only pickle could save."""


def save_checkpoint(state: dict[str, Any], path: Path) -> None:
    with create_hdf5(path, KIND, VERSION) as file:
        header = json.dumps(_pack(state, file)).encode()
        file.create_dataset("header", data=np.frombuffer(header, np.uint8), fletcher32=True)


def load_checkpoint(path: Path) -> dict[str, Any]:
    with open_hdf5(path, KIND, VERSION) as file:
        state = _unpack(json.loads(file["header"][:].tobytes()), file)
        return _from_version_1(state) if file.attrs["version"] == 1 else state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """It held lists of the built-in networks' layers, and the optimiser's state without its parameter groups."""

    def by_name(layers: list[torch.Tensor]) -> dict[str, torch.Tensor]:
        return {f"networks.layers.{i}": layer for i, layer in enumerate(layers)}

    return state | {
        "model": by_name(state["layers"]),
        "best": by_name(state["best"]),
        "optimiser": {"state": state["optimiser"]},
        "stopped": False,
    }


def _pack(value: Any, file: h5py.File) -> Any:
    """JSON data, in which each array stands as the name of its dataset in the file."""
    if isinstance(value, np.ndarray):
        return {**_store(value, file), "numpy": True, "fortran": bool(np.isfortran(value))}
    if isinstance(value, torch.Tensor):
        # The layout decides the order of a matrix product's sums, and so its rounding. A Q of QR is column-major.
        return {**_store(value.numpy(force=True), file), "strides": torch.empty_like(value, device="meta").stride()}
    if isinstance(value, dict):  # as pairs, since JSON would turn integer keys into text
        return {"items": [[_pack(key, file), _pack(item, file)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        items = [_pack(item, file) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.generic):
        return value.item()
    raise UnsavableState(type(value).__name__)


def _store(array: np.ndarray, file: h5py.File) -> dict[str, Any]:
    name = str(len(file))
    checksum = {"chunks": (array.size,), "fletcher32": True} if array.size else {}
    file.create_dataset(name, data=array.ravel(), **checksum)
    return {"tensor": name, "shape": list(array.shape)}


def _unpack(value: Any, file: h5py.File) -> Any:
    if isinstance(value, list):
        return [_unpack(item, file) for item in value]
    if not isinstance(value, dict):
        return value
    if "tensor" in value:
        return _restore(value, file)
    if "tuple" in value:
        return tuple(_unpack(value["tuple"], file))
    return {_unpack(key, file): _unpack(item, file) for key, item in value["items"]}


def _restore(entry: dict[str, Any], file: h5py.File) -> np.ndarray | torch.Tensor:
    """An array or a tensor, in the layout that it had."""
    array = file[entry["tensor"]][:].reshape(entry["shape"])
    if entry.get("numpy"):
        return np.asfortranarray(array) if entry.get("fortran") else array
    tensor = torch.tensor(array)
    return tensor.new_empty_strided(tensor.shape, entry.get("strides", tensor.stride())).copy_(tensor)
