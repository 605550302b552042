"""From the `systematics` group of a config to nuisance parameters, and the learned response of x to each."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eftlearn.common.progress import Bar
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.channel_options import OfProcess, Systematics
from eftlearn.evaluation.measurable import most_measurable
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import Variation, events_of
from eftlearn.events.weights.variations import named
from eftlearn.inference import Normalisation, Nuisance, Shape
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.runs.scoring import Columns, FoldEvents
from eftlearn.training.hardware.devices import device_of
from eftlearn.training.settings import ModelSettings, Settings

_STEP = 0.3  # a process is scaled by this much, to learn its share of the events at x

NamedVariation = tuple[str, Variation]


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
class Theory:
    """A channel's scale and PDF variations, which are defined for all channels at once."""

    scales: Mapping[str, Variation]
    pdfs: Mapping[str, Variation]
    scales_by_process: Mapping[str, Mapping[str, Variation]]


@dataclass(frozen=True, eq=False)
class OnProcess:
    """The factors of a `variation` for the events of one `process`, and 1 for the others."""

    process: str
    variation: Variation

    def __call__(self, sample: EventSample) -> tuple[np.ndarray, np.ndarray]:
        belongs = events_of(sample, self.process)
        up, down = self.variation(sample)
        return np.where(belongs, up, 1), np.where(belongs, down, 1)


@dataclass(frozen=True, eq=False)
class Uncertainties:
    """The nuisances of one channel. The `variations` give the factors of any sample of its events."""

    variations: dict[str, Variation]
    normalisations: list[Normalisation]

    @classmethod
    def of(cls, settings: Systematics, sample: EventSample, theory: Theory) -> "Uncertainties":
        """Entries for processes that the sample lacks are left to other channels."""
        variations = [*theory.scales.items(), *theory.pdfs.items(), *named(settings.shapes or {}).items()]
        normalisations = [Normalisation(name, size) for name, size in (settings.normalisation or {}).items()]
        _warn_if_named_after_a_process(normalisations, sample)
        for process, own in (settings.processes or {}).items():
            if process not in sample.processes:
                continue
            variations += _variations_of_process(process, own, theory)
            if own.normalisation:
                normalisations.append(Normalisation(f"{process}_norm", own.normalisation, process))
        _require_distinct([name for name, _ in variations] + [one.name for one in normalisations])
        for _, variation in variations:
            variation(sample.select(slice(1)))  # so that a wrong name shows before any work is done
        return cls(dict(variations), normalisations)

    @property
    def meanings(self) -> dict[str, str]:
        """What each nuisance does, in words."""
        found = {}
        for name, variation in self.variations.items():
            process = variation.process if isinstance(variation, OnProcess) else "every process"
            found[name] = f"a variation of the weights of {process}"
        for one in self.normalisations:
            found[one.name] = f"a normalisation of {one.process or 'every process'}"
        return found

    def nuisances(self, sample: EventSample) -> list[Nuisance]:
        """With the factors of these events."""
        shapes = [Shape(name, *variation(sample)) for name, variation in self.variations.items()]
        for shape in shapes:
            if np.all(shape.up == 1) and np.all(shape.down == 1):
                text = f"The variation {shape.name} changes no event. Check that its process has those weights."
                warnings.warn(text, EftlearnWarning, stacklevel=2)
        return [*shapes, *self.normalisations]

    def learn(
        self, settings: Systematics, folds: Sequence[FoldEvents], trained: Settings, bar: Bar
    ) -> list[NuisanceClassifier]:
        """Each fold's model of how the SM cross section at x responds, if any is learned. `bar` advances by 1."""
        variations = self._to_learn(folds) if settings.learned else {}
        if variations and not folds:
            text = (
                "Without training events the systematic variations cannot be learned, so the bins do not resolve them. "
                "Give `train`, or set systematics.learned to null."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)
        if not (variations and folds and settings.learned):
            bar.advance(1)
            return []
        from eftlearn.training.systematics import fit_systematics  # Lightning takes seconds to load

        variations = most_measurable(variations, self._sizes, folds[0].train)
        training = Settings(ModelSettings(features=trained.model.features), seed=trained.seed, trainer=trained.trainer)
        models = []
        for fold in folds:
            model = fit_systematics(
                fold.train, fold.validation, variations, settings.learned, training, bar.share(1 / len(folds))
            )
            models.append(model.to(device_of(trained.trainer)))
        return models

    def responses(self, model: NuisanceClassifier) -> Responses:
        return Responses(model, self._sizes)

    @property
    def _sizes(self) -> dict[str, float]:
        """One standard deviation of each normalisation, in units of the step with which it is learned."""
        return {one.name: one.log_size / _STEP for one in self.normalisations}

    def _to_learn(self, folds: Sequence[FoldEvents]) -> dict[str, Variation]:
        """The variations and, among several processes, the normalisation of one, which then depends on x too."""
        found = dict(self.variations)
        if any(len(fold.train.processes) > 1 for fold in folds):
            for one in self.normalisations:
                if one.process:
                    found[one.name] = OnProcess(one.process, _scaled)
        return found


def _variations_of_process(process: str, settings: OfProcess, theory: Theory) -> list[NamedVariation]:
    found = [(f"{process}_{name}", scale) for name, scale in theory.scales_by_process.get(process, {}).items()]
    found += named(settings.shapes or {}).items()
    return [(name, OnProcess(process, variation)) for name, variation in found]


def _warn_if_named_after_a_process(normalisations: Sequence[Normalisation], sample: EventSample) -> None:
    if len(sample.processes) == 1:
        return
    for name in sorted({one.name for one in normalisations} & set(sample.processes)):
        text = (
            f"systematics.normalisation.{name} scales every process, not only {name}. "
            f"For that one alone, set systematics.processes={{{name}: {{normalisation: ...}}}}."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)


def _require_distinct(names: Sequence[str]) -> None:
    for name, count in Counter(map(str.lower, names)).items():
        if count > 1:
            raise EftlearnError(f"Two systematics are called {name}. Rename one.")


def _scaled(sample: EventSample) -> tuple[np.ndarray, np.ndarray]:
    return np.full(len(sample), 1 + _STEP), np.full(len(sample), 1 - _STEP)
