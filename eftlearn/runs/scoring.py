"""What a run's models say of events, and the likelihood that is built on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.inference import Data, Experiment, Likelihood, Nuisance
from eftlearn.inference.baselines import Histogram, best_histograms, rough_limits
from eftlearn.streaming import joined

if TYPE_CHECKING:
    from eftlearn.models.ratio import RatioModel

Columns = Mapping[str, np.ndarray]
# Training events, validation events, and the rows of the test events that their model serves.
Folds = Sequence[tuple[EventSample, EventSample, slice]]
_MOST_VALIDATION = 200_000


@dataclass(frozen=True, eq=False)
class Scorer:
    """The functions of x that one fold has learned: the ratio, the best histograms, and responses to nuisances."""

    model: "RatioModel"
    histograms: Mapping[str, Histogram] = field(default_factory=dict)
    responses: Callable[[Columns], dict[str, np.ndarray]] | None = None

    def __call__(self, x: Columns, ratio: np.ndarray | None = None) -> Data:
        histograms = {name: histogram.ratio(x) for name, histogram in self.histograms.items()}
        ratio = self.model.terms(x) if ratio is None else ratio
        return Data(ratio, None, self.responses(x) if self.responses else {}, histograms)


@dataclass(frozen=True, eq=False)
class Scored:
    """Simulated `events`, and what is `seen` of each."""

    events: EventSample
    seen: Data

    def experiment(
        self, luminosity: float, nuisances: Sequence[Nuisance] = (), cross_fitted: bool = False
    ) -> Experiment:
        events, indices = self.events, self.events.process_indices()
        processes = {name: indices == number for number, name in enumerate(events.processes)}
        arrays = events.basis, events.quiet_terms(), self.seen.ratio
        return Experiment(*arrays, luminosity, nuisances, processes=processes, cross_fitted=cross_fitted)


@dataclass(frozen=True, eq=False)
class Scores:
    """The test events and, if the folds are known, the validation events on which bins are chosen."""

    scorers: Sequence[Scorer]
    test: Scored
    design: Scored | None

    @classmethod
    def of(
        cls, scorers: Sequence[Scorer], folds: Folds, test: EventSample, learned: np.ndarray, luminosity: float
    ) -> "Scores":
        """`learned` has the out-of-fold terms of the test events, (n, T). The scorers get their histograms here."""
        scorers, design = list(scorers), []
        for number, (train, validation, _) in enumerate(folds):
            validation = validation.part(slice(_MOST_VALIDATION // len(folds)))
            ratio = scorers[number].model.terms(validation.observables)
            found = best_histograms(train, validation, rough_limits(validation, ratio, luminosity))
            scorers[number] = replace(scorers[number], histograms=found)
            design.append(Scored(validation, scorers[number](validation.observables, ratio)))
        rows = [rows for *_, rows in folds] or [slice(None)]
        parts = [one(_rows(test.observables, own), learned[own]) for one, own in zip(scorers, rows, strict=True)]
        return cls(scorers, Scored(test, replace(_joined(parts), ratio=learned)), _pooled(design) if design else None)

    def observed(self, x: Columns) -> Data:
        """Each fold's model gives another tau, so the data are dealt out in turn: event i goes to fold i % k."""
        k, usable = len(self.scorers), self.rivals(x)
        scorers = [replace(one, histograms={name: one.histograms[name] for name in usable}) for one in self.scorers]
        return _joined([one(_rows(x, slice(j, None, k))) for j, one in enumerate(scorers)])

    def rivals(self, columns: Mapping[str, Any]) -> list[str]:
        """The coefficients whose best histograms can be made from these columns."""
        found = self.test.seen.histograms
        return [name for name in found if all(one.histograms[name].observable in columns for one in self.scorers)]

    def likelihood(self, experiment: Experiment, data: Data | None = None, **options: Any) -> Likelihood:
        """Of the test events' `experiment`. The bins use nothing that the `data` lack."""

        def of(experiment: Experiment, seen: Data, **options: Any) -> Likelihood:
            histograms = {name: seen.histograms[name] for name in (data or seen).histograms}
            responses = seen.observables if experiment.nuisances else {}
            return experiment.likelihood(observables=responses, histograms=histograms, **options)

        design = None
        if self.design:
            plain = self.design.experiment(experiment.luminosity)
            design = plain.likelihood(observables=self.design.seen.observables, histograms=self.design.seen.histograms)
        return of(experiment, self.test.seen, design=design, **options)


def _rows(x: Columns, rows: slice | np.ndarray) -> dict[str, np.ndarray]:
    return {name: column[rows] for name, column in x.items()}


def _joined(parts: Sequence[Data]) -> Data:
    if len(parts) == 1:
        return parts[0]
    responses = {name: np.concatenate([part.observables[name] for part in parts]) for name in parts[0].observables}
    histograms = {name: np.concatenate([part.histograms[name] for part in parts]) for name in parts[0].histograms}
    return Data(joined([part.ratio for part in parts]), None, responses, histograms)


def _pooled(parts: Sequence[Scored]) -> Scored:
    terms = joined([part.events.quiet_terms() for part in parts])
    if len(parts) > 1:
        terms /= len(parts)
    return Scored(EventSample({}, terms, parts[0].events.coefficients), _joined([part.seen for part in parts]))
