"""All channels of an analysis. Their events are read first, then the nuisances are defined, then each is scored."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, cast

import numpy as np

from eftlearn.common.progress import Bar
from eftlearn.common.streaming import row_blocks
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.channel_options import Systematics
from eftlearn.evaluation.channels.control import ControlRegion
from eftlearn.evaluation.channels.trained import TrainedChannel
from eftlearn.evaluation.likelihood.results import CombinedLimits, WithBins
from eftlearn.evaluation.nuisances import about_channel, uncertainties_by_channel
from eftlearn.evaluation.parameters import check_map
from eftlearn.evaluation.records import MAIN, Region, ScoredChannel
from eftlearn.evaluation.request import Request, open_trained, settings_of
from eftlearn.evaluation.samples import Trained, samples_of
from eftlearn.evaluation.shifts.together import shifts_by_channel
from eftlearn.evaluation.systematics import Uncertainties
from eftlearn.events.sample import EventSample
from eftlearn.training.hardware.devices import scoring_on

_SHARED_BY_CHANCE = 2  # so many events of independent samples may have the same fingerprint

OpenChannel = TrainedChannel | ControlRegion


@dataclass(frozen=True, eq=False)
class Channels:
    """The `main` channel, on which the ratio is checked, and the likelihood of all."""

    main: ScoredChannel
    combined: CombinedLimits


def combined_limits(
    model: Any, test: Any = None, observed: Any = None, train: EventSample | None = None, **groups: Any
) -> CombinedLimits:
    """The likelihood from which `evaluate` takes its results, with none of them computed.

    The arguments are those of `evaluate`. `groups` are some of `analysis`, `validity`, `systematics` and `channels`.
    """
    trained = open_trained(model, trust_function=False)
    request = Request.of(trained, **groups)
    main = TrainedChannel.of(MAIN, trained, samples_of(trained, test, train, None), observed, request)
    return build_channels(open_channels(main, request, trained.trust_function), request, Bar()).combined


def open_channels(main: TrainedChannel, request: Request, trust_function: bool) -> dict[str, OpenChannel]:
    """The main channel, and then those of the request with their events and data read."""
    # By name, since the order of the bins and parameters decides which toys are drawn.
    further = {name: _open(name, request, trust_function) for name in sorted(request.channels)}
    opened: dict[str, OpenChannel] = {MAIN: main, **further}
    check_map(request.analysis, [name for channel in opened.values() for name in channel.coefficients])
    for name, channel in opened.items():
        _compare_luminosities(name, channel)
    shifts = shifts_by_channel(opened)
    return {name: replace(channel, shifts=shifts[name]) for name, channel in opened.items()}


def build_channels(
    opened: Mapping[str, OpenChannel], request: Request, bar: Bar, with_bins: WithBins | None = None
) -> Channels:
    """Define the nuisances, and score and combine the channels. `bar` advances by 1."""
    uncertainties = uncertainties_by_channel(opened)
    bar = bar.share(1 / len(opened))
    regions = {name: _region(name, opened[name], uncertainties[name], bar) for name in opened if name != MAIN}
    main = cast(TrainedChannel, opened[MAIN])
    with scoring_on(request.trainer, main.model):
        scored = main.score(uncertainties[MAIN], bar)
    regions = {MAIN: main.region(scored), **regions}
    _require_known_processes(regions, request.systematics)
    _warn_of_shared_events(regions)
    return Channels(scored, CombinedLimits(regions, request.analysis, with_bins))


def _open(name: str, request: Request, trust_function: bool) -> OpenChannel:
    if name == MAIN:
        raise EftlearnError(f"channels.{name}: that is the name of the first run's channel. Choose another.")
    given = request.channels[name]
    is_run = given.run_dir is not None and given.events is None and not given.bins
    is_control_region = given.events is not None and given.run_dir is None and not given.test
    with about_channel(name):
        if request.era_of(name) not in (MAIN, *request.channels):
            raise EftlearnError(
                f"era is {given.era}. Give the name of a channel: {MAIN}, {', '.join(request.channels)}."
            )
        if is_control_region:
            return ControlRegion.of(name, request, trust_function)
        if not (is_run or (given.shares_main_network and not given.bins)):
            raise EftlearnError(
                "give either run_dir (with test, if you like), or events (with bins), or test alone for an era that "
                "shares the main network."
            )
        trained = open_trained(given.run_dir, trust_function) if is_run else request.trained
        if trained.model.kind == "simple":
            raise EftlearnError("A simple classifier sets no limits, so it is no channel. Train with model=quadratic.")
        _warn_of_other_luminosity(name, trained, request)
        samples = samples_of(trained, given.test, None, None)
        for text in samples.test.metadata.get("warnings", ()):  # such as of a file that lacks the others' weights
            warnings.warn(text, EftlearnWarning, stacklevel=2)
        return TrainedChannel.of(name, trained, samples, given.observed, request)


def _warn_of_other_luminosity(name: str, trained: Trained, request: Request) -> None:
    """By default all channels have the main run's luminosity, so it would matter which run is the main one."""
    if request.channels[name].shares_main_network and request.channels[name].luminosity is None:
        text = (
            f"The era {name} takes the {request.analysis.luminosity:g} fb^-1 of the main channel, on top of it. "
            f"Set channels.{name}.luminosity, and analysis.luminosity to that of the main channel alone."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)
        return
    is_default = request.groups["analysis"]["luminosity"] is None and request.channels[name].luminosity is None
    own = settings_of(trained).luminosity
    if is_default and own != request.analysis.luminosity:
        text = (
            f"The channel {name} was trained for {own:g} fb^-1, but takes the {request.analysis.luminosity:g} fb^-1 of "
            f"the main run. Set analysis.luminosity, or channels.{name}.luminosity."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)


def _compare_luminosities(name: str, channel: OpenChannel) -> None:
    """A background from data may be scaled to another luminosity for a projection, but hardly for a measurement."""
    luminosity = channel.analysis.luminosity
    for process, of_data in channel.events.metadata.get("from_data", {}).items():
        if channel.observed is not None and not np.isclose(of_data, luminosity):
            text = (
                f"In the channel {name}, {process} comes from {of_data:g} fb^-1 of data, and is scaled to the "
                f"{luminosity:g} fb^-1 of the observed ones. If they are the same data, give both one luminosity."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)


def _region(name: str, channel: OpenChannel, uncertainties: Uncertainties, bar: Bar) -> Region:
    """That of a further channel. `bar` advances by 1."""
    with about_channel(name):
        if isinstance(channel, ControlRegion):
            bar.advance(1)
            return channel.region(uncertainties)
        with scoring_on(channel.training.trainer, channel.model):
            scored = channel.score(uncertainties, bar)
        return channel.region(scored)


def _require_known_processes(regions: Mapping[str, Region], systematics: Mapping[str, Systematics]) -> None:
    known = dict.fromkeys(process for region in regions.values() for process in region.events.processes)
    for settings in systematics.values():
        for process in settings.processes or ():
            if process not in known:
                raise EftlearnError(
                    f"systematics.processes: there is no process {process}. Use one of: {', '.join(known)}."
                )


def _warn_of_shared_events(regions: Mapping[str, Region]) -> None:
    if len(regions) == 1:
        return
    fingerprints = {name: _fingerprints(region.events) for name, region in regions.items()}
    for one, other in combinations(regions, 2):
        shared = len(np.intersect1d(fingerprints[one], fingerprints[other]))
        if shared > _SHARED_BY_CHANCE:
            text = (
                f"The channels {one} and {other} share {shared} simulated events, so their data would count twice "
                "and the combined limits be too tight. Give them cuts that exclude each other."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)


def _fingerprints(events: EventSample) -> np.ndarray:
    """An event's relative EFT weights identify it whatever its observables, unless other events have the same.

    A fingerprint is the sum and the largest of their sizes, in single precision, packed into one integer.
    """
    blocks = []
    for rows in row_blocks(*events.terms.shape):
        terms = events.terms[rows]
        terms = terms[terms[:, 0] != 0]
        relative = np.abs(terms[:, 1:] / terms[:, :1])
        blocks.append(np.column_stack([relative.sum(axis=1), relative.max(axis=1, initial=0)]).astype(np.float32))
    values, counts = np.unique(np.concatenate(blocks).view(np.uint64), return_counts=True)
    return values[counts == 1]
