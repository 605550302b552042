"""From the `systematics` group of a config to nuisance parameters, and the learned response of x to each."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from eftlearn.common.progress import Bar
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.channel_options import Systematics
from eftlearn.evaluation.measurable import most_measurable
from eftlearn.evaluation.normalisations import Edges, Scaling, scalings_of
from eftlearn.evaluation.shifts.channel import ChannelShift, See
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import ByProcess, Scaled, Variation, simulated_processes
from eftlearn.events.weights.variations import named
from eftlearn.inference import Nuisance, Shape
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.runs.scoring import Columns, FoldEvents
from eftlearn.training.hardware.devices import device_of
from eftlearn.training.settings import ModelSettings, Settings

NamedVariation = tuple[str, Variation]
T = TypeVar("T")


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
class Uncertainties:
    """The nuisances of one channel, by name. The `variations` give the factors of any sample of its events."""

    variations: dict[str, Variation]
    scalings: dict[str, Scaling]
    shifts: dict[str, ChannelShift] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _require_distinct([*self.variations, *self.scalings, *self.shifts])

    @classmethod
    def of(
        cls, settings: Systematics, sample: EventSample, theory: Theory, control_bins: Mapping[str, Edges]
    ) -> "Uncertainties":
        """Without the shifts. Entries for processes that the sample lacks are left to other channels."""
        variations = _of_all_processes(settings, sample, theory) + _of_single_processes(settings, sample, theory)
        scalings = scalings_of(settings, sample, control_bins)
        _require_distinct([name for name, _ in (*variations, *scalings)])
        for _, variation in variations:
            variation(sample.select(slice(1)))  # so that a wrong name shows before any work is done
        return cls(dict(variations), dict(scalings))

    @property
    def meanings(self) -> dict[str, str]:
        """What each nuisance does, in words."""
        found = {name: f"a variation of the weights of {_subject(one)}" for name, one in self.variations.items()}
        found |= {name: scaling.meaning for name, scaling in self.scalings.items()}
        return found | dict.fromkeys(self.shifts, "a shift")

    def in_era(self, era: str, correlations: Mapping[str, float]) -> "Uncertainties":
        """A nuisance with a correlation rho becomes a shared one of the size sqrt(rho), and one of the era's own."""
        for name, scaling in self.scalings.items():
            if scaling.is_free and 0 < correlations.get(name, 0) < 1:
                raise EftlearnError(f"systematics.correlation.{name}: a free factor is shared or not. Give 1 or 0.")
        return Uncertainties(
            _divided(self.variations, Scaled, era, correlations),
            _divided(self.scalings, Scaling.to_the_power, era, correlations),
            _divided(self.shifts, ChannelShift.scaled, era, correlations),
        )

    def nuisances(self, sample: EventSample, see: See) -> list[Nuisance]:
        """With the factors of these events, which are the channel's own. `see` scores the shifted ones."""
        shapes = [Shape(name, *variation(sample)) for name, variation in self.variations.items()]
        for shape in shapes:
            if np.all(shape.up == 1) and np.all(shape.down == 1):
                text = f"The variation {shape.name} changes no event. Check that its process has those weights."
                warnings.warn(text, EftlearnWarning, stacklevel=2)
        shifts = [shift.nuisance(name, see) for name, shift in self.shifts.items()]
        normalisations = [one for name, scaling in self.scalings.items() for one in scaling.nuisances(name, sample)]
        return [*shapes, *shifts, *normalisations]

    def learn(
        self, settings: Systematics, folds: Sequence[FoldEvents], trained: Settings, bar: Bar
    ) -> list[NuisanceClassifier]:
        """Each fold's model of how the SM cross section at x responds, if any is learned. `bar` advances by 1."""
        if settings.learned and (self.variations or self.shifts) and not folds:
            text = (
                "Without training events the systematic variations cannot be learned, so the bins do not resolve them. "
                "Give `train`, or set systematics.learned to null."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)
        of_first_fold = self._to_learn(0, folds[0].train) if folds else {}
        if not (of_first_fold and settings.learned):
            bar.advance(1)
            return []
        from eftlearn.training.systematics import fit_systematics  # Lightning takes seconds to load

        names = most_measurable(of_first_fold, self._sizes, folds[0].train)
        training = Settings(ModelSettings(features=trained.model.features), seed=trained.seed, trainer=trained.trainer)
        models = []
        for number, fold in enumerate(folds):
            learnable = self._to_learn(number, fold.train)
            variations = {name: learnable[name] for name in names}
            model = fit_systematics(
                fold.train, fold.validation, variations, settings.learned, training, bar.share(1 / len(folds))
            )
            models.append(model.to(device_of(trained.trainer)))
        return models

    def responses(self, model: NuisanceClassifier) -> Responses:
        return Responses(model, self._sizes)

    @property
    def _sizes(self) -> dict[str, float]:
        return {name: scaling.size_in_steps for name, scaling in self.scalings.items()}

    def _to_learn(self, fold: int, train: EventSample) -> dict[str, Variation]:
        """All that depends on x, as far as the training events can show it."""
        found = dict(self.variations)
        found |= {name: shift.slopes[fold] for name, shift in self.shifts.items() if shift.slopes}
        return found | {name: scaling for name, scaling in self.scalings.items() if scaling.depends_on_x_in(train)}


@dataclass(frozen=True, eq=False)
class _OfSimulation:
    """A `variation` that leaves the backgrounds from data alone."""

    variation: Variation

    def __call__(self, sample: EventSample) -> tuple[np.ndarray, np.ndarray]:
        is_simulated = np.isin(sample.processes, simulated_processes(sample))[sample.process_indices()]
        up, down = np.where(is_simulated, self.variation(sample), 1)
        return up, down


def _of_all_processes(settings: Systematics, sample: EventSample, theory: Theory) -> list[NamedVariation]:
    shapes = _shapes(settings.shapes, sample, "systematics")
    found = [*theory.scales.items(), *theory.pdfs.items(), *shapes.items()]
    if sample.metadata.get("from_data"):
        return [(name, _OfSimulation(variation)) for name, variation in found]
    return found


def _of_single_processes(settings: Systematics, sample: EventSample, theory: Theory) -> list[NamedVariation]:
    """Processes that give a shape the same name share its nuisance."""
    by_name: dict[str, dict[str, Variation]] = {}
    for process, own in (settings.processes or {}).items():
        if process in sample.processes:
            found = [(f"{process}_{name}", scale) for name, scale in theory.scales_by_process.get(process, {}).items()]
            found += _shapes(own.shapes, sample, f"systematics.processes.{process}").items()
            _require_distinct([name for name, _ in found])
            for name, variation in found:
                by_name.setdefault(name, {})[process] = variation
    return [(name, ByProcess(variations)) for name, variations in by_name.items()]


def _shapes(shapes: Mapping[str, list[str] | str] | None, sample: EventSample, key: str) -> dict[str, Variation]:
    """A file or an observable in place of a weight is meant as a shift."""
    for name, weights in (shapes or {}).items():
        up = weights if isinstance(weights, str) else weights[0]
        if up in sample.variations:
            continue
        if up in sample.observables:
            what = "an observable"
            side = f"{{replace: {{<the observable that it shifts>: {up}}}}}"
        elif os.path.isfile(up):  # noqa: PTH113, as Path.is_file fails on a long name
            what = "a file"
            side = f"{{paths: {up}}}"
        else:
            continue
        raise EftlearnError(
            f"{key}.shapes.{name}: {up} is {what}, and shapes are other weights. Give it as "
            f"{key}.shifts: {{{name}: {{up: {side}}}}}."
        )
    return named(shapes or {})


def _divided(
    nuisances: Mapping[str, T], scaled: Callable[[T, float], T], era: str, correlations: Mapping[str, float]
) -> dict[str, T]:
    """The shared part and the era's own part of each. `scaled` gives a nuisance of so many times its size."""
    parts = []
    for name, nuisance in nuisances.items():
        rho = correlations.get(name, 1)
        if rho == 1:
            parts.append((name, nuisance))
        elif rho == 0:
            parts.append((f"{name}_{era}", nuisance))
        else:
            parts.append((name, scaled(nuisance, np.sqrt(rho))))
            parts.append((f"{name}_{era}", scaled(nuisance, np.sqrt(1 - rho))))
    _require_distinct([name for name, _ in parts])
    return dict(parts)


def _subject(variation: Variation) -> str:
    if isinstance(variation, Scaled):
        return _subject(variation.variation)
    return " and ".join(sorted(variation.variations)) if isinstance(variation, ByProcess) else "every process"


def _require_distinct(names: Sequence[str]) -> None:
    for name, count in Counter(map(str.lower, names)).items():
        if count > 1:
            raise EftlearnError(f"Two systematics are called {name}. Rename one.")
