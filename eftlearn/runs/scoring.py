"""What a run's models say of events, and the likelihood that is built on it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eftlearn.common.streaming import allocate, gather_columns, joined
from eftlearn.events.fingerprints import deal_into_folds
from eftlearn.events.sample import EventSample
from eftlearn.inference import Data, Experiment, Likelihood, Nuisance
from eftlearn.inference.baselines import Histogram, best_histograms, rough_limits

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

    def __call__(self, x: Columns, ratio: np.ndarray | None = None, responses: Columns | None = None) -> Data:
        """The `ratio` and the `responses` are computed unless they are given."""
        ratio = self.model.terms(x) if ratio is None else ratio
        table = allocate(len(ratio), 3 * len(self.histograms))
        histograms = {name: table[:, 3 * k : 3 * k + 3] for k, name in enumerate(self.histograms)}
        for name, histogram in self.histograms.items():
            histograms[name][:] = histogram.ratio(x)
        responses = responses or (self.responses(x) if self.responses else {})
        return Data(ratio, None, responses, histograms, x)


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
        cls,
        scorers: Sequence[Scorer],
        folds: Folds,
        test: EventSample,
        learned: np.ndarray,
        luminosity: float,
        responses: Columns | None = None,
    ) -> "Scores":
        """`learned`, (n, T), and any `responses` are the test events', out of fold. The scorers get histograms here."""
        scorers, design = list(scorers), []
        for number, (train, validation, _) in enumerate(folds):
            validation = validation.part(slice(_MOST_VALIDATION // len(folds)))
            ratio = scorers[number].model.terms(validation.observables)
            found = best_histograms(train, validation, rough_limits(validation, ratio, luminosity))
            scorers[number] = replace(scorers[number], histograms=found)
            design.append(Scored(validation, scorers[number](validation.observables, ratio)))
        rows = [rows for *_, rows in folds] or [slice(None)]
        parts = [
            one(gather_columns(test.observables, own), learned[own], gather_columns(responses or {}, own))
            for one, own in zip(scorers, rows, strict=True)
        ]
        seen = replace(_joined(parts), ratio=learned, spectators=test.observables)
        return cls(scorers, Scored(test, seen), _pooled(design) if design else None)

    def observed(self, x: Columns) -> Data:
        """What is seen of the data. Each fold's model gives another ratio, so each event is dealt to one of them."""
        usable = self.rivals(x)
        scorers = [replace(one, histograms={name: one.histograms[name] for name in usable}) for one in self.scorers]
        if len(scorers) == 1:
            return scorers[0](x)
        folds = deal_into_folds(x, scorers[0].model.observables, len(scorers))
        return _joined([scorer(gather_columns(x, folds == number)) for number, scorer in enumerate(scorers)])

    def rivals(self, columns: Collection[str]) -> list[str]:
        """The coefficients whose best histograms can be made from these columns."""
        found = self.test.seen.histograms
        return [name for name in found if all(one.histograms[name].observable in columns for one in self.scorers)]

    def likelihood(self, experiment: Experiment, data: Data | None = None, **options: Any) -> Likelihood:
        """Of the test events' `experiment`. The bins use nothing that the `data` lack.

        Without data they use the model's observables only, since another may be one that no experiment measures.
        """
        seen = self.test.seen
        rivals = data.histograms if data else self.rivals(self.scorers[0].model.observables)
        return experiment.likelihood(
            observables=seen.observables if experiment.nuisances else {},
            histograms={name: seen.histograms[name] for name in rivals},
            spectators=seen.spectators,
            design=self._design_likelihood,
            **options,
        )

    @cached_property
    def _design_likelihood(self) -> Likelihood | None:
        if not self.design:
            return None
        seen, experiment = self.design.seen, self.design.experiment(1.0)  # the luminosity is the test events'
        return experiment.likelihood(
            observables=seen.observables, histograms=seen.histograms, spectators=seen.spectators
        )


def _joined(parts: Sequence[Data]) -> Data:
    if len(parts) == 1:
        return parts[0]
    groups = zip(*((part.observables, part.histograms, part.spectators) for part in parts), strict=True)
    columns = ({name: joined([one[name] for one in group]) for name in group[0]} for group in groups)
    return Data(joined([part.ratio for part in parts]), None, *columns)


def _pooled(parts: Sequence[Scored]) -> Scored:
    terms = joined([part.events.quiet_terms() for part in parts])
    if len(parts) > 1:
        terms /= len(parts)
    return Scored(EventSample({}, terms, parts[0].events.coefficients), _joined([part.seen for part in parts]))
