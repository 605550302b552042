"""What `evaluate.py` does with its resolved config."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import eftlearn
from eftlearn.cli import samples
from eftlearn.cli.run import Run
from eftlearn.cli.systematics import nuisances_of, variations_of
from eftlearn.config import parse
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.checks import judge
from eftlearn.evaluation.options import Analysis, Evaluation, Systematics
from eftlearn.evaluation.pipeline import check_options, study_point, study_ratio
from eftlearn.evaluation.records import Inputs, Study
from eftlearn.events.sample import EventSample
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.progress import progress_bar
from eftlearn.report.page import write_report
from eftlearn.report.results import results_of
from eftlearn.report.terminal import show_results
from eftlearn.runs.settings import training_settings
from eftlearn.storage import require_memory, require_writable
from eftlearn.training.api import fold_models, out_of_fold

_GROUPS = ("analysis", "test", "observed", "systematics")
_MEMBER_EVENTS = 500_000
_MEMBER_TERMS = 1e7


def run_evaluation(config: dict[str, Any]) -> None:
    options = parse(Evaluation, config)
    run, out = Run.open(options.run_dir), Path(str(options.out_dir))
    trained, model = training_settings(run.config()), run.model()
    inherited = {key: getattr(trained, key) for key in ("luminosity", "point") if config["analysis"][key] is None}
    analysis = parse(Analysis, {**config["analysis"], **inherited}, "analysis")
    systematics = parse(Systematics, config["systematics"], "systematics")
    require_writable(out)

    with warnings.catch_warnings(record=True) as caught, progress_bar("Report", 1) as bar:
        warnings.simplefilter("always", EftlearnWarning)
        bar.note("events")
        events = samples.TestEvents(run, model, options.trust_function)
        test = events.test(config["test"])
        check_options(test, analysis)
        data = events.observed(config["observed"])
        variations = variations_of(systematics, events.folds[0][0])
        bar.advance(0.05)
        if isinstance(model, SimpleClassifier):
            if data is not None or variations or systematics.normalisation:
                raise EftlearnError(f"{run.directory}: a simple classifier sets no limits. Train with model=quadratic.")
            point = config["analysis"]["point"] or model.point
            study = study_point(test, model.log_ratio(test.observables, point), point, analysis)
            bar.advance(0.8)
        else:
            bar.note("networks")
            inputs = _inputs(model, events, test, data)
            bar.note("systematics")
            nuisances, raw = nuisances_of(systematics, variations, events.folds, test, trained, out, bar.share(0.1))
            study = study_ratio(replace(inputs, nuisances=nuisances, raw_shapes=raw), analysis, bar.share(0.7))
        _conclude(study, model, run, [str(one.message) for one in caught if one.category is EftlearnWarning])
        provenance = {
            "eftlearn": eftlearn.__version__,
            "run_dir": options.run_dir,
            "test": test.metadata.get("source", "Events"),
            "training": run.config(),
            "evaluation": {key: config[key] for key in _GROUPS},
        }
        results = results_of(study, provenance)
        bar.note("figures")
        write_report(out, study, results, bar.share(0.15), options.figures)
    show_results(results)
    print(f"\nReport: {out / 'report.html'}")


def _inputs(
    model: RatioModel, events: samples.TestEvents, test: EventSample, data: dict[str, np.ndarray] | None
) -> Inputs:
    """The networks run once on each event. The first events also keep what each member says."""
    n_terms = test.basis.n_terms
    require_memory(len(test) * (24 * n_terms + 80), f"The report on {len(test)} events", "Use fewer test events.")
    models = fold_models(model, len(events.folds))
    rows = [rows for *_, rows in events.folds]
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
        # Each fold's model is another observable, so the data are dealt to them as the simulated events were.
        n = len(next(iter(data.values())))
        order = np.random.default_rng(0).permutation(n)
        shares = [slice(k * n // len(models), (k + 1) * n // len(models)) for k in range(len(models))]
        seen = out_of_fold(models, shares, {name: x[order] for name, x in data.items()})
    return Inputs(test, learned, members, events.folds, data=seen)


def _conclude(study: Study, model: RatioModel, run: Run, found: list[str]) -> None:
    """Add what the run knows, and the verdicts."""
    folds = model.metadata.get("folds", [model.metadata])
    for number, fold in enumerate(folds, 1):
        singles = {name: stage for name, stage in fold.get("stages", {}).items() if len(stage["units"]) == 1}
        for name, training in (singles or {"joint": fold["training"]}).items():
            study.training[name if len(folds) == 1 else f"{name}, fold {number}"] = training
    study.warnings = list(dict.fromkeys([*study.warnings, *model.metadata["events"].get("warnings", ()), *found]))
    study.checks = judge(study, run.metrics().get("negative_ratio"))
