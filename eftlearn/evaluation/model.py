"""From a trained model and its events to the inputs of a study, and from the study to its verdicts."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from eftlearn.common.progress import Bar
from eftlearn.common.streaming import gather_columns, joined
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.checks import judge
from eftlearn.evaluation.options import Analysis, Systematics
from eftlearn.evaluation.parameters import MappedModel, map_of, mapped_events
from eftlearn.evaluation.records import Inputs, Learned, Region, Study
from eftlearn.evaluation.samples import Samples, Trained, read_columns
from eftlearn.evaluation.systematics import Uncertainties
from eftlearn.inference import Shape
from eftlearn.models.folds import JOINT, first_training, fold_models, out_of_fold, trainings_of
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.runs.scoring import Scorer, Scores
from eftlearn.training.settings import Settings

_MEMBER_EVENTS = 500_000
_MEMBER_TERMS = 1e7


def prepared(samples: Samples, trained: Trained, observed: Any, analysis: Analysis, energy: Sequence[str]) -> Samples:
    """The samples in the parameters of any map, and the data with the columns of the `energy` if they have them.

    Such a column that neither the model nor the data have may be a generator-level one, so no histogram is made of it.
    """
    seen, hidden = samples.observed, [name for name in energy if name not in trained.model.observables]
    if hidden and seen is not None:
        with suppress(EftlearnError):  # the scan says that the data lack it
            seen, hidden = seen | (read_columns(observed, hidden, trained.data_config, trained.selection) or {}), []
    folds = []
    for train, validation, rows in samples.folds:
        if hidden:
            train = replace(train, observables={name: x for name, x in train.observables.items() if name not in hidden})
        folds.append((mapped_events(train, analysis), mapped_events(validation, analysis), rows))
    return replace(samples, test=mapped_events(samples.test, analysis), folds=folds, observed=seen)


def inputs_of(
    model: RatioModel, samples: Samples, analysis: Analysis, systematics: Systematics, trained: Settings, bar: Bar
) -> tuple[Inputs, NuisanceClassifier | None]:
    """The inputs, and the last fold's model of the systematics if they are learned. It advances `bar` by 1."""
    test, folds, luminosity, linear_map = samples.test, samples.folds, analysis.luminosity, map_of(analysis)
    if model.kind == "simple":
        raise EftlearnError("A simple classifier sets no limits, so it is no channel. Train with model=quadratic.")
    uncertainties = Uncertainties.of(systematics, folds[0][0] if folds else test)
    nuisances = uncertainties.nuisances(test)
    _compare_detectors(model, samples)
    bar.note("networks")
    models = [MappedModel(one, linear_map) if linear_map else one for one in fold_models(model, max(len(folds), 1))]
    members, learned = _terms(models, samples)
    bar.note("systematics")
    varied = uncertainties.learn(systematics, folds, trained, bar)
    rows = [rows for *_, rows in folds] or [slice(None)]
    responses = [uncertainties.responses(one) for one in varied]
    scorers = [Scorer(one, responses=own) for one, own in zip_longest(models, responses)]
    parts = [one.factors_of(gather_columns(test.observables, own)) for one, own in zip(varied, rows, strict=False)]
    factors = {name: np.concatenate([part[name] for part in parts], axis=1) for name in (parts[0] if parts else ())}
    bar.note("histograms")
    scores = Scores.of(scorers, folds, test, learned, luminosity, responses[0].of_factors(factors) if varied else None)
    plain = scores.test.experiment(luminosity, cross_fitted=len(folds) > 1)
    full = scores.test.experiment(luminosity, nuisances, len(folds) > 1) if nuisances else plain
    shapes = [Shape(name, *factors[name]) for name in uncertainties.variations if name in factors]
    data = None if samples.observed is None else scores.observed(samples.observed)
    to_parameters = model.basis.substitution(linear_map.axes(model.basis)) if linear_map else None
    functions = Learned(model, scores.scorers, rows, to_parameters)
    return Inputs(scores, functions, members, plain, full, shapes, data), varied[-1] if varied else None


def curves_of(inputs: Inputs, samples: Samples, settings: Settings, bar: Bar) -> dict[str, Any]:
    """The learning curve of the first fold. It advances `bar` by 1."""
    from eftlearn.training.learning_curve import learning_curve  # Lightning takes seconds to load

    train, validation, rows = samples.folds[0]
    first = first_training(inputs.functions.model)
    whole = first is not None and first["n_events"] == len(train)  # a run keeps only part of a large sample
    settings = replace(settings, luminosity=inputs.plain.luminosity)
    return learning_curve(
        train, validation, inputs.test.part(rows), inputs.learned[rows] if whole else None, settings, bar
    )


def region_of(inputs: Inputs, analysis: Analysis) -> Region:
    """A run's events as a channel of the likelihood."""
    options: dict[str, Any] = {"thresholds": analysis.thresholds, "seed": analysis.seed}
    options["n_toys"] = max(analysis.n_toys, 100)
    likelihood = inputs.scores.likelihood(inputs.full, inputs.data, **options)
    return Region(inputs.test, likelihood, inputs.data, inputs.functions)


def _compare_detectors(model: RatioModel, samples: Samples) -> None:
    trained, tested = model.metadata.get("events", {}).get("detector"), samples.test.metadata.get("detector")
    if samples.observed is not None and tested == "none":
        text = "The simulation has no detector, so it does not predict measured data. Use data.detector, or Delphes."
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    if trained == "none" and tested in ("file", "parametrised"):
        text = "The ratio was learned without a detector, and the test events have one. Train on events like them."
        warnings.warn(text, EftlearnWarning, stacklevel=2)


def _terms(models: Sequence[RatioModel], samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Each member's terms for the first test events, (M, m, T), and the ensemble's for all, (n, T)."""
    test, n_terms = samples.test, samples.test.basis.n_terms
    head = int(min(_MEMBER_EVENTS, _MEMBER_TERMS / n_terms))
    own = [range(len(test))[rows] for *_, rows in samples.folds] if len(models) > 1 else [range(len(test))]
    first = [slice(min(rows.start, head), min(rows.stop, head)) for rows in own]
    rest = [slice(max(rows.start, head), max(rows.stop, head)) for rows in own]
    members = out_of_fold(models, first, test.observables, members=True)
    return members, joined([members.mean(axis=0), out_of_fold(models, rest, test.observables)])


def conclude(study: Study, model: RatioModel, found: Sequence[str], negative: Mapping[str, float] | None) -> None:
    """Add the training curves, the warnings `found` on the way, and the verdicts. `negative` is as for `judge`."""
    for number, stages in enumerate(folds := trainings_of(model), 1):
        for name, training in stages.items():
            if name == JOINT or len(training["units"]) == 1:
                study.training[name if len(folds) == 1 else f"{name}, fold {number}"] = training
    of_events = model.metadata.get("events", {}).get("warnings", ())
    study.warnings = list(dict.fromkeys([*study.warnings, *of_events, *found]))
    study.checks = judge(study, negative)
