"""A channel with a network: its events, what the model says of each, and the likelihood that is built on that."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from eftlearn.common.progress import Bar
from eftlearn.common.streaming import gather_columns, joined
from eftlearn.errors import EftlearnWarning
from eftlearn.evaluation.channel_options import Systematics
from eftlearn.evaluation.likelihood.validity import energy_columns
from eftlearn.evaluation.normalisations import Edges
from eftlearn.evaluation.observed import Columns, DataReader
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.parameters import MappedModel, map_of, mapped_events
from eftlearn.evaluation.records import FrozenFunctions, Learned, Region, ScoredChannel
from eftlearn.evaluation.request import Request, settings_of
from eftlearn.evaluation.samples import Samples, Trained
from eftlearn.evaluation.shifts.channel import ChannelShift, ShiftReader
from eftlearn.evaluation.shifts.readers import reader_with_network
from eftlearn.evaluation.systematics import Responses, Uncertainties
from eftlearn.events.sample import EventSample
from eftlearn.inference import Data, Shape
from eftlearn.models.folds import first_training, fold_models, out_of_fold
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.runs.scoring import FoldEvents, Scorer, Scores, rows_of, seen_in_folds
from eftlearn.training.settings import Settings

# The members of an ensemble are compared on the first test events only, to bound the memory that their terms take.
_MEMBER_EVENTS = 500_000
_MEMBER_TERMS = 1e7
_FEWEST_TOYS = 100  # that a `Likelihood` takes

# By nuisance, the learned factors at nu = +1 and -1, (2, n).
Factors = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class TrainedChannel:
    """A trained model and its events, before any network has run.

    Attributes:
        samples: In the parameters of `analysis.map`, if there is one.
        observed: The observables of the data, as `read_data` has read them.
        training: The settings of the model's training, with the device of this evaluation.
        analysis, systematics: The groups as they hold in this channel.
        shift_reader: Makes what reads the shifts, which is done only if there are any.
        era: Whose own part of a partly correlated nuisance it has.
        shifts: What that reader has read, once all channels are open.
        frozen: What a blind evaluation has learned, to be used in place of learning it again.
    """

    model: RatioModel
    samples: Samples
    read_data: DataReader
    observed: Columns | None
    training: Settings
    analysis: Analysis
    systematics: Systematics
    shift_reader: Callable[[], ShiftReader]
    era: str
    shares_main_network: bool
    shifts: Mapping[str, ChannelShift] = field(default_factory=dict)
    frozen: FrozenFunctions | None = None

    @classmethod
    def of(cls, name: str, trained: Trained, samples: Samples, observed: Any, request: Request) -> "TrainedChannel":
        """`observed` is as for `evaluate`."""
        needed = trained.model.observables or tuple(samples.test.observables)[:1]
        energy = energy_columns(request.validity, name, samples.test)
        read_data = DataReader(
            needed, energy, trained.data_config, trained.selection, samples.test.metadata.get("typical_energy")
        )
        data = read_data(observed)
        # An energy that neither the model nor the data have may be a generator-level one, and makes no histogram.
        measured = {*trained.model.observables, *(data or ())}
        samples = _without_histograms_of([column for column in energy if column not in measured], samples)
        analysis = request.analysis_in(name)
        training = replace(settings_of(trained), trainer=request.trainer)
        systematics = request.systematics[name]
        learned_from = trained.model.observables if systematics.learned else None
        return cls(
            model=trained.model,
            samples=_mapped(samples, analysis),
            read_data=read_data,
            observed=data,
            training=training,
            analysis=analysis,
            systematics=systematics,
            shift_reader=partial(reader_with_network, samples, learned_from, trained.trust_function),
            era=request.era_of(name),
            shares_main_network=name in request.channels and request.channels[name].shares_main_network,
        )

    @property
    def edges(self) -> Edges:
        """Its bins are learned."""
        return {}

    @property
    def coefficients(self) -> tuple[str, ...]:
        """Its own, which a map replaces."""
        return self.model.coefficients

    @property
    def events(self) -> EventSample:
        """Those that fill the templates."""
        return self.samples.test

    @property
    def events_for_choices(self) -> EventSample:
        """The training events, of the first fold if there are several. The test events serve if those are unknown."""
        return self.samples.folds[0].train if self.samples.folds else self.samples.test

    @property
    def cross_fitted(self) -> bool:
        return len(self.samples.folds) > 1

    @property
    def test_rows(self) -> list[slice]:
        """For each fold, the test events that its model has not seen."""
        return rows_of(self.samples.folds)

    def score(self, uncertainties: Uncertainties, bar: Bar) -> ScoredChannel:
        """Run the networks, learn the responses to the nuisances, and choose the histograms. `bar` advances by 1."""
        self._compare_detectors()
        bar.note("networks")
        models = self._fold_models()
        members, learned = self._terms(models)
        bar.note("systematics")
        responses = self._responses(uncertainties, bar)
        factors = self._learned_factors([one.model for one in responses])
        bar.note("histograms")
        of_test_events = responses[0].of_factors(factors) if responses else None
        scorers = self._scorers(models, responses)
        scores = Scores.of(scorers, self.samples.folds, self.events, learned, self.analysis.luminosity, of_test_events)

        nuisances = uncertainties.nuisances(self.events, partial(self._see_shifted, scores))
        stat_only = scores.test.experiment(self.analysis.luminosity, cross_fitted=self.cross_fitted)
        return ScoredChannel(
            scores=scores,
            functions=Learned(self.model, scores.scorers, self.test_rows, self._to_parameters()),
            members=members,
            stat_only=stat_only,
            full=scores.test.experiment(stat_only.luminosity, nuisances, self.cross_fitted) if nuisances else stat_only,
            learned_shapes=_learned_shapes(uncertainties, factors),
            data=None if self.observed is None else scores.observed(self.observed),
            response_model=responses[-1].model if responses else None,
        )

    def region(self, scored: ScoredChannel) -> Region:
        """The channel in the likelihood, once it is `scored`."""
        options = self.analysis
        likelihood = scored.scores.likelihood(
            scored.full,
            scored.data,
            thresholds=options.thresholds,
            n_toys=max(options.n_toys, _FEWEST_TOYS),
            seed=options.seed,
        )
        see = partial(_see, self.read_data, scored.scores)
        return Region(self.events, likelihood, scored.data, scored.functions, see)

    def learning_curve(self, scored: ScoredChannel, bar: Bar) -> dict[str, Any]:
        """That of the first fold. `bar` advances by 1."""
        from eftlearn.training.learning_curve import learning_curve  # Lightning takes seconds to load

        fold = self.samples.folds[0]
        record = first_training(self.model)
        # A run keeps only part of a large sample, and its model is then no point on the curve of that part.
        trained_on_these = record is not None and record["n_events"] == len(fold.train)
        learned = scored.learned[fold.test_rows] if trained_on_these else None
        settings = replace(self.training, luminosity=self.analysis.luminosity)
        return learning_curve(fold.train, fold.validation, self.events.part(fold.test_rows), learned, settings, bar)

    def _see_shifted(self, scores: Scores, events: EventSample, folds: np.ndarray) -> tuple[np.ndarray, Data]:
        return mapped_events(events, self.analysis).terms, seen_in_folds(scores.scorers, events.observables, folds)

    def _responses(self, uncertainties: Uncertainties, bar: Bar) -> Sequence[Responses]:
        """Those of each fold, or none. `bar` advances by 1."""
        if self.frozen:
            bar.advance(1)
            return self.frozen.responses
        models = uncertainties.learn(self.systematics, self.samples.folds, self.training, bar)
        return [uncertainties.responses(model) for model in models]

    def _scorers(self, models: Sequence[RatioModel], responses: Sequence[Responses]) -> list[Scorer]:
        scorers = []
        for fold, model in enumerate(models):
            histograms = self.frozen.histograms[fold] if self.frozen else {}
            scorers.append(Scorer(model, histograms, responses[fold] if responses else None))
        return scorers

    def _fold_models(self) -> list[RatioModel]:
        models = fold_models(self.model, len(self.test_rows))
        linear_map = map_of(self.analysis)
        return [MappedModel(model, linear_map) for model in models] if linear_map else models

    def _to_parameters(self) -> np.ndarray | None:
        linear_map = map_of(self.analysis)
        return self.model.basis.substitution(linear_map.axes(self.model.basis)) if linear_map else None

    def _terms(self, models: Sequence[RatioModel]) -> tuple[np.ndarray, np.ndarray]:
        """Each member's terms for the first m test events, (M, m, T), and the ensemble's for all, (n, T)."""
        test = self.events
        m = int(min(_MEMBER_EVENTS, _MEMBER_TERMS / test.basis.n_terms))
        every_row = range(len(test))
        spans = [every_row[rows] for rows in self.test_rows] if self.cross_fitted else [every_row]
        first_rows = [slice(min(span.start, m), min(span.stop, m)) for span in spans]
        other_rows = [slice(max(span.start, m), max(span.stop, m)) for span in spans]
        members = out_of_fold(models, first_rows, test.observables, members=True)
        return members, joined([members.mean(axis=0), out_of_fold(models, other_rows, test.observables)])

    def _learned_factors(self, response_models: Sequence[NuisanceClassifier]) -> Factors:
        """Those of the test events, each from the model of its fold."""
        if not response_models:
            return {}
        by_fold = [
            model.factors_of(gather_columns(self.events.observables, rows))
            for model, rows in zip(response_models, self.test_rows, strict=True)
        ]
        return {name: np.concatenate([factors[name] for factors in by_fold], axis=1) for name in by_fold[0]}

    def _compare_detectors(self) -> None:
        in_training = self.model.metadata.get("events", {}).get("detector")
        in_test = self.events.metadata.get("detector")
        if self.observed is not None and in_test == "none":
            text = (
                "The simulation has no detector, so it does not predict measured data. Use data.detector, or Delphes."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)
        if in_training == "none" and in_test in ("file", "parametrised"):
            text = "The ratio was learned without a detector, and the test events have one. Train on events like them."
            warnings.warn(text, EftlearnWarning, stacklevel=2)


def _learned_shapes(uncertainties: Uncertainties, factors: Factors) -> list[Shape]:
    return [Shape(name, *factors[name]) for name in uncertainties.variations if name in factors]


def _see(read_data: DataReader, scores: Scores, observed: Any) -> Data | None:
    columns = read_data(observed)
    return None if columns is None else scores.observed(columns)


def _without_histograms_of(columns: Sequence[str], samples: Samples) -> Samples:
    """A histogram is made of each observable of the training events, so they lose these."""
    folds = []
    for fold in samples.folds:
        kept = {name: x for name, x in fold.train.observables.items() if name not in columns}
        folds.append(replace(fold, train=fold.train.unchecked(observables=kept)))
    return replace(samples, folds=folds)


def _mapped(samples: Samples, analysis: Analysis) -> Samples:
    folds = [
        FoldEvents(mapped_events(fold.train, analysis), mapped_events(fold.validation, analysis), fold.test_rows)
        for fold in samples.folds
    ]
    return replace(samples, test=mapped_events(samples.test, analysis), folds=folds)
