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
    from eftlearn.training.dataset import Dataset

Columns = Mapping[str, np.ndarray]
ALL_ROWS = slice(None)
_MOST_VALIDATION = 200_000  # events of all folds together: more would slow the choice of bins, and not improve it
_TERMS_OF_ONE = 3  # 1, c and c^2


@dataclass(frozen=True, eq=False)
class FoldEvents:
    """The events that made one fold's model, and the rows of the test events that it serves and has not seen."""

    train: EventSample
    validation: EventSample
    test_rows: slice


def folds_of(dataset: "Dataset") -> list[FoldEvents]:
    """With their events made."""
    return [FoldEvents(fold.train(), fold.validation(), fold.test_rows) for fold in dataset.folds]


def rows_of(folds: Sequence[FoldEvents]) -> list[slice]:
    """The test rows of each model. Where no fold is known, one model serves all."""
    return [fold.test_rows for fold in folds] or [ALL_ROWS]


@dataclass(frozen=True, eq=False)
class Scorer:
    """The functions of x that one fold has learned: the ratio, the best histograms, and responses to nuisances."""

    model: "RatioModel"
    histograms: Mapping[str, Histogram] = field(default_factory=dict)
    responses: Callable[[Columns], dict[str, np.ndarray]] | None = None

    def __call__(self, x: Columns, ratio: np.ndarray | None = None, responses: Columns | None = None) -> Data:
        """The `ratio` and the `responses` are computed unless they are given."""
        if ratio is None:
            ratio = self.model.terms(x)
        if not responses:
            responses = self.responses(x) if self.responses else {}
        return Data(ratio, observables=responses, histograms=self._histogram_ratios(x, len(ratio)), spectators=x)

    def _histogram_ratios(self, x: Columns, n_events: int) -> dict[str, np.ndarray]:
        """By coefficient, the terms of its histogram's ratio, (n, 3). They share a table, which may be on disk."""
        table = allocate(n_events, _TERMS_OF_ONE * len(self.histograms))
        ratios = {}
        for number, (name, histogram) in enumerate(self.histograms.items()):
            ratios[name] = table[:, _TERMS_OF_ONE * number : _TERMS_OF_ONE * (number + 1)]
            ratios[name][:] = histogram.ratio(x)
        return ratios


@dataclass(frozen=True, eq=False)
class Scored:
    """Simulated `events`, and what is `seen` of each."""

    events: EventSample
    seen: Data

    def experiment(
        self, luminosity: float, nuisances: Sequence[Nuisance] = (), cross_fitted: bool = False
    ) -> Experiment:
        events = self.events
        indices = events.process_indices()
        processes = {name: indices == number for number, name in enumerate(events.processes)}
        weights = events.quiet_terms()
        return Experiment(
            events.basis,
            weights,
            self.seen.ratio,
            luminosity,
            nuisances,
            processes=processes,
            cross_fitted=cross_fitted,
        )


@dataclass(frozen=True, eq=False)
class Scores:
    """The test events and, if the folds are known, the validation events on which bins are chosen."""

    scorers: Sequence[Scorer]
    test: Scored
    validation: Scored | None

    @classmethod
    def of(
        cls,
        scorers: Sequence[Scorer],
        folds: Sequence[FoldEvents],
        test: EventSample,
        learned: np.ndarray,
        luminosity: float,
        responses: Columns | None = None,
    ) -> "Scores":
        """Choose each fold's histograms, without its test events, and score the validation and the test events.

        Args:
            scorers: One for each fold. One that has histograms keeps them.
            learned, responses: The test events' ratio, (n, T), and any responses, each from the model of their fold.
        """
        scorers = list(scorers)
        validation = []
        for number, fold in enumerate(folds):
            events = fold.validation.part(slice(_MOST_VALIDATION // len(folds)))
            ratio = scorers[number].model.terms(events.observables)
            if not scorers[number].histograms:
                histograms = best_histograms(fold.train, events, rough_limits(events, ratio, luminosity))
                scorers[number] = replace(scorers[number], histograms=histograms)
            validation.append(Scored(events, scorers[number](events.observables, ratio)))
        seen = _seen_out_of_fold(scorers, rows_of(folds), test, learned, responses or {})
        return cls(scorers, Scored(test, seen), _pooled(validation) if validation else None)

    def observed(self, x: Columns) -> Data:
        """What is seen of the data. Each fold's model gives another ratio, so each event is dealt to one of them."""
        usable = self.rivals(x)
        scorers = [replace(one, histograms={name: one.histograms[name] for name in usable}) for one in self.scorers]
        if len(scorers) == 1:
            return scorers[0](x)
        folds = deal_into_folds(x, scorers[0].model.observables, len(scorers))
        return seen_in_folds(scorers, x, folds)

    def rivals(self, columns: Collection[str]) -> list[str]:
        """The coefficients whose best histograms can be made from these columns."""
        return [
            name
            for name in self.test.seen.histograms
            if all(scorer.histograms[name].observable in columns for scorer in self.scorers)
        ]

    def likelihood(self, experiment: Experiment, data: Data | None = None, **options: Any) -> Likelihood:
        """Of the test events' `experiment`. The bins use nothing that the `data` lack.

        Without data they use the model's observables only, since another may be one that no experiment measures.
        """
        seen = self.test.seen
        usable = data.histograms if data else self.rivals(self.scorers[0].model.observables)
        return experiment.likelihood(
            observables=seen.observables,
            histograms={name: seen.histograms[name] for name in usable},
            spectators=seen.spectators,
            design=self._validation_likelihood,
            **options,
        )

    @cached_property
    def _validation_likelihood(self) -> Likelihood | None:
        if not self.validation:
            return None
        seen = self.validation.seen
        experiment = self.validation.experiment(luminosity=1.0)  # bins are chosen for that of the test events
        return experiment.likelihood(
            observables=seen.observables, histograms=seen.histograms, spectators=seen.spectators
        )


def seen_in_folds(scorers: Sequence[Scorer], x: Columns, folds: np.ndarray) -> Data:
    """What the scorer of each event's fold, (n,), says of it. The events come back in the order of their folds."""
    return _joined([scorer(gather_columns(x, folds == number)) for number, scorer in enumerate(scorers)])


def _seen_out_of_fold(
    scorers: Sequence[Scorer], rows: Sequence[slice], test: EventSample, learned: np.ndarray, responses: Columns
) -> Data:
    """What each fold's scorer says of its own `rows` of the test events."""
    parts = [
        scorer(gather_columns(test.observables, own), learned[own], gather_columns(responses, own))
        for scorer, own in zip(scorers, rows, strict=True)
    ]
    return replace(_joined(parts), ratio=learned, spectators=test.observables)


def _joined(parts: Sequence[Data]) -> Data:
    if len(parts) == 1:
        return parts[0]
    return Data(
        joined([part.ratio for part in parts]),
        observables=_joined_columns([part.observables for part in parts]),
        histograms=_joined_columns([part.histograms for part in parts]),
        spectators=_joined_columns([part.spectators for part in parts]),
    )


def _joined_columns(parts: Sequence[Columns]) -> dict[str, np.ndarray]:
    return {name: joined([part[name] for part in parts]) for name in parts[0]}


def _pooled(parts: Sequence[Scored]) -> Scored:
    """Samples that each have the whole cross section, as one that has it."""
    terms = joined([part.events.quiet_terms() for part in parts])
    if len(parts) > 1:
        terms /= len(parts)
    return Scored(EventSample({}, terms, parts[0].events.coefficients), _joined([part.seen for part in parts]))
