"""From the `systematics` group of a config to nuisance parameters, and the learned response of x to each."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eftlearn.common.progress import Bar
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.options import Systematics
from eftlearn.events.sample import EventSample
from eftlearn.events.weights import variations as weights
from eftlearn.inference import Normalisation, Nuisance, Shape
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.runs.scoring import Columns, Folds
from eftlearn.training.hardware.devices import device_of
from eftlearn.training.settings import ModelSettings, Settings

_STEP = 0.3  # a process is scaled by this much, to learn its share of the events at x


@dataclass(frozen=True, eq=False)
class Responses:
    """d log sigma / d nu at x for each nuisance that the `model` has learned, times its entry in `sizes` if any."""

    model: NuisanceClassifier
    sizes: Mapping[str, float]

    def __call__(self, x: Columns) -> dict[str, np.ndarray]:
        return self.of_factors(self.model.factors_of(x))

    def of_factors(self, factors: Mapping[str, Any]) -> dict[str, np.ndarray]:
        return {name: (up - down) / 2 * self.sizes.get(name, 1) for name, (up, down) in factors.items()}


@dataclass(frozen=True, eq=False)
class Uncertainties:
    """The nuisances of one channel. The `variations` give the factors of any sample of its events."""

    variations: dict[str, weights.Variation]
    normalisations: list[Normalisation]

    @classmethod
    def of(cls, settings: Systematics, sample: EventSample) -> "Uncertainties":
        """Entries for processes that the sample lacks are left to other channels."""
        found = [
            *(weights.scales(sample) if settings.scale else {}).items(),
            *(
                weights.pdfs(sample, settings.pdf if isinstance(settings.pdf, str) else None) if settings.pdf else {}
            ).items(),
            *weights.named(settings.shapes or {}).items(),
        ]
        norms = [Normalisation(name, size) for name, size in (settings.normalisation or {}).items()]
        for name in sorted({norm.name for norm in norms} & set(sample.processes)) if len(sample.processes) > 1 else ():
            text = (
                f"systematics.normalisation.{name} scales every process, not only {name}. "
                f"For that one alone, set systematics.processes={{{name}: {{normalisation: ...}}}}."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)
        for process, own in (settings.processes or {}).items():
            if process in sample.processes:
                norms += [Normalisation(f"{process}_norm", own.normalisation, process)] if own.normalisation else []
                scales = {
                    f"{process}_{name}": one for name, one in (weights.scales(sample) if own.scale else {}).items()
                }
                shapes = [*scales.items(), *weights.named(own.shapes or {}).items()]
                found += [(name, partial(_on_process, process, variation)) for name, variation in shapes]
        names = [name.lower() for name in (*(name for name, _ in found), *(norm.name for norm in norms))]
        if twice := [name for name in names if names.count(name) > 1]:
            raise EftlearnError(f"Two systematics are called {twice[0]}. Rename one.")
        for _, variation in found:
            variation(sample.select(slice(1)))  # so that a wrong name shows before any work is done
        return cls(dict(found), norms)

    def nuisances(self, sample: EventSample) -> list[Nuisance]:
        shapes = [Shape(name, *variation(sample)) for name, variation in self.variations.items()]
        for shape in shapes:
            if not shape.acts_on("", np.ones(len(sample), bool)):
                text = f"The variation {shape.name} changes no event. Check that its process has those weights."
                warnings.warn(text, EftlearnWarning, stacklevel=2)
        return [*shapes, *self.normalisations]

    def learn(self, settings: Systematics, folds: Folds, trained: Settings, bar: Bar) -> list[NuisanceClassifier]:
        """Each fold's model of how the SM cross section at x responds. It advances `bar` by 1 in all."""
        variations, several = dict(self.variations), any(len(train.processes) > 1 for train, *_ in folds)
        for norm in self.normalisations:
            if norm.process and several:
                variations[norm.name] = partial(_on_process, norm.process, _scaled)
        if variations and settings.learned and not folds:
            text = (
                "Without training events the systematic variations cannot be learned, so the bins do not resolve them. "
                "Give `train`, or set systematics.learned to null."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)
        if not (variations and settings.learned and folds):
            bar.advance(1)
            return []
        from eftlearn.training.systematics import fit_systematics  # Lightning takes seconds to load

        training = Settings(ModelSettings(features=trained.model.features), seed=trained.seed, trainer=trained.trainer)
        fit = partial(fit_systematics, variations=variations, form=settings.learned, settings=training)
        return [fit(*fold[:2], bar=bar.share(1 / len(folds))).to(device_of(trained.trainer)) for fold in folds]

    def responses(self, model: NuisanceClassifier) -> Responses:
        return Responses(model, {norm.name: norm.log_size / _STEP for norm in self.normalisations})


def _scaled(sample: EventSample) -> tuple[np.ndarray, np.ndarray]:
    return np.full(len(sample), 1 + _STEP), np.full(len(sample), 1 - _STEP)


def _on_process(process: str, variation: weights.Variation, sample: EventSample) -> tuple[np.ndarray, np.ndarray]:
    members = (np.array(sample.processes) == process)[sample.process_indices()]
    up, down = variation(sample)
    return np.where(members, up, 1), np.where(members, down, 1)
