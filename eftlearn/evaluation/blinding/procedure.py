"""Whether an evaluation freezes the analysis, uses a frozen one, or does neither.

A channel without data is blind. An evaluation with a blind channel freezes the analysis in its output folder, and one
with the data of all channels uses what is frozen there. The setting `frozen` may name another folder, or turn that off.
"""

import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eftlearn.common.storage import PathLike, cause_of, remedy_for, user_path, write_text
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.blinding.folder import BINS, RECORD_FILE, UNBLINDED_FILE, FrozenFolder
from eftlearn.evaluation.blinding.snapshot import Snapshot
from eftlearn.evaluation.channels.together import OpenChannel
from eftlearn.evaluation.channels.trained import TrainedChannel
from eftlearn.evaluation.records import Blinding, Region
from eftlearn.inference import Likelihood

FROZEN = "frozen"  # the folder's name in the output folder

OpenChannels = Mapping[str, OpenChannel]


class Procedure:
    """An evaluation that neither freezes nor uses anything frozen.

    Attributes:
        channels: Those to evaluate.
    """

    def __init__(self, channels: OpenChannels) -> None:
        self.channels = channels
        self.blind = [name for name, channel in channels.items() if channel.observed is None]

    def with_bins(self, likelihood: Likelihood) -> Likelihood:
        """The likelihood of all channels, with its bins kept or restored."""
        return likelihood

    def finish(self, regions: Mapping[str, Region]) -> Blinding:
        """Call it once every result has been computed."""
        return Blinding(self.blind)


class _Freezing(Procedure):
    """It fills a `draft`, which takes the `place` of any earlier folder only when it is complete."""

    def __init__(self, channels: OpenChannels, snapshot: Snapshot, place: Path) -> None:
        if place.exists() and not (place / RECORD_FILE).exists():
            raise EftlearnError(f"{place}: is not from a blind evaluation. Move it, or choose another out_dir.")
        super().__init__(channels)
        self.snapshot = snapshot
        self.place = place
        self.draft = place.with_name(f".{place.name}.{uuid.uuid4().hex[:8]}.partial")

    def with_bins(self, likelihood: Likelihood) -> Likelihood:
        return likelihood.with_bins_in(self.draft / BINS)

    def finish(self, regions: Mapping[str, Region]) -> Blinding:
        snapshot = self.snapshot.with_shifted_events(regions)
        frozen = FrozenFolder.write(self.draft, snapshot, regions, seen_before=None)
        earlier = None
        with suppress(EftlearnError):  # there is none, or it is damaged and of no use
            earlier = FrozenFolder.open(self.place)
        if earlier is None:
            self._take_the_place(keep_as=None)
        elif earlier.fingerprint == frozen.fingerprint and _was_unblinded(earlier):
            frozen = earlier
        else:
            seen_before = earlier.fingerprint if _was_unblinded(earlier) else earlier.seen_before
            if seen_before:
                frozen = FrozenFolder.write(self.draft, snapshot, regions, seen_before)
            self._take_the_place(keep_as=f"{FROZEN}-{earlier.fingerprint}" if _was_unblinded(earlier) else None)
        _warn_if_seen_before(frozen)
        return Blinding(self.blind, frozen.fingerprint, str(self.place))

    def _take_the_place(self, keep_as: str | None) -> None:
        """An earlier folder is kept under that name, or else deleted."""
        aside = self.place.with_name(keep_as or f"{self.draft.name}.earlier")
        try:
            shutil.rmtree(aside, ignore_errors=True)  # a folder of that name has the same content
            if self.place.exists():
                self.place.rename(aside)
            self.draft.rename(self.place)
        except OSError as error:
            text = f"{self.place}: could not be replaced ({cause_of(error)}). {remedy_for(error)}, and evaluate again."
            raise EftlearnError(text) from None
        if not keep_as:
            shutil.rmtree(aside, ignore_errors=True)


class _UsingFrozen(Procedure):
    """Its channels have the frozen networks, responses and histograms, and its likelihood has the frozen bins."""

    def __init__(self, channels: OpenChannels, snapshot: Snapshot, frozen: FrozenFolder, trust: bool) -> None:
        super().__init__({name: _restored(name, one, snapshot, frozen, trust) for name, one in channels.items()})
        self.frozen = frozen
        self.snapshot = snapshot

    def with_bins(self, likelihood: Likelihood) -> Likelihood:
        return likelihood.with_bins_in(self.frozen.path / BINS, frozen=True)

    def finish(self, regions: Mapping[str, Region]) -> Blinding:
        frozen = self.frozen
        changes = self.snapshot.with_shifted_events(regions).changes_since(frozen.snapshot)
        if changes:
            _warn(
                f"The analysis has changed since it was frozen as {frozen.fingerprint}, and the frozen networks and "
                f"bins are used all the same. {' '.join(changes)}"
            )
        _warn_if_seen_before(frozen)
        if not self.blind:
            with suppress(EftlearnError):  # a copy that may only be read serves as well
                write_text(frozen.path / UNBLINDED_FILE, "")
        return Blinding(self.blind, frozen.fingerprint, str(frozen.path), restored=True, changes=changes)


@contextmanager
def blinding_procedure(
    channels: OpenChannels, groups: Mapping[str, Any], out_dir: Path | None, frozen: bool | PathLike, trust: bool
) -> Iterator[Procedure]:
    """What is to be done for these channels. Nothing half frozen is left behind.

    Args:
        groups: The settings, as JSON data.
        frozen, trust: The arguments `frozen` and `trust_function` of `evaluate`.
    """
    neither = Procedure(channels)
    if not isinstance(frozen, bool):
        yield _using(_named_folder(frozen), channels, groups, trust, must=True)
    elif not (frozen and out_dir):
        yield neither
    elif neither.blind:
        freezing = _Freezing(channels, Snapshot.of(channels, groups), out_dir / FROZEN)
        try:
            yield freezing
        finally:
            shutil.rmtree(freezing.draft, ignore_errors=True)
    elif (out_dir / FROZEN / RECORD_FILE).exists():
        yield _using(out_dir / FROZEN, channels, groups, trust, must=False)
    else:
        yield neither


def _named_folder(path: PathLike) -> Path:
    for folder in (user_path(path) / FROZEN, user_path(path)):
        if (folder / RECORD_FILE).exists():
            return folder
    raise EftlearnError(f"{path}: holds no frozen analysis. Set frozen to the out_dir of a blind evaluation.")


def _using(path: Path, channels: OpenChannels, groups: Mapping[str, Any], trust: bool, must: bool) -> Procedure:
    """A frozen analysis that cannot serve is refused if it `must` be used, and is otherwise left aside."""
    frozen = FrozenFolder.open(path)
    snapshot = Snapshot.of(channels, groups)
    obstacle = _obstacle(channels, snapshot, frozen)
    if obstacle is None:
        return _UsingFrozen(channels, snapshot, frozen, trust)
    text = f"{path}: the analysis that was frozen as {frozen.fingerprint} cannot be used, since {obstacle}."
    if must:
        raise EftlearnError(f"{text} Restore what has changed, or make the blind evaluation again.")
    _warn(f"{text} These results are NOT those of that blind analysis.")
    return Procedure(channels)


def _obstacle(channels: OpenChannels, snapshot: Snapshot, frozen: FrozenFolder) -> str | None:
    """Why the frozen networks and bins cannot serve these channels, if they cannot."""
    if snapshot.channels.keys() != frozen.snapshot.channels.keys():
        return "the channels have changed"
    for name, now in snapshot.channels.items():
        before = frozen.snapshot.channels[name]
        if now.coefficients != before.coefficients or now.n_folds != before.n_folds:
            return f"the channel {name} has other coefficients or folds"
        if now.networks != before.networks and now.simulation != before.simulation:
            return f"both the model and the test events of the channel {name} have changed"
        for histograms in frozen.functions.get(name, {}).get("histograms", ()):
            if any(one["observable"] not in channels[name].events.observables for one in histograms.values()):
                return f"the channel {name} has lost an observable"
    return None


def _restored(name: str, channel: OpenChannel, snapshot: Snapshot, frozen: FrozenFolder, trust: bool) -> OpenChannel:
    """The frozen networks can replace others, since the test events are then the same, and so have not trained them."""
    if not isinstance(channel, TrainedChannel):
        return channel
    channel = replace(channel, frozen=frozen.functions_of(name, trust))
    if snapshot.channels[name].networks == frozen.snapshot.channels[name].networks:
        return channel
    model = frozen.model(name, trust)
    lacking = [column for column in model.observables if column not in (channel.observed or model.observables)]
    if lacking:
        raise EftlearnError(
            f"{frozen.path}: the frozen model of the channel {name} uses {', '.join(lacking)}, and the present one "
            "does not. Evaluate the run that was frozen, or set frozen=false."
        )
    return replace(channel, model=model)


def _was_unblinded(frozen: FrozenFolder) -> bool:
    return (frozen.path / UNBLINDED_FILE).exists()


def _warn_if_seen_before(frozen: FrozenFolder) -> None:
    if frozen.seen_before:
        _warn(
            f"The data had been unblinded, with the analysis {frozen.seen_before}, before {frozen.fingerprint} was "
            f"frozen. So this one is not blind. The earlier one is kept in {FROZEN}-{frozen.seen_before}."
        )


def _warn(text: str) -> None:
    warnings.warn(text, EftlearnWarning, stacklevel=3)
