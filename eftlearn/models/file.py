"""The model file: HDF5 with a JSON description of the model and one checksummed array for each tensor."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eftlearn.errors import EftlearnError
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.quadratic import QuadraticClassifier
from eftlearn.models.ratio import Average, RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.models.staged import Assembled, MixedAngle, PairClassifier
from eftlearn.storage import PathLike, create_hdf5, open_hdf5

MODEL_FILE = "model.h5"
KIND = "model"
VERSION = 1

_CLASSES: dict[str, Any] = {
    cls.kind: cls
    for cls in (
        QuadraticClassifier,
        SimpleClassifier,
        Average,
        PairClassifier,
        MixedAngle,
        Assembled,
        NuisanceClassifier,
    )
}


def save_model(model: RatioModel, path: PathLike) -> None:
    header = json.dumps({"model": _describe(model), "metadata": model.metadata}).encode()
    with create_hdf5(path, KIND, VERSION) as file:
        file.create_dataset("header", data=np.frombuffer(header, np.uint8), fletcher32=True)
        for name, tensor in model.state_dict().items():
            file.create_dataset(f"state/{name}", data=tensor.cpu().numpy(), chunks=tuple(tensor.shape), fletcher32=True)


def load_model(path: PathLike) -> RatioModel:
    """Open a model file, or the one in a run directory."""
    path = Path(path)
    if path.is_dir():
        path /= MODEL_FILE
        if not path.exists():
            raise EftlearnError(
                f"{path.parent}: holds no {MODEL_FILE}. Give the directory of a finished run; "
                "an interrupted one resumes with the command that started it."
            )
    with open_hdf5(path, KIND, VERSION) as file, torch.random.fork_rng(devices=[]):
        header = json.loads(file["header"][:].tobytes())
        model = _build(header["model"])
        model.metadata = header["metadata"]
        model.load_state_dict({name: torch.from_numpy(array[:]) for name, array in file["state"].items()})
    return model.eval()


def _describe(model: Any) -> dict[str, Any]:
    return {"kind": model.kind, "spec": model.spec, "parts": [_describe(part) for part in model.parts]}


def _build(description: dict[str, Any]) -> RatioModel:
    parts = {"parts": [_build(part) for part in description["parts"]]} if description["parts"] else {}
    return _CLASSES[description["kind"]](**description["spec"], **parts)
