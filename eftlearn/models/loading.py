"""Rebuilding a model from its file."""

import json
import sys
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

import torch

from eftlearn.common.storage import PathLike, open_hdf5
from eftlearn.common.targets import TARGET, call, import_target, name_of, resolve, targets_in, unbound
from eftlearn.errors import EftlearnError
from eftlearn.models.file import KIND, MODEL_FILE, VERSION, is_importable
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.power_law import PowerLawClassifier
from eftlearn.models.quadratic import QuadraticClassifier
from eftlearn.models.ratio import Average, RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.models.staged import Assembled, MixedAngle, PairClassifier
from eftlearn.models.torch_state import standard_torch

_CLASSES: dict[str, Any] = {
    cls.kind: cls
    for cls in (
        QuadraticClassifier,
        PowerLawClassifier,
        SimpleClassifier,
        Average,
        PairClassifier,
        MixedAngle,
        Assembled,
        NuisanceClassifier,
    )
}


@standard_torch()
def load_model(path: PathLike, trust: bool | Collection[Any] = False) -> RatioModel:
    """Open a model file, or the one in a run directory.

    Args:
        trust: A model with a user's own network or class names code that is not in the file, and is refused by
            default. True imports whatever it names. A list allows only its entries: dotted paths, which are imported,
            or the classes, functions and modules themselves, which is how those of a notebook are supplied.

    >>> import tempfile, eftlearn
    >>> events = eftlearn.zw.generate(1000)
    >>> model = eftlearn.train(events, recipe={"steps": 2}, progress=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/model.h5")
    ...     eftlearn.load_model(folder).coefficients
    ('G_phi', 'G_W')
    """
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
        state = {name: torch.from_numpy(array[:]) for name, array in file["state"].items()}
        names = _supply_targets(header["model"], trust, path)
        try:
            model = _build(header["model"])
            model.load_state_dict(state)
        except (RuntimeError, EftlearnError) as error:
            if not names:
                raise
            raise EftlearnError(
                f"{path}: does not fit the present code of {', '.join(names)} ({' '.join(str(error).split())}). "
                "Use the code that the model was trained with."
            ) from error
        model.metadata = header["metadata"]
    return model.eval()


def _supply_targets(description: dict[str, Any], trust: Any, path: Path) -> list[str]:
    """Replace each `_target_` by its object, and return their names. Nothing is imported unless all are trusted."""
    listed = _as_list(trust)
    supplied = _objects_among(listed)
    entries = list(targets_in(description))
    names = sorted({str(entry[TARGET]) for entry in entries})
    given = {}
    for name in names:
        matches = [one for one in supplied if name_of(one) == name]
        if any(one is not matches[0] for one in matches):
            raise EftlearnError(f"{path}: several trusted objects are called {name}. Train with named functions.")
        if matches:
            given[name] = matches[0]
        else:
            _require_import(name, trust is True or name in listed, path)
    for entry in entries:
        name = entry[TARGET]
        entry[TARGET] = given[name] if name in given else import_target(name, str(path))
    return names


def _as_list(trust: Any) -> list[Any]:
    """The names and objects that `trust` singles out."""
    if isinstance(trust, list | tuple | set | frozenset):
        return list(trust)
    return [] if trust is True or not trust else [trust]


def _objects_among(listed: list[Any]) -> list[Any]:
    """A file names the function within a `partial`, or the whole of one that binds arguments by position."""
    functions = [unbound(entry) for entry in listed if not isinstance(entry, str)]
    return functions + [entry for entry in listed if isinstance(entry, partial) and entry.args]


def _require_import(name: str, trusted: bool, path: Path) -> None:
    """Refuse a name that cannot be imported, or may not be."""
    if not is_importable(name) and not (trusted and _is_defined_in_main(name)):
        raise EftlearnError(
            f"{path}: was trained with {name}, which cannot be imported. Define the same again and pass it, as in "
            "load_model(path, trust=[MyNetwork]). The commands need a model trained with code in a module."
        )
    if not trusted:
        raise EftlearnError(
            f"{path}: needs {name} to be imported, which runs its code. If you trust it, use "
            "load_model(path, trust=True), or add trust_function=true to evaluate.py or --trust-function to "
            "eftlearn-apply and eftlearn-export."
        )


def _is_defined_in_main(name: str) -> bool:
    return name.startswith("__main__.") and hasattr(sys.modules["__main__"], name.split(".")[1])


def _build(description: dict[str, Any]) -> RatioModel:
    """The untrained model. Its `kind` is the name of a built-in class, or a `_target_` for a user's."""
    parts = {"parts": [_build(part) for part in description["parts"]]} if description["parts"] else {}
    if isinstance(description["kind"], str):
        return _CLASSES[description["kind"]](**description["spec"], **parts)
    spec = dict(description["spec"])
    network = {"network": spec.pop("network")} if "network" in spec else {}  # the classifier resolves this itself
    model = call(resolve(description["kind"] | spec, "model.kind"), "model.kind", **network, **parts)
    model.spec = description["spec"]
    return model
