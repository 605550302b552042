"""The nuisance parameters of a whole analysis, defined at once so that a name means the same in every channel."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

from eftlearn.errors import EftlearnError, EftlearnWarning, first_few
from eftlearn.evaluation.channel_options import Systematics
from eftlearn.evaluation.normalisations import Edges
from eftlearn.evaluation.records import MAIN
from eftlearn.evaluation.shifts.channel import ChannelShift
from eftlearn.evaluation.systematics import Theory, Uncertainties
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import Variation, simulated_with_events
from eftlearn.events.weights.pdf_components import ALPHA_S, pdf_variations
from eftlearn.events.weights.pdf_sets import PdfChannel
from eftlearn.events.weights.variations import scale_scheme, scales, scales_together


class Simulated(Protocol):
    """A channel whose events have been read."""

    @property
    def systematics(self) -> Systematics: ...

    @property
    def events(self) -> EventSample: ...

    @property
    def shifts(self) -> Mapping[str, ChannelShift]: ...

    @property
    def era(self) -> str: ...

    @property
    def edges(self) -> Edges:
        """Those of its bins, if the user has fixed them."""

    @property
    def events_for_choices(self) -> EventSample: ...


@dataclass(frozen=True)
class _Use:
    """A nuisance's `name` as it is spelt in one `channel`, and its `meaning` there."""

    channel: str
    name: str
    meaning: str
    is_pdf_component: bool


def uncertainties_by_channel(channels: Mapping[str, Simulated]) -> dict[str, Uncertainties]:
    """The nuisances of each channel. Where they are shared otherwise than the user may expect, a warning says so."""
    pdfs = pdf_variations(_with_pdfs(channels))
    scales_of_all = _scales({name: one.events for name, one in channels.items() if one.systematics.scale}, None)
    scales_by_process = _scales_by_process(channels)
    control_bins = {name: channel.edges for name, channel in channels.items() if channel.edges}
    found = {}
    for name, channel in channels.items():
        theory = Theory(scales_of_all.get(name, {}), pdfs.get(name, {}), scales_by_process[name])
        with about_channel(name):
            own = Uncertainties.of(channel.systematics, channel.events, theory, control_bins)
            found[name] = replace(own, shifts=dict(channel.shifts))
    _check_shared_names(found, pdfs)
    _warn_of_unlike_scales(found)
    return _by_era(found, channels)


@contextmanager
def about_channel(name: str) -> Iterator[None]:
    """Say in which further channel a fault lies."""
    try:
        yield
    except EftlearnError as error:
        if name == MAIN:
            raise
        raise EftlearnError(f"channels.{name}: {error}") from None


def _by_era(uncertainties: Mapping[str, Uncertainties], channels: Mapping[str, Simulated]) -> dict[str, Uncertainties]:
    known = dict.fromkeys(name for own in uncertainties.values() for name in own.meanings)
    found = {}
    for name, channel in channels.items():
        correlations = channel.systematics.correlation or {}
        unknown = [nuisance for nuisance in correlations if nuisance not in known]
        with about_channel(name):
            if unknown:
                raise EftlearnError(
                    f"systematics.correlation: there is no nuisance {unknown[0]}. Use some of: {first_few(known, 30)}."
                )
            found[name] = uncertainties[name].in_era(channel.era, correlations)
    return found


def _with_pdfs(channels: Mapping[str, Simulated]) -> dict[str, PdfChannel]:
    found = {}
    for name, channel in channels.items():
        setting = channel.systematics.pdf
        if setting:
            found[name] = PdfChannel(channel.events, channel.events_for_choices, None if setting is True else setting)
    return found


def _scales_by_process(channels: Mapping[str, Simulated]) -> dict[str, dict[str, dict[str, Variation]]]:
    """By channel and process, the scale variations of the processes that have their own."""
    asking: dict[str, dict[str, EventSample]] = {}
    for name, channel in channels.items():
        for process, own in (channel.systematics.processes or {}).items():
            if own.scale and process in channel.events.metadata.get("from_data", ()):
                raise EftlearnError(
                    f"systematics.processes.{process}: it comes from data, and has no scale. Leave that out."
                )
            if own.scale and process in channel.events.processes:
                asking.setdefault(process, {})[name] = channel.events
    found: dict[str, dict[str, dict[str, Variation]]] = {name: {} for name in channels}
    for process, samples in asking.items():
        for name, variations in _scales(samples, process).items():
            found[name][process] = variations
    return found


def _scales(samples: Mapping[str, EventSample], process: str | None) -> dict[str, dict[str, Variation]]:
    """By channel, the scale variations of one process or of all, in a scheme that all their weights allow."""
    found = {}
    users: dict[str | None, list[str]] = {"apart": [], "together": [], None: []}
    for channel, events in samples.items():
        with about_channel(channel):
            found[channel] = scales(events)
        for own in [process] if process else simulated_with_events(events):
            users[scale_scheme(events, own)].append(f"{own} in {channel}")
    if users[None]:
        _warn(f"No scale weight changes {', '.join(users[None])}, so the scales do not vary it.")
    if not users["together"]:
        return found
    if users["apart"]:
        prefix = f"{process}_" if process else ""
        _warn(
            f"The weights of {', '.join(users['together'])} vary muR and muF only together. So {prefix}mu does that "
            f"for all, and {prefix}mu_ratio varies muR / muF for {', '.join(users['apart'])}."
        )
    return {channel: scales_together(events) for channel, events in samples.items()}


def _check_shared_names(
    uncertainties: Mapping[str, Uncertainties], pdfs: Mapping[str, Mapping[str, Variation]]
) -> None:
    uses: dict[str, list[_Use]] = {}
    for channel, own in uncertainties.items():
        for name, meaning in own.meanings.items():
            is_pdf_component = name in pdfs.get(channel, ()) and name != ALPHA_S
            uses.setdefault(name.lower(), []).append(_Use(channel, name, meaning, is_pdf_component))
    for first, *others in uses.values():
        for other in others:
            _compare_uses(first, other)


def _compare_uses(one: _Use, other: _Use) -> None:
    if one.name != other.name:
        raise EftlearnError(
            f"The channel {one.channel} has the systematic {one.name}, and {other.channel} has {other.name}. Spell "
            "them alike to share one parameter, or rename one."
        )
    if one.is_pdf_component != other.is_pdf_component:
        raise EftlearnError(
            f"{one.name} is a component of systematics.pdf in one of the channels {one.channel} and {other.channel}, "
            "and a systematic of yours in the other. Rename yours."
        )
    if one.meaning != other.meaning:
        _warn(
            f"{one.name} is {one.meaning} in {one.channel}, and {other.meaning} in {other.channel}. One parameter "
            "moves both. Rename one if they are independent."
        )


def _warn_of_unlike_scales(uncertainties: Mapping[str, Uncertainties]) -> None:
    """The user may have named the scale weights of one channel, in another scheme than the others have."""
    together = [channel for channel, own in uncertainties.items() if "mu" in own.variations]
    apart = [channel for channel, own in uncertainties.items() if {"muR", "muF"} & set(own.variations)]
    if together and apart and together != apart:
        _warn(
            f"mu in {', '.join(together)} is independent of muR and muF in {', '.join(apart)}. To correlate the "
            "scales, give them the same names in every channel."
        )


def _warn(text: str) -> None:
    warnings.warn(text, EftlearnWarning, stacklevel=3)
