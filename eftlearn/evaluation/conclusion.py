"""The last step of a study: the ranked impacts, the training's records, the warnings, the advice and the verdicts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eftlearn.evaluation.channels.trained import TrainedChannel
from eftlearn.evaluation.checks import Circumstances, judge
from eftlearn.evaluation.records import Impact, Study
from eftlearn.evaluation.samples import Trained
from eftlearn.inference import BestFit
from eftlearn.models.folds import JOINT, trainings_of
from eftlearn.models.ratio import RatioModel
from eftlearn.planning import Pilot
from eftlearn.runs.advice import advice, folds_would_help


def conclude(study: Study, trained: Trained, main: TrainedChannel, doubts: Sequence[str], pilot: Pilot | None) -> None:
    """Complete the study. `doubts` are the warnings that it raised, and the advice plans from the `pilot`."""
    study.ranked_impacts = {name: _ranked_impacts(name, fit) for name, fit in study.individual_fits.items()}
    study.training = _training_curves(trained.model)
    of_training_events = trained.events_metadata.get("warnings", ())
    study.warnings = list(dict.fromkeys([*study.warnings, *of_training_events, *doubts]))
    negative = trained.run.metrics().get("negative_ratio") if trained.run else None
    study.advice = advice(study.limits, main.events, main.samples.held_out, pilot)
    could_fold = folds_would_help(main.events, main.samples.held_out)
    study.checks = judge(study, negative, Circumstances(could_fold, main.analysis.thresholds, main.model.observables))
    if "workspace" in study.omitted:
        remedy = "The hs3 export has it." if "hs3" in study.exports else "For the whole likelihood, set export=hs3."
        study.omitted["workspace"] += f" {remedy}"


def _ranked_impacts(name: str, fit: BestFit) -> list[Impact]:
    """Those on one coefficient, from its own fit, the largest first."""
    impacts = [
        Impact(nuisance, fit.pulls[nuisance], fit.pull_errors[nuisance], *shifts[name])
        for nuisance, shifts in fit.impacts.items()
        if np.isfinite(shifts[name]).all()
    ]
    return sorted(impacts, key=lambda impact: -max(abs(impact.down), abs(impact.up)))


def _training_curves(model: RatioModel) -> dict[str, Any]:
    """The record of each fold's joint training or, of a staged one, those of the stages of single coefficients."""
    folds = trainings_of(model)
    curves = {}
    for number, stages in enumerate(folds, 1):
        for stage, record in stages.items():
            if stage == JOINT or len(record["units"]) == 1:
                curves[stage if len(folds) == 1 else f"{stage}, fold {number}"] = record
    return curves
