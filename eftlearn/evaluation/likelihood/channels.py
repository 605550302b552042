"""The channels of an analysis as one likelihood: runs with a network, and control regions with fixed bins."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from eftlearn.common.progress import Bar
from eftlearn.common.streaming import row_blocks
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.likelihood.validity import energy_columns
from eftlearn.evaluation.model import inputs_of, prepared, region_of
from eftlearn.evaluation.options import Systematics
from eftlearn.evaluation.parameters import check_map, mapped_events
from eftlearn.evaluation.records import MAIN, Region
from eftlearn.evaluation.request import Request, open_trained, settings_of
from eftlearn.evaluation.samples import Trained, read_columns, samples_of
from eftlearn.evaluation.systematics import Uncertainties
from eftlearn.events.observables.new_events import trusted_selection
from eftlearn.events.reading import read_events
from eftlearn.events.sample import EventSample
from eftlearn.inference import Data
from eftlearn.inference.baselines import rate_ratio
from eftlearn.runs.scoring import Scored
from eftlearn.training.hardware.devices import scoring_on


def further_regions(request: Request, main: Trained, trainer: dict[str, Any], bar: Bar) -> dict[str, Region]:
    """The channels beside the `main` one, whose coefficients complete those that a map may name.

    Networks run on the device of the settings `trainer`. Each channel advances `bar` by 1.
    """
    regions, coefficients = {}, list(main.model.coefficients)
    for name, given in request.channels.items():
        own = replace(request.analysis, luminosity=given.luminosity or request.analysis.luminosity)
        try:
            if name == MAIN:
                raise EftlearnError("that is the name of the first run's channel. Choose another.")
            stray = given.bins if given.events is None else given.test
            if (given.run_dir is None) == (given.events is None) or stray:
                raise EftlearnError("give either run_dir (with test, if you like), or events (with bins).")
            if given.events is None:
                trained = open_trained(given.run_dir, main.trust_function)
                regions[name] = _learned_region(name, trained, replace(request, analysis=own), trainer, bar)
                coefficients += trained.model.coefficients
            else:
                regions[name], names = _control_region(name, replace(request, analysis=own), main.trust_function)
                coefficients += names
                bar.advance(1)
        except EftlearnError as error:
            raise EftlearnError(f"channels.{name}: {error}") from None
    check_map(request.analysis, coefficients)
    return regions


def _learned_region(name: str, trained: Trained, request: Request, trainer: dict[str, Any], bar: Bar) -> Region:
    given, analysis, settings = request.channels[name], request.analysis, replace(settings_of(trained), trainer=trainer)
    samples = samples_of(trained, given.test, given.observed, None, None)
    samples = prepared(samples, trained, given.observed, analysis, energy_columns(request.validity, name, samples.test))
    with scoring_on(trainer, trained.model):
        inputs, _ = inputs_of(trained.model, samples, analysis, request.systematics[name], settings, bar)
    return region_of(inputs, analysis)


def _control_region(name: str, request: Request, trust_function: bool) -> tuple[Region, tuple[str, ...]]:
    """Events without a network, counted in bins of some observables or all together; and their own coefficients."""
    given, systematics, analysis = request.channels[name], request.systematics[name], request.analysis
    events, bins = given.events, given.bins or {}
    options = (
        {} if isinstance(events, EventSample) else dict(events) if isinstance(events, Mapping) else {"paths": events}
    )
    sample = events if isinstance(events, EventSample) else read_events(options.pop("paths", None), **options)
    if missing := [name for name in bins if name not in sample.observables]:
        raise EftlearnError(f"bins: the events lack {missing[0]}. Use some of: {', '.join(sample.observables)}.")
    edges = dict(bins) or {next(iter(sample.observables)): [-np.inf, np.inf]}
    coefficients, sample = sample.coefficients, mapped_events(sample, analysis)
    energy = energy_columns(request.validity, name, sample) if coefficients else []
    scored = Scored(sample, Data(rate_ratio(sample.terms)))
    columns = {name: sample.observables[name] for name in edges}
    experiment = scored.experiment(analysis.luminosity, Uncertainties.of(systematics, sample).nuisances(sample))
    likelihood = experiment.likelihood(observables=columns, edges=edges, spectators=sample.observables)
    # A function that the settings name is the user's own. One that only an event file names may be anyone's.
    selection = partial(trusted_selection, sample.metadata, trust_function or bool(options.get("function")))
    if (seen := read_columns(given.observed, list(edges), options, selection)) is None:
        return Region(sample, likelihood, None), coefficients
    if more := [x for x in energy if x not in seen]:
        with suppress(EftlearnError):  # the scan says that the data lack it
            seen |= read_columns(given.observed, more, options, selection) or {}
    ratio = np.broadcast_to(scored.seen.ratio[0], (len(next(iter(seen.values()))), sample.basis.n_terms))
    return Region(sample, likelihood, Data(ratio, observables=seen, spectators=seen)), coefficients


def check_regions(regions: Mapping[str, Region], systematics: Mapping[str, Systematics]) -> None:
    """All or none have data, every process that a systematic names exists, and no event counts twice."""
    lacking = [name for name, region in regions.items() if region.data is None]
    if lacking and len(lacking) < len(regions):
        raise EftlearnError(
            f"The channel {lacking[0]} has no observed data, but others have. Give data for all or none."
        )
    known = dict.fromkeys(process for region in regions.values() for process in region.events.processes)
    for process in (process for settings in systematics.values() for process in settings.processes or ()):
        if process not in known:
            raise EftlearnError(
                f"systematics.processes: there is no process {process}. Use one of: {', '.join(known)}."
            )
    prints = {name: _fingerprints(region.events) for name, region in regions.items() if len(regions) > 1}
    for one, other in combinations(prints, 2):
        if (shared := len(np.intersect1d(prints[one], prints[other]))) > 2:
            text = (
                f"The channels {one} and {other} share {shared} simulated events, so their data would count twice "
                "and the combined limits be too tight. Give them cuts that exclude each other."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)


def _fingerprints(events: EventSample) -> np.ndarray:
    """An event's relative EFT weights identify it whatever its observables, unless other events have the same."""
    parts = []
    for rows in row_blocks(*events.terms.shape):
        terms = events.terms[rows][events.terms[rows, 0] != 0]
        relative = np.abs(terms[:, 1:] / terms[:, :1])
        parts.append(np.column_stack([relative.sum(axis=1), relative.max(axis=1, initial=0)]).astype(np.float32))
    both = np.concatenate(parts)
    values, counts = np.unique(both.view(np.uint64), return_counts=True)
    return values[counts == 1]
