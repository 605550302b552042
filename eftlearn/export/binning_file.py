"""`bins.h5`: the binning of each channel of an evaluation. It holds the model files that it needs, and no code."""

import json
import tempfile
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch

from eftlearn.common.storage import PathLike, create_hdf5, open_hdf5
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.export.binning import Binning, UpperCut
from eftlearn.export.inputs import InputRanges
from eftlearn.models.file import MODEL_FILE
from eftlearn.models.loading import load_model
from eftlearn.models.ratio import RatioModel

BINS_FILE = "bins.h5"
_KIND = "bins"
# Version 1 dealt new events to the folds in turn, and its exports hold data that were dealt so. Version 2 had no ranges
# of the inputs, and no cut.
_VERSION = 3
_RANGE_ARRAYS = ("lowest", "highest", "examples")
Trust = bool | Collection[Any]


def save_binnings(path: PathLike, binnings: Mapping[str, Binning]) -> None:
    header = {
        name: {"kind": one.kind, "n_folds": one.n_folds, "events": one.events, "axes": one.axes, "cut": one.cut}
        for name, one in binnings.items()
    }
    with create_hdf5(path, _KIND, _VERSION) as file:
        _store(file, "header", np.frombuffer(json.dumps(header).encode(), np.uint8))
        for number, binning in enumerate(binnings.values()):
            _save_channel(file.create_group(str(number)), binning)


def _save_channel(group: h5py.Group, binning: Binning) -> None:
    for name, array in binning.arrays.items():
        _store(group, f"arrays/{name}", array)
    if binning.ranges:
        for name in _RANGE_ARRAYS:
            _store(group, f"ranges/{name}", getattr(binning.ranges, name))
    for k, model in enumerate([binning.model, *binning.responses] if binning.model else ()):
        with _scratch_file() as scratch, warnings.catch_warnings(action="ignore", category=EftlearnWarning):
            model.save(scratch)  # it warns of code that cannot be imported, and so does opening it
            _store(group, f"models/{k}", np.fromfile(scratch, np.uint8))


def load_binning(path: PathLike, channel: str | None = None, trust: Trust = False) -> Binning:
    """A function from observables to the exported bins of a `channel`, by default the first.

    Args:
        path: `bins.h5`, or the output of an evaluation that holds it.
        trust: As for `load_model`.
    """
    path = Path(path, BINS_FILE) if Path(path).is_dir() else Path(path)
    if not path.exists():
        raise EftlearnError(f"{path}: no such file. The bins are chosen by evaluate.py: give the out_dir of that.")
    with open_hdf5(path, _KIND, _VERSION) as file:
        header = json.loads(file["header"][:].tobytes())
        channel = channel or next(iter(header))
        if channel not in header:
            raise EftlearnError(f"{path}: has no channel {channel}. Use one of: {', '.join(header)}.")
        binning = _load_channel(file[str(list(header).index(channel))], header[channel], trust, path)
        return replace(binning, dealt_in_turn=int(file.attrs["version"]) == 1)


def _load_channel(group: h5py.Group, header: dict[str, Any], trust: Trust, path: Path) -> Binning:
    models = [_model(group["models"][str(k)][:], trust, path) for k in range(len(group.get("models", ())))]
    cut = header.pop("cut", None)
    binning = Binning(
        **header,
        arrays={name: array[:] for name, array in group["arrays"].items()},
        model=models[0] if models else None,
        responses=models[1:],
        cut=UpperCut(*cut) if cut else None,
    )
    if "ranges" not in group:
        return binning
    return replace(binning, ranges=InputRanges(binning.inputs, *(group["ranges"][name][:] for name in _RANGE_ARRAYS)))


def model_or_binning(path: PathLike, channel: str | None, trust: Trust) -> RatioModel | Binning:
    """A command's argument: bins if it names their file, a channel or a folder without a model, or else a model."""
    path = Path(path)
    only_bins = (path / BINS_FILE).is_file() and not (path / MODEL_FILE).exists()
    if channel or only_bins or _is_bins_file(path):
        return load_binning(path, channel, trust)
    return load_model(path, trust)


def binning_beside(folder: PathLike, model: RatioModel, trust: Trust) -> Binning | None:
    """The bins in a run directory, if they are for its model and need nothing more of the events."""
    path = Path(folder, BINS_FILE)
    if not path.is_file():
        return None
    try:
        binning = load_binning(path, None, trust)
        if binning.model is None or not _same_parameters(model, binning.model):
            raise EftlearnError(f"{path}: is for another model. Evaluate this run again.")
        more = binning.observables[len(model.observables) :]
        if more:
            raise EftlearnError(f"{path}: needs {', '.join(more)} too. Give that file in place of the run directory.")
    except EftlearnError as error:
        warnings.warn(f"No bins are written. {error}", EftlearnWarning, stacklevel=2)
        return None
    return binning


def _same_parameters(model: RatioModel, other: RatioModel) -> bool:
    ours = model.state_dict()
    theirs = other.state_dict()
    return ours.keys() == theirs.keys() and all(torch.equal(ours[key], theirs[key]) for key in ours)


def _is_bins_file(path: Path) -> bool:
    try:
        with open_hdf5(path, _KIND, _VERSION):
            return True
    except EftlearnError:
        return path.name == BINS_FILE


def _store(group: h5py.Group, name: str, array: np.ndarray) -> None:
    group.create_dataset(name, data=array, fletcher32=bool(array.size))  # an empty array can have no checksum


def _model(content: np.ndarray, trust: Trust, path: Path) -> RatioModel:
    with _scratch_file() as scratch:
        content.tofile(scratch)
        try:
            return load_model(scratch, trust)
        except EftlearnError as error:
            raise EftlearnError(str(error).replace(str(scratch), str(path))) from None


@contextmanager
def _scratch_file() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, MODEL_FILE)
