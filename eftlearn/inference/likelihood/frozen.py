"""Bins that are kept in a folder, so that a later analysis of the data uses exactly those of the blind one.

Each set of bins is a file of plain arrays, named by a hash of the result that it serves. Workers in other processes can
so add to the folder without a word to each other. The bins take the ratio, the responses and the histograms as inputs,
and whoever freezes the bins must freeze those too.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.storage import PathLike, check_version, write_bytes
from eftlearn.errors import EftlearnError
from eftlearn.inference.likelihood.binning.bins import (
    Bins,
    ClusterCells,
    Features,
    GridCells,
    OneCell,
    PatchedRatio,
    Placement,
    RatioSource,
)
from eftlearn.inference.likelihood.binning.clusters import Clusters
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.target import Target

NOT_FROZEN = "The bins of this result were not among the frozen ones, and have been chosen now."
_VERSION = 1
_DIGITS = 6  # of the numbers in a file's name, such as a direction, which another machine may round otherwise


@dataclass(frozen=True)
class BinFolder:
    """Where bins are written as they are chosen or, if they are `frozen`, read instead.

    Attributes:
        luminosity: That of the first channel in the analysis itself. Bins are named by their multiple of it, so they
            still serve after the luminosity has been measured better.
    """

    path: Path
    frozen: bool
    luminosity: float

    def __post_init__(self) -> None:
        if self.frozen and not any(self.path.glob("*.npz")):
            raise EftlearnError(f"{self.path}: holds no frozen bins. Make the blind evaluation first.")

    def file_for(self, purpose: str, target: Target, channels: Mapping[str, Channel]) -> Path:
        """For the result with this `purpose`, in channels with their cuts and maps.

        An analysis that was frozen without any nuisance keeps those bins if it gains some.
        """
        has_nuisances = any(channel.events.nuisances for channel in channels.values())
        file = self._file(purpose, target, channels, has_nuisances)
        if self.frozen and not file.exists():
            return self._file(purpose, target, channels, has_nuisances=False)
        return file

    def _file(self, purpose: str, target: Target, channels: Mapping[str, Channel], has_nuisances: bool) -> Path:
        first = next(iter(channels.values()))
        about = {
            "purpose": purpose,
            "linear": target.linear,
            "luminosity": _rounded(first.events.luminosity / self.luminosity),
            "systematics": has_nuisances,
            "channels": {name: _described(channel, target) for name, channel in channels.items()},
        }
        return self.path / f"{hashlib.sha256(json.dumps(about, sort_keys=True).encode()).hexdigest()[:16]}.npz"


def fingerprint(folder: PathLike) -> str:
    """A hash of all the bins in a folder."""
    digest = hashlib.sha256()
    for path in sorted(Path(folder).glob("*.npz")):
        for name, array in sorted(_arrays_in(path).items()):
            digest.update(f"{path.name} {name} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def save_bins(path: Path, bins: Mapping[str, Bins]) -> None:
    """Those of each channel."""
    header: dict[str, Any] = {"version": _VERSION, "channels": {}}
    arrays: dict[str, Any] = {}
    for number, (name, own) in enumerate(bins.items()):
        header["channels"][name] = _rule_of(own)
        arrays |= {f"{number}_{key}": array for key, array in _arrays_of(own).items()}
    content = io.BytesIO()
    np.savez(content, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_bytes(path, content.getvalue())


def load_bins(path: Path, target: Target, channels: Mapping[str, Channel]) -> dict[str, Placement]:
    """The bins of each channel, and where its present events lie in them."""
    arrays = _arrays_in(path)
    header = json.loads(arrays["header"].tobytes())
    check_version(path, header["version"], _VERSION)
    placements = {}
    for number, (name, rule) in enumerate(header["channels"].items()):
        channel = channels[name]
        own = {key.removeprefix(f"{number}_"): array for key, array in arrays.items() if key.startswith(f"{number}_")}
        bins = Bins(channel, _cells(rule, own, channel.unmapped(target), channel), own["labels"])
        placements[name] = Placement.of(bins)
        if np.any(np.bincount(placements[name].event_bins, channel.sm, bins.size) <= 0):
            raise EftlearnError(
                f"{path}: the simulation now has no positive SM yield in one of these frozen bins. Use the events of "
                "the blind evaluation, or freeze the bins again."
            )
    return placements


def _described(channel: Channel, target: Target) -> dict[str, Any]:
    axes = channel.unmapped(target).axes
    return {
        "axes": [{name: _rounded(value) for name, value in axis.items()} for axis in axes.values()],
        "cuts": [(cut.observable, _rounded(cut.upper), cut.clipping) for cut in channel.cuts],
    }


def _rounded(number: float) -> str:
    return f"{number:.{_DIGITS}g}"


def _rule_of(bins: Bins) -> dict[str, Any]:
    """All but the arrays."""
    if isinstance(bins.cells, GridCells):
        return {"cells": "grid", "edges": {name: list(map(float, edges)) for name, edges in bins.cells.edges.items()}}
    if isinstance(bins.cells, OneCell):
        return {"cells": "one"}
    source = bins.cells.features.source
    rule = {"cells": "clusters", "observables": bins.cells.features.observables, "histogram": source.histogram}
    if isinstance(source, PatchedRatio):
        return rule | {"patch": [*source.patch.target.axes, source.patch.histogram]}
    return rule


def _arrays_of(bins: Bins) -> dict[str, np.ndarray]:
    arrays = {"labels": bins.labels}
    if isinstance(bins.cells, ClusterCells):
        clusters = bins.cells.clusters
        arrays["monomials"] = bins.cells.features.monomials
        arrays |= {"mean": clusters.mean, "matrix": clusters.matrix, "centres": clusters.centres}
    return arrays


def _cells(
    rule: dict[str, Any], arrays: dict[str, np.ndarray], target: Target, channel: Channel
) -> ClusterCells | GridCells | OneCell:
    """The inverse of `_rule_of` and `_arrays_of`, for an unmapped target."""
    if rule["cells"] == "grid":
        return GridCells(rule["edges"])
    if rule["cells"] == "one":
        return OneCell()
    basis = channel.events.basis
    source = RatioSource(target, basis, rule["histogram"])
    if "patch" in rule:
        coefficient, histogram = rule["patch"]
        source = PatchedRatio(target, basis, patch=RatioSource(target.alone(coefficient), basis, histogram))
    features = Features(source, arrays["monomials"], rule["observables"])
    return ClusterCells(features, Clusters(arrays["mean"], arrays["matrix"], arrays["centres"]))


def _arrays_in(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            return {"header": file["header"], **file}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise EftlearnError(f"{path}: not a readable file of frozen bins ({error}). Restore it from a copy.") from error
