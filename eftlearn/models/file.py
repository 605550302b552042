"""The model file: HDF5 with a JSON description of the model and one checksummed array for each tensor.

It holds no code. A user's own class or network is recorded by name, as a `_target_`.
"""

import json
import warnings
from typing import Any

import numpy as np
import torch

from eftlearn.common.storage import PathLike, create_hdf5
from eftlearn.common.targets import TARGET, as_data, targets_in
from eftlearn.errors import EftlearnWarning

MODEL_FILE = "model.h5"
KIND = "model"
VERSION = 2  # version 1 has the same layout, without the power-law classifier


def save_model(model: torch.nn.Module, path: PathLike) -> None:
    description = _describe(model)
    header = json.dumps({"model": description, "metadata": model.metadata}).encode()
    with create_hdf5(path, KIND, VERSION) as file:
        file.create_dataset("header", data=np.frombuffer(header, np.uint8), fletcher32=True)
        for name, tensor in model.state_dict().items():
            array = np.atleast_1d(tensor.cpu().numpy())  # HDF5 has no checksum for a scalar or an empty array
            checksum = {"chunks": array.shape, "fletcher32": True} if array.size else {}
            file.create_dataset(f"state/{name}", data=array, **checksum)
    names = {entry[TARGET] for entry in targets_in(description)}
    local = sorted(name for name in names if not is_importable(name))
    if local:
        warnings.warn(
            f"{path}: holds the weights but not the code of {', '.join(local)}, which another program cannot import. "
            "To open it, define the same again and pass it, as in load_model(path, trust=[MyNetwork]). "
            "The commands need a class or function that lies in a module.",
            EftlearnWarning,
            stacklevel=3,
        )


def is_importable(name: str) -> bool:
    """False for what a notebook, a script or a function defined, and for a ready-made object."""
    return "<" not in name and not name.startswith("__main__.")


def _describe(model: Any) -> dict[str, Any]:
    built_in = type(model).__module__.startswith("eftlearn.models.")
    return {
        "kind": model.kind if built_in else as_data(type(model)),
        "spec": as_data(model.spec),
        "parts": [_describe(part) for part in model.parts],
    }
