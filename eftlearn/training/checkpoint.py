"""The resume checkpoint: nested plain data and tensors in HDF5, with checksums and no pickle."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch

from eftlearn.storage import create_hdf5, open_hdf5

CHECKPOINT_FILE = "resume.h5"
KIND = "checkpoint"
VERSION = 1


def save_checkpoint(state: dict[str, Any], path: Path) -> None:
    with create_hdf5(path, KIND, VERSION) as file:
        header = json.dumps(_pack(state, file)).encode()
        file.create_dataset("header", data=np.frombuffer(header, np.uint8), fletcher32=True)


def load_checkpoint(path: Path) -> dict[str, Any]:
    with open_hdf5(path, KIND, VERSION) as file:
        return _unpack(json.loads(file["header"][:].tobytes()), file)


def _pack(value: Any, file: h5py.File) -> Any:
    if isinstance(value, torch.Tensor):
        name, flat = str(len(file)), value.detach().cpu().numpy().ravel()
        file.create_dataset(name, data=flat, chunks=flat.shape, fletcher32=True)
        return {"tensor": name, "shape": list(value.shape)}
    if isinstance(value, dict):  # as pairs, since JSON would turn integer keys into text
        return {"items": [[key, _pack(item, file)] for key, item in value.items()]}
    return [_pack(item, file) for item in value] if isinstance(value, list) else value


def _unpack(value: Any, file: h5py.File) -> Any:
    if isinstance(value, dict) and "tensor" in value:
        return torch.tensor(file[value["tensor"]][:]).reshape(value["shape"])
    if isinstance(value, dict):
        return {key: _unpack(item, file) for key, item in value["items"]}
    return [_unpack(item, file) for item in value] if isinstance(value, list) else value
