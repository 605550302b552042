"""From the `data` group of a config to training, validation and test events."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.reading import read_events
from eftlearn.events.sample import EventSample
from eftlearn.machine.memory import require_memory
from eftlearn.problems import drell_yan, synthetic, zw
from eftlearn.runs.settings import DataSettings, data_settings, reading_options
from eftlearn.training.dataset import Dataset, Fold, cross_fit, hold_out, part_sizes, shuffled

EVENTS_FILE = "events.h5"
_STORED_TRAINING_EVENTS = 500_000  # for the report's baselines
_MOST_CACHED_TERMS = 2e7  # events times terms, so that no cache entry passes 1 GB
_RESIDENT_BYTES = 48  # of each event, in single columns that stay in memory even when its terms are on disk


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
    settings = data_settings(config)
    return _divided(read_sample(config), settings) if settings.source == "files" else _generated(settings)


def read_sample(config: dict[str, Any]) -> EventSample:
    """The events of the files, in the random order in which the run divides them."""
    settings, options = data_settings(config), reading_options(config)
    return shuffled(read_events(options.pop("paths", None), coefficients=settings.names, **options), settings.seed)


def unopened_data(config: dict[str, Any]) -> RunEvents:
    """For a further rank, which reads or generates the events only if the first cannot hand over its shard."""
    opened = cache(partial(open_data, config))

    def part(number: int, name: str) -> EventSample:
        return getattr(opened().dataset.folds[number], name)()

    numbers, nothing = range(data_settings(config).folds or 1), EventSample({}, np.zeros((0, 1)), ())
    folds = [Fold(partial(part, k, "train"), partial(part, k, "validation"), slice(0)) for k in numbers]
    return RunEvents(Dataset(folds, lambda: nothing), nothing)


def reopen_data(config: dict[str, Any], directory: Path) -> Dataset:
    """The events of an earlier run, with no more training events than a baseline needs."""
    settings = data_settings(config)
    if settings.source != "files":
        return _generated(settings, _STORED_TRAINING_EVENTS).dataset
    sample = EventSample.load(directory / EVENTS_FILE)
    return cross_fit(sample, settings.folds) if settings.folds else hold_out(sample, *sample.metadata["parts"])


def fresh_test_events(config: dict[str, Any], n_events: int | None, seed: int | None) -> EventSample:
    """New events from the test stream of a generator, which no training uses."""
    settings = data_settings(config)
    settings = replace(settings, n_test=n_events or settings.n_test, seed=settings.seed if seed is None else seed)
    return _generated(replace(settings, folds=None, n_validation=1), 1).dataset.test()


def _divided(sample: EventSample, settings: DataSettings) -> RunEvents:
    if settings.folds:
        if settings.source == "files" and (settings.n_train or settings.n_validation or settings.n_test):
            raise EftlearnError("data.folds uses every event. Leave data.n_train, n_validation and n_test unset.")
        return RunEvents(cross_fit(sample, settings.folds), sample, lambda: sample)
    n_train, n_validation, n_test = part_sizes(len(sample), settings.n_train, settings.n_validation, settings.n_test)
    if n_test == 0:
        raise EftlearnError(f"None of the {len(sample)} events is left for testing. Lower data.n_train.")

    def stored() -> EventSample:
        parts = [min(n_train, _STORED_TRAINING_EVENTS), n_validation, n_test]
        kept = sample.part(slice(sum(parts)))
        return kept.unchecked(metadata={**kept.metadata, "parts": parts})

    return RunEvents(hold_out(sample, n_train, n_validation, n_test), sample, stored)


def _generator(settings: DataSettings) -> tuple[Callable[..., EventSample], int]:
    """A built-in generator, and the number of terms of its weights."""
    if settings.source == "synthetic":
        d = settings.n_coefficients
        return partial(synthetic.generate, n_coefficients=d), synthetic.basis(d).n_terms
    if settings.source == "drell_yan":
        return partial(drell_yan.generate, sliced=settings.sliced), drell_yan.BASIS.n_terms
    return zw.generate, 6


def _generated(settings: DataSettings, most_training: int | None = None) -> RunEvents:
    """Each part is its own stream of events, apart from stream 0, which `generate` gives to users."""
    if not (settings.n_train and settings.n_validation and settings.n_test):
        raise EftlearnError("A generator needs data.n_train, data.n_validation and data.n_test. Give all three.")
    generator, n_terms = _generator(settings)

    def generate(n: int, stream: int) -> EventSample:
        sample = generator(n, seed=settings.seed, stream=stream, cache=n * n_terms <= _MOST_CACHED_TERMS)
        return sample.restrict(settings.names) if settings.names else sample

    if settings.folds:
        data = _divided(generate(settings.n_train, 1), settings)
        return RunEvents(data.dataset, data.example)
    n_train = min(settings.n_train, most_training or settings.n_train)
    for key, n in (("n_train", n_train), ("n_test", settings.n_test)):
        require_memory(n * _RESIDENT_BYTES, f"data.{key}={n}", f"Lower data.{key}.")
    validation = generate(settings.n_validation, 2)
    fold = Fold(partial(generate, n_train, 1), lambda: validation, slice(0, settings.n_test))
    return RunEvents(Dataset([fold], partial(generate, settings.n_test, 3)), validation)
