"""From the `data` group of a config to training, validation and test events."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError
from eftlearn.events.reading import read_events
from eftlearn.events.sample import EventSample
from eftlearn.machine.memory import require_memory
from eftlearn.problems import drell_yan, synthetic, zw
from eftlearn.runs import auto_folds, earlier_split
from eftlearn.runs.settings import DataSettings, data_settings, reading_options
from eftlearn.training.dataset import (
    Dataset,
    Fold,
    TakePart,
    cross_fit,
    fold_edges,
    hold_out,
    part_sizes,
    shuffled,
    stratified,
)

EVENTS_FILE = "events.h5"
_STORED_TRAINING_EVENTS = 500_000  # for the report's baselines
_MOST_CACHED_TERMS = 2e7  # events times terms, so that no cache entry passes 1 GB
_RESIDENT_BYTES = 48  # of each event, in single columns that stay in memory even when its terms are on disk
# The random streams of a generator. Stream 0 is the one that `generate` gives to users.
_TRAINING_STREAM = 1
_VALIDATION_STREAM = 2
_TEST_STREAM = 3


@dataclass(frozen=True)
class RunEvents:
    """The events of a run.

    Attributes:
        example: Events from which the run takes its coefficients, its metadata and its signature.
        stored: Gives the events that the run directory keeps. None if a generator can make them again.
    """

    dataset: Dataset
    example: EventSample
    stored: Callable[[], EventSample] | None = None


def open_data(config: dict[str, Any]) -> RunEvents:
    """The events of a run, divided as for a new one."""
    settings = data_settings(config)
    if settings.source != "files":
        return _generated(settings)
    return _divided(read_sample(config), settings, begun_earlier=False)


def divided_as_begun(data: RunEvents, config: dict[str, Any], directory: Path) -> RunEvents:
    """The same events, divided as they were when the run in `directory` began."""
    if not earlier_split.is_used_in(directory / EVENTS_FILE):
        return data
    return _divided(data.example, data_settings(config), begun_earlier=True)


def read_sample(config: dict[str, Any]) -> EventSample:
    """The events of the files, shuffled with the run's seed."""
    settings = data_settings(config)
    options = reading_options(config)
    sample = read_events(options.pop("paths", None), coefficients=settings.names, **options)
    return shuffled(sample, settings.seed)


def unopened_data(
    config: dict[str, Any], open_events: Callable[[], RunEvents], announced_folds: Callable[[], int | None]
) -> RunEvents:
    """For a further rank, which reads or generates the events only if the first cannot hand over what it needs.

    Args:
        announced_folds: Gives the number of folds that the first rank chose, or None if that cannot be heard.
    """
    opened = cache(open_events)

    def part(number: int, name: str) -> EventSample:
        return getattr(opened().dataset.folds[number], name)()

    n_folds = data_settings(config).folds or 1
    if n_folds == "auto":
        n_folds = announced_folds() or len(opened().dataset.folds)
    nothing = EventSample({}, np.zeros((0, 1)), ())
    folds = [Fold(partial(part, k, "train"), partial(part, k, "validation"), slice(0)) for k in range(n_folds)]
    return RunEvents(Dataset(folds, lambda: nothing), nothing)


def reopen_data(config: dict[str, Any], directory: Path) -> Dataset:
    """The events of an earlier run, with no more training events than a baseline needs."""
    settings = data_settings(config)
    if settings.source != "files":
        return _generated(settings, _STORED_TRAINING_EVENTS).dataset
    sample = EventSample.load(directory / EVENTS_FILE)
    if not sample.metadata.get(earlier_split.MARK):
        sample = earlier_split.corrected(sample, config, directory)
    n_folds = _n_folds(settings, sample)
    if n_folds:
        return cross_fit(sample, n_folds)
    n_train, n_validation, n_test = sample.metadata["parts"]
    return hold_out(sample, n_train, n_validation, n_test, sample.part)


def fresh_test_events(config: dict[str, Any], n_events: int | None, seed: int | None) -> EventSample:
    """New events from the test stream of a generator, which no training uses."""
    settings = data_settings(config)
    settings = replace(settings, n_test=n_events or settings.n_test, seed=settings.seed if seed is None else seed)
    return _generated(replace(settings, folds=None, n_validation=1), 1).dataset.test()


def _n_folds(settings: DataSettings, sample: EventSample) -> int | None:
    """None for a plain split."""
    return auto_folds.n_folds_for(len(sample)) if settings.folds == "auto" else settings.folds


def _divided(sample: EventSample, settings: DataSettings, begun_earlier: bool) -> RunEvents:
    n_folds = _n_folds(settings, sample)
    sizes = _sizes_of_folds(sample, settings, n_folds) if n_folds else _sizes_of_parts(sample, settings)
    take = partial(earlier_split.part, sample) if begun_earlier else stratified(sample, sizes)
    marks = {} if begun_earlier else {earlier_split.MARK: True}
    if n_folds:
        dataset = cross_fit(sample, n_folds, take)
        return RunEvents(dataset, sample, partial(_stored, take, len(sample), marks))
    n_test, n_validation, n_train = sizes
    parts = [min(n_train, _STORED_TRAINING_EVENTS), n_validation, n_test]
    dataset = hold_out(sample, n_train, n_validation, n_test, take)
    return RunEvents(dataset, sample, partial(_stored, take, sum(parts), {**marks, "parts": parts}))


def _sizes_of_folds(sample: EventSample, settings: DataSettings, n_folds: int) -> Sequence[int]:
    if settings.has_sizes:
        raise EftlearnError("data.folds uses every event. Leave data.n_train, n_validation and n_test unset.")
    return np.diff(fold_edges(len(sample), n_folds)).tolist()


def _sizes_of_parts(sample: EventSample, settings: DataSettings) -> Sequence[int]:
    """Of the test, validation and training events."""
    n_train, n_validation, n_test = part_sizes(len(sample), settings.n_train, settings.n_validation, settings.n_test)
    if n_test == 0:
        raise EftlearnError(f"None of the {len(sample)} events is left for testing. Lower data.n_train.")
    n_strata = sample.strata().max() + 1
    if n_test < n_strata:
        raise EftlearnError(
            f"{sample.metadata.get('source', 'The sample')}: {n_test} test events cannot stand for its {n_strata} "
            "processes and added files. Raise data.n_test, or use data.folds."
        )
    return [n_test, n_validation, n_train]


def _stored(take: TakePart, n_events: int, about_division: dict[str, Any]) -> EventSample:
    """The first events in the order of the division, with the metadata that `reopen_data` divides them by."""
    kept = take(slice(n_events))
    metadata = {key: value for key, value in kept.metadata.items() if key not in ("parts", earlier_split.MARK)}
    return kept.unchecked(metadata={**metadata, **about_division})


class _Generator(NamedTuple):
    generate: Callable[..., EventSample]
    n_terms: int


def _generator(settings: DataSettings) -> _Generator:
    if settings.source == "synthetic":
        d = settings.n_coefficients
        return _Generator(partial(synthetic.generate, n_coefficients=d), synthetic.basis(d).n_terms)
    if settings.source == "drell_yan":
        return _Generator(partial(drell_yan.generate, sliced=settings.sliced), drell_yan.BASIS.n_terms)
    return _Generator(zw.generate, Basis(zw.COEFFICIENTS).n_terms)


def _generated(settings: DataSettings, most_training: int | None = None) -> RunEvents:
    """Each part is its own stream of events."""
    if not (settings.n_train and settings.n_validation and settings.n_test):
        raise EftlearnError("A generator needs data.n_train, data.n_validation and data.n_test. Give all three.")
    generator = _generator(settings)

    def generate(n: int, stream: int) -> EventSample:
        is_small = n * generator.n_terms <= _MOST_CACHED_TERMS
        sample = generator.generate(n, seed=settings.seed, stream=stream, cache=is_small)
        return sample.restrict(settings.names) if settings.names else sample

    if isinstance(settings.folds, int):
        sample = generate(settings.n_train, _TRAINING_STREAM)
        return RunEvents(cross_fit(sample, settings.folds), sample)
    n_train = min(settings.n_train, most_training or settings.n_train)
    for key, n in (("n_train", n_train), ("n_test", settings.n_test)):
        require_memory(n * _RESIDENT_BYTES, f"data.{key}={n}", f"Lower data.{key}.")
    validation = generate(settings.n_validation, _VALIDATION_STREAM)
    fold = Fold(partial(generate, n_train, _TRAINING_STREAM), lambda: validation, slice(0, settings.n_test))
    return RunEvents(Dataset([fold], partial(generate, settings.n_test, _TEST_STREAM)), validation)
