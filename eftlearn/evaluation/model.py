"""From a trained model and its events to a study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.evaluation.checks import judge
from eftlearn.evaluation.options import Analysis, Systematics
from eftlearn.evaluation.pipeline import check_options, study_point, study_ratio
from eftlearn.evaluation.records import Inputs, Study
from eftlearn.evaluation.samples import Samples
from eftlearn.evaluation.systematics import nuisances_of, variations_of
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.progress import Bar
from eftlearn.storage import require_memory
from eftlearn.training.api import fold_models, out_of_fold
from eftlearn.training.settings import Settings

_MEMBER_EVENTS = 500_000
_MEMBER_TERMS = 1e7


def study_model(
    model: RatioModel, samples: Samples, analysis: Analysis, systematics: Systematics, trained: Settings, bar: Bar
) -> tuple[Study, NuisanceClassifier | None]:
    """The study without its verdicts, and the model of the systematics if they are learned. It advances `bar` by 1."""
    test = samples.test
    check_options(test, analysis)
    variations = variations_of(systematics, samples.folds[0][0] if samples.folds else test)
    if isinstance(model, SimpleClassifier):
        if samples.observed is not None or variations or systematics.normalisation:
            raise EftlearnError(
                "A simple classifier sets no limits, so it takes no data or systematics. Train with model=quadratic."
            )
        point = analysis.point or model.point
        study = study_point(test, model.log_ratio(test.observables, point), point, analysis)
        bar.advance(1)
        return study, None
    bar.note("networks")
    inputs = _inputs(model, samples)
    bar.note("systematics")
    nuisances, raw, learned = nuisances_of(systematics, variations, samples.folds, test, trained, bar.share(1 / 8))
    return study_ratio(replace(inputs, nuisances=nuisances, raw_shapes=raw), analysis, bar.share(7 / 8)), learned


def _inputs(model: RatioModel, samples: Samples) -> Inputs:
    """Evaluate the networks once for each event. Each member's own terms are kept for the first events only."""
    test, data = samples.test, samples.observed
    n_terms = test.basis.n_terms
    require_memory(len(test) * (24 * n_terms + 80), f"The report on {len(test)} events", "Use fewer test events.")
    models = fold_models(model, max(len(samples.folds), 1))
    rows = [rows for *_, rows in samples.folds]
    if len(models) > 1:
        members = out_of_fold(models, rows, test.observables, members=True)
        learned = members.mean(axis=0)
    else:
        head = int(min(_MEMBER_EVENTS, _MEMBER_TERMS / n_terms))
        members = model.member_terms({name: x[:head] for name, x in test.observables.items()})
        rest = model.terms({name: x[head:] for name, x in test.observables.items()})
        learned = np.concatenate([members.mean(axis=0), rest])
    seen = None
    if data is not None:
        # Each fold's model gives another tau, so the data are split among the folds as the simulated events were.
        n = len(next(iter(data.values())))
        order = np.random.default_rng(0).permutation(n)
        shares = [slice(k * n // len(models), (k + 1) * n // len(models)) for k in range(len(models))]
        seen = out_of_fold(models, shares, {name: x[order] for name, x in data.items()})
    return Inputs(test, learned, members, samples.folds, data=seen)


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
