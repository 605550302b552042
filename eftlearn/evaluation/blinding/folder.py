"""The folder `frozen` of a blind evaluation. It holds no data, but for a digest of those of the open channels.

record.json               the fingerprint, the snapshot, and each fold's histograms
model_K.h5                the networks of the K-th channel of the record
responses_K_FOLD.h5       its learned responses to nuisances
bins/                     the bins of every result
unblinded                 is there once the data of all channels have been evaluated with this folder
"""

import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from eftlearn.common.storage import read_json, write_text
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.blinding.snapshot import ChannelSnapshot, Snapshot, digest_of_json, digest_of_model
from eftlearn.evaluation.records import FrozenFunctions, Learned, Region
from eftlearn.evaluation.systematics import Responses
from eftlearn.inference.baselines import Histogram
from eftlearn.inference.likelihood.frozen import fingerprint as fingerprint_of_bins
from eftlearn.models.loading import load_model
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.runs.records import to_json

RECORD_FILE = "record.json"
BINS = "bins"
UNBLINDED_FILE = "unblinded"
_VERSION = 1


@dataclass(frozen=True, eq=False)
class FrozenFolder:
    """One that is complete, and whose content has its fingerprint.

    Attributes:
        functions: By channel, the record of each fold's histograms and responses.
        seen_before: The fingerprint of an earlier analysis in its place, whose data had been unblinded.
    """

    path: Path
    fingerprint: str
    snapshot: Snapshot
    functions: dict[str, Any]
    seen_before: str | None

    @classmethod
    def write(
        cls, path: Path, snapshot: Snapshot, regions: Mapping[str, Region], seen_before: str | None
    ) -> "FrozenFolder":
        """Add the networks and the record to a folder that has its bins."""
        functions = {}
        for number, name in enumerate(snapshot.channels):
            learned = regions[name].learned
            if learned:
                functions[name] = _save_functions(path, number, learned)
        fingerprint = _fingerprint(path, snapshot, functions)
        record = {"fingerprint": fingerprint, **asdict(snapshot), "functions": functions, "seen_before": seen_before}
        write_text(path / RECORD_FILE, json.dumps({"version": _VERSION, **record}, indent=1))
        return cls(path, fingerprint, snapshot, functions, seen_before)

    @classmethod
    def open(cls, path: Path) -> "FrozenFolder":
        keys = ["fingerprint", "code", "settings", "channels", "functions", "seen_before"]
        record = read_json(path / RECORD_FILE, _VERSION, keys)
        try:
            channels = {name: ChannelSnapshot(**entry) for name, entry in record["channels"].items()}
        except (TypeError, AttributeError):
            raise _altered(path) from None
        snapshot = Snapshot(record["code"], record["settings"], channels)
        if _fingerprint(path, snapshot, record["functions"]) != record["fingerprint"]:
            raise _altered(path)
        return cls(path, record["fingerprint"], snapshot, record["functions"], record["seen_before"])

    def model(self, channel: str, trust: bool) -> RatioModel:
        return self._load(f"model_{self._number(channel)}.h5", self.snapshot.channels[channel].networks, trust)

    def functions_of(self, channel: str, trust: bool) -> FrozenFunctions:
        entry = self.functions[channel]
        histograms = [{name: _histogram(one) for name, one in fold.items()} for fold in entry["histograms"]]
        responses = []
        for fold, one in enumerate(entry["responses"]):
            model = self._load(f"responses_{self._number(channel)}_{fold}.h5", one["networks"], trust)
            responses.append(Responses(cast(NuisanceClassifier, model), one["sizes"]))
        return FrozenFunctions(histograms, responses)

    def _number(self, channel: str) -> int:
        return list(self.snapshot.channels).index(channel)

    def _load(self, file: str, digest: str | None, trust: bool) -> RatioModel:
        model = load_model(self.path / file, trust)
        if digest_of_model(model) != digest:
            raise _altered(self.path)
        return model


def _save_functions(path: Path, number: int, learned: Learned) -> dict[str, Any]:
    """Write a channel's models. Returns the record of its histograms and responses."""
    responses = [cast(Responses, scorer.responses) for scorer in learned.scorers if scorer.responses]
    # A class that another program cannot import matters only if the model changes, and loading then says so.
    with warnings.catch_warnings(action="ignore", category=EftlearnWarning):
        learned.model.save(path / f"model_{number}.h5")
        for fold, one in enumerate(responses):
            one.model.save(path / f"responses_{number}_{fold}.h5")
    return {
        "histograms": to_json([scorer.histograms for scorer in learned.scorers]),
        "responses": [{"networks": digest_of_model(one.model), "sizes": dict(one.sizes)} for one in responses],
    }


def _histogram(record: Mapping[str, Any]) -> Histogram:
    return Histogram(record["observable"], np.array(record["edges"], float), np.array(record["terms"], float))


def _fingerprint(path: Path, snapshot: Snapshot, functions: Mapping[str, Any]) -> str:
    """Of the settings, the simulation, the networks and the bins. Neither the data nor the release enter."""
    channels = {name: {**asdict(channel), "data": None} for name, channel in snapshot.channels.items()}
    return digest_of_json([snapshot.settings, channels, functions, fingerprint_of_bins(path / BINS)])


def _altered(path: Path) -> EftlearnError:
    return EftlearnError(
        f"{path}: no longer has the content of its fingerprint. Restore it from a copy, make the blind evaluation "
        "again, or set frozen=false to do without it."
    )
