"""From the `systematics` group of a config to nuisance parameters on the test events."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.options import Systematics
from eftlearn.events.sample import EventSample
from eftlearn.events.weights import variations as weights
from eftlearn.inference import Normalisation, Nuisance, Shape
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.progress import Bar
from eftlearn.training.settings import ModelSettings, Settings
from eftlearn.training.systematics import fit_systematics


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
    bar: Bar,
) -> tuple[list[Nuisance], list[Shape], NuisanceClassifier | None]:
    """The nuisances to profile and, for those that are learned, their raw weights and the last fold's model.

    It advances `bar` by 1 in all.
    """
    norms = [Normalisation(name, size) for name, size in (settings.normalisation or {}).items()]
    raw = [Shape(name, *variation(test)) for name, variation in variations.items()]
    if raw and settings.learned and not folds:
        text = (
            "Without training events the systematic variations cannot be learned, so their weights are used as they "
            "are. Give `train`, or set systematics.learned to null."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    if not (raw and settings.learned and folds):
        bar.advance(1)
        return [*raw, *norms], [], None
    training = Settings(ModelSettings(features=trained.model.features), seed=trained.seed)
    parts = []
    for train, validation, rows in folds:
        model = fit_systematics(train, validation, variations, settings.learned, training, bar.share(1 / len(folds)))
        parts.append(model.factors_of({name: x[rows] for name, x in test.observables.items()}))
    learned = [Shape(name, *np.concatenate([part[name] for part in parts], axis=1)) for name in variations]
    return [*learned, *norms], raw, model
