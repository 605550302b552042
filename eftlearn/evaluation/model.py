"""From a trained model and its events to the inputs of a study, and from the study to its verdicts."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.checks import judge
from eftlearn.evaluation.options import Analysis, Systematics
from eftlearn.evaluation.records import Inputs, Region, Study
from eftlearn.evaluation.samples import Samples
from eftlearn.evaluation.systematics import Uncertainties
from eftlearn.inference import Shape
from eftlearn.models.folds import fold_models, out_of_fold
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.progress import Bar
from eftlearn.runs.scoring import Scorer, Scores
from eftlearn.streaming import joined
from eftlearn.training.settings import Settings

_MEMBER_EVENTS = 500_000
_MEMBER_TERMS = 1e7


def inputs_of(
    model: RatioModel, samples: Samples, luminosity: float, systematics: Systematics, trained: Settings, bar: Bar
) -> tuple[Inputs, NuisanceClassifier | None]:
    """The inputs, and the last fold's model of the systematics if they are learned. It advances `bar` by 1."""
    test, folds = samples.test, samples.folds
    if model.kind == "simple":
        raise EftlearnError("A simple classifier sets no limits, so it is no channel. Train with model=quadratic.")
    uncertainties = Uncertainties.of(systematics, folds[0][0] if folds else test)
    nuisances = uncertainties.nuisances(test)
    _compare_detectors(model, samples)
    bar.note("networks")
    models = fold_models(model, max(len(folds), 1))
    members, learned = _terms(models, samples)
    bar.note("systematics")
    varied = uncertainties.learn(systematics, folds, trained, bar)
    scorers = [
        Scorer(one, responses=uncertainties.responses(varied[k]) if varied else None) for k, one in enumerate(models)
    ]
    bar.note("histograms")
    scores = Scores.of(scorers, folds, test, learned, luminosity)
    plain = scores.test.experiment(luminosity, cross_fitted=len(folds) > 1)
    full = scores.test.experiment(luminosity, nuisances, len(folds) > 1) if nuisances else plain
    parts = [
        one.factors_of({name: x[rows] for name, x in test.observables.items()})
        for one, (*_, rows) in zip(varied, folds, strict=False)
    ]
    names = uncertainties.variations if parts else ()
    shapes = [Shape(name, *np.concatenate([part[name] for part in parts], axis=1)) for name in names]
    data = None if samples.observed is None else scores.observed(samples.observed)
    return Inputs(scores, members, plain, full, shapes, data), varied[-1] if varied else None


def curves_of(inputs: Inputs, samples: Samples, settings: Settings, bar: Bar) -> dict[str, Any]:
    """The learning curve of the first fold. It advances `bar` by 1."""
    from eftlearn.training.learning_curve import learning_curve  # Lightning takes seconds to load

    train, validation, rows = samples.folds[0]
    metadata = inputs.scores.scorers[0].model.metadata
    trainings = [metadata["training"]] if "training" in metadata else list(metadata.get("stages", {}).values())
    whole = bool(trainings) and trainings[0]["n_events"] == len(train)  # a run keeps only part of a large sample
    settings = replace(settings, luminosity=inputs.plain.luminosity)
    return learning_curve(
        train, validation, inputs.test.part(rows), inputs.learned[rows] if whole else None, settings, bar
    )


def region_of(inputs: Inputs, analysis: Analysis) -> Region:
    """A run's events as a channel of the likelihood."""
    options: dict[str, Any] = {"thresholds": analysis.thresholds, "seed": analysis.seed}
    options["n_toys"] = max(analysis.n_toys, 100)
    full, plain = (inputs.scores.likelihood(one, inputs.data, **options) for one in (inputs.full, inputs.plain))
    return Region(inputs.test, full, plain, inputs.data)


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
    folds = model.metadata.get("folds", [model.metadata])
    for number, fold in enumerate(folds, 1):
        singles = {name: stage for name, stage in fold.get("stages", {}).items() if len(stage["units"]) == 1}
        for name, training in (singles or ({"joint": fold["training"]} if "training" in fold else {})).items():
            study.training[name if len(folds) == 1 else f"{name}, fold {number}"] = training
    of_events = model.metadata.get("events", {}).get("warnings", ())
    study.warnings = list(dict.fromkeys([*study.warnings, *of_events, *found]))
    study.checks = judge(study, negative)
