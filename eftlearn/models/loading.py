"""Rebuilding a model from its file."""

import json
from pathlib import Path
from typing import Any

import torch

from eftlearn.errors import EftlearnError
from eftlearn.models.file import KIND, MODEL_FILE, VERSION
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.quadratic import QuadraticClassifier
from eftlearn.models.ratio import Average, RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.models.staged import Assembled, MixedAngle, PairClassifier
from eftlearn.storage import PathLike, open_hdf5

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


def _build(description: dict[str, Any]) -> RatioModel:
    parts = {"parts": [_build(part) for part in description["parts"]]} if description["parts"] else {}
    return _CLASSES[description["kind"]](**description["spec"], **parts)
