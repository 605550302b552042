"""The last step of a study: the records of the training, the warnings, the advice and the verdicts."""

from collections.abc import Sequence
from typing import Any

from eftlearn.evaluation.channels.trained import TrainedChannel
from eftlearn.evaluation.checks import judge
from eftlearn.evaluation.records import Study
from eftlearn.evaluation.samples import Trained
from eftlearn.models.folds import JOINT, trainings_of
from eftlearn.models.ratio import RatioModel
from eftlearn.runs.advice import advice, folds_would_help


def conclude(study: Study, trained: Trained, main: TrainedChannel, doubts: Sequence[str]) -> None:
    """Complete the study. `doubts` are the warnings that were raised while it was computed."""
    study.training = _training_curves(trained.model)
    of_training_events = trained.events_metadata.get("warnings", ())
    study.warnings = list(dict.fromkeys([*study.warnings, *of_training_events, *doubts]))
    negative = trained.run.metrics().get("negative_ratio") if trained.run else None
    study.advice = advice(study.limits, main.events, main.samples.held_out)
    could_fold = folds_would_help(main.events, main.samples.held_out)
    study.checks = judge(study, negative, could_fold=could_fold, thresholds=main.analysis.thresholds)
    if "workspace" in study.omitted:
        remedy = "The hs3 export has it." if "hs3" in study.exports else "For the whole likelihood, set export=hs3."
        study.omitted["workspace"] += f" {remedy}"


def _training_curves(model: RatioModel) -> dict[str, Any]:
    """The record of each fold's joint training or, of a staged one, those of the stages of single coefficients."""
    folds = trainings_of(model)
    curves = {}
    for number, stages in enumerate(folds, 1):
        for stage, record in stages.items():
            if stage == JOINT or len(record["units"]) == 1:
                curves[stage if len(folds) == 1 else f"{stage}, fold {number}"] = record
    return curves
