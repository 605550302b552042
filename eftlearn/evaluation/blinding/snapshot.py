"""What an analysis consists of, in digests, and what has changed between two states of it."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import eftlearn
from eftlearn.common.streaming import row_blocks
from eftlearn.common.targets import as_data
from eftlearn.evaluation.channels.together import OpenChannel
from eftlearn.evaluation.channels.trained import TrainedChannel
from eftlearn.evaluation.records import Region
from eftlearn.events.fingerprints import fingerprints
from eftlearn.events.sample import EventSample
from eftlearn.models.ratio import RatioModel

_DIGITS = 16  # hexadecimal ones: no two analyses share them by chance, and they fit on a slide
# These decide only what is drawn, and so may change after the data have been seen.
_WITHOUT_EFFECT = ("analysis.distributions", "analysis.data_plots", "analysis.learning_curve")


@dataclass(frozen=True)
class ChannelSnapshot:
    """The digests of one channel's `networks`, `simulation` and `data`. A control region has no networks or folds.

    Attributes:
        shifted: That of its shifted events, if it has any and they have been read.
    """

    coefficients: list[str]
    n_folds: int
    networks: str | None
    simulation: str
    data: str | None
    shifted: str | None = None

    @classmethod
    def of(cls, channel: OpenChannel) -> "ChannelSnapshot":
        trained = channel if isinstance(channel, TrainedChannel) else None
        data = None
        if channel.observed is not None:  # in any order of the rows
            data = _digest_of_arrays([np.sort(fingerprints(channel.observed, channel.read_data.needed))])
        return cls(
            coefficients=list(channel.events.coefficients),
            n_folds=len(trained.test_rows) if trained else 0,
            networks=digest_of_model(trained.model) if trained else None,
            simulation=_digest_of_events(channel.events),
            data=data,
        )


@dataclass(frozen=True)
class Snapshot:
    """The version of the `code`, each setting under its dotted key, and the channels."""

    code: str
    settings: dict[str, Any]
    channels: dict[str, ChannelSnapshot]

    @classmethod
    def of(cls, channels: Mapping[str, OpenChannel], groups: Mapping[str, Any]) -> "Snapshot":
        """`groups` are the config groups as JSON data."""
        settings = {key: value for key, value in _flattened(groups).items() if _shapes_results(key)}
        return cls(_code_version(), settings, {name: ChannelSnapshot.of(one) for name, one in channels.items()})

    def with_shifted_events(self, regions: Mapping[str, Region]) -> "Snapshot":
        """Those are read only when a channel is scored."""
        channels = {name: replace(one, shifted=_digest_of_shifts(regions[name])) for name, one in self.channels.items()}
        return replace(self, channels=channels)

    def changes_since(self, frozen: "Snapshot") -> list[str]:
        """A sentence for each. That a blind channel has got its data is none."""
        changes = []
        for name in sorted(self.channels.keys() | frozen.channels.keys()):
            changes += _changes_in_channel(name, frozen.channels.get(name), self.channels.get(name))
        for key in sorted(self.settings.keys() | frozen.settings.keys()):
            before = frozen.settings.get(key)
            now = self.settings.get(key)
            if before != now:
                changes.append(f"{key} was {json.dumps(before)}, and is {json.dumps(now)}.")
        if self.code != frozen.code:
            changes.append(f"eftlearn was {frozen.code}, and is {self.code}.")
        return changes


def digest_of_json(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:_DIGITS]


def digest_of_model(model: RatioModel) -> str:
    """Of what it computes: its inputs and its weights, but not the record of its training."""
    specs = [as_data(part.spec) for part in model.modules() if isinstance(part, RatioModel)]
    weights = _digest_of_arrays(tensor.cpu().numpy() for tensor in model.state_dict().values())
    return digest_of_json([specs, weights])


def _changes_in_channel(name: str, before: ChannelSnapshot | None, now: ChannelSnapshot | None) -> list[str]:
    if before is None:
        return [f"The channel {name} is new."]
    if now is None:
        return [f"The channel {name} is gone."]
    changes = []
    if now.networks != before.networks:
        changes.append(f"The model of the channel {name} has changed.")
    if now.simulation != before.simulation:
        changes.append(f"The simulated events of the channel {name} have changed.")
    if now.shifted != before.shifted:
        changes.append(f"The shifted events of the channel {name} have changed.")
    if before.data is not None and now.data != before.data:
        changes.append(f"The data of the channel {name}, which was not blind, have changed.")
    return changes


def _flattened(groups: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A setting that is null is left out, so that a later release may add keys."""
    flat: dict[str, Any] = {}
    for key, value in groups.items():
        if isinstance(value, Mapping):
            flat |= _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            flat[f"{prefix}{key}"] = value
    return flat


def _shapes_results(key: str) -> bool:
    """Whether a setting belongs to the analysis. Where its data lie does not."""
    return "observed" not in key.split(".")[:3] and key not in _WITHOUT_EFFECT


def _digest_of_events(events: EventSample) -> str:
    """In single precision, so that another machine's rounding of the normalisation hardly ever shows."""
    columns = [events.observables[name] for name in sorted(events.observables)]
    columns += [events.variations[name] for name in sorted(events.variations)]
    columns.append(events.process_indices())
    blocks = (
        array[rows].astype(np.float32) for rows in row_blocks(*events.terms.shape) for array in (events.terms, *columns)
    )
    return _digest_of_arrays(blocks)


def _digest_of_shifts(region: Region) -> str | None:
    sides = [side for shift in region.channel.events.shifts for side in shift.sides.values()]
    if not sides:
        return None
    arrays = (array for side in sides for array in (side.weights, *side.seen.spectators.values()))
    return _digest_of_arrays(array.astype(np.float32) for array in arrays)


def _digest_of_arrays(arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:_DIGITS]


@cache
def _code_version() -> str:
    """The release, and a digest of its source, which in a checkout changes without the release."""
    digest = hashlib.sha256()
    for path in sorted(Path(eftlearn.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{eftlearn.__version__} ({digest.hexdigest()[: _DIGITS // 2]})"
