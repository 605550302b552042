"""From the `systematics` group of a config to nuisance parameters on the test events."""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.evaluation.options import Systematics
from eftlearn.events.sample import EventSample
from eftlearn.events.weights import variations as weights
from eftlearn.inference import Normalisation, Nuisance, Shape
from eftlearn.progress import Bar
from eftlearn.training.settings import ModelSettings, Settings
from eftlearn.training.systematics import fit_systematics

MODEL_FILE = "systematics.h5"


def variations_of(settings: Systematics, sample: EventSample) -> dict[str, weights.Variation]:
    groups = [
        weights.scales(sample) if settings.scale else {},
        weights.pdfs(sample, settings.pdf if isinstance(settings.pdf, str) else None) if settings.pdf else {},
        weights.named(settings.shapes or {}),
    ]
    names = [name.lower() for name in chain(*groups, settings.normalisation or {})]
    if twice := [name for name in names if names.count(name) > 1]:
        raise EftlearnError(f"Two systematics are called {twice[0]}. Rename one.")
    found = {name: variation for group in groups for name, variation in group.items()}
    for variation in found.values():
        variation(sample.select(slice(1)))  # so that a wrong name shows before any work is done
    return found


def nuisances_of(
    settings: Systematics,
    variations: Mapping[str, weights.Variation],
    folds: Sequence[tuple[EventSample, EventSample, slice]],
    test: EventSample,
    trained: Settings,
    directory: Path,
    bar: Bar,
) -> tuple[list[Nuisance], list[Shape]]:
    """The nuisances to profile and, for those that are learned, the raw weights. It counts as 1 on the bar."""
    norms = [Normalisation(name, size) for name, size in (settings.normalisation or {}).items()]
    raw = [Shape(name, *variation(test)) for name, variation in variations.items()]
    if not (raw and settings.learned):
        (directory / MODEL_FILE).unlink(missing_ok=True)  # that of an earlier report
        bar.advance(1)
        return [*raw, *norms], []
    training = Settings(ModelSettings(features=trained.model.features), seed=trained.seed)
    parts = []
    for train, validation, rows in folds:
        model = fit_systematics(train, validation, variations, settings.learned, training, bar.share(1 / len(folds)))
        parts.append(model.factors_of({name: x[rows] for name, x in test.observables.items()}))
    model.save(directory / MODEL_FILE)
    learned = [Shape(name, *np.concatenate([part[name] for part in parts], axis=1)) for name in variations]
    return [*learned, *norms], raw
