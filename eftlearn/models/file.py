"""The model file: HDF5 with a JSON description of the model and one checksummed array for each tensor."""

import json
from typing import Any

import numpy as np
import torch

from eftlearn.storage import PathLike, create_hdf5

MODEL_FILE = "model.h5"
KIND = "model"
VERSION = 1


def save_model(model: torch.nn.Module, path: PathLike) -> None:
    header = json.dumps({"model": _describe(model), "metadata": model.metadata}).encode()
    with create_hdf5(path, KIND, VERSION) as file:
        file.create_dataset("header", data=np.frombuffer(header, np.uint8), fletcher32=True)
        for name, tensor in model.state_dict().items():
            file.create_dataset(f"state/{name}", data=tensor.cpu().numpy(), chunks=tuple(tensor.shape), fletcher32=True)


def _describe(model: Any) -> dict[str, Any]:
    return {"kind": model.kind, "spec": model.spec, "parts": [_describe(part) for part in model.parts]}
