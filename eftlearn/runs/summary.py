"""The limits and p-values that a training run ends with, and keeps in `metrics.json`."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from eftlearn.common.polynomial import Point, log_of
from eftlearn.events.sample import EventSample
from eftlearn.inference import Asimov, Experiment, Interval, Likelihood, median_p_value
from eftlearn.inference.neyman_pearson.p_value import PAPER_BINS
from eftlearn.machine.workers import in_parallel
from eftlearn.models.folds import fold_models, out_of_fold, trainings_of
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.models.staged import Assembled
from eftlearn.planning import Pilot
from eftlearn.runs.advice import advice
from eftlearn.runs.limits import Hypotheses, beside_ample_limit, bytes_per_job, experiments_by_ratio
from eftlearn.runs.records import flagged, sample_figures, to_json
from eftlearn.runs.scoring import Scorer, Scores, folds_of
from eftlearn.training.dataset import Dataset
from eftlearn.training.settings import Settings
from eftlearn.training.staged import count_negative

_CL = 0.95

Metrics = dict[str, Any]


def measure(model: RatioModel, dataset: Dataset, settings: Settings) -> Metrics:
    """Limits and p-values on the test events, and the metrics for sweepers on the first fold's validation events.

    `dataset` is the one that the run keeps, so that `evaluate` finds the same limits.
    """
    luminosity = settings.luminosity
    models = fold_models(model, len(dataset.folds))
    stages = list(trainings_of(model)[0].values())
    validation = dataset.folds[0].validation()
    test = dataset.test()
    metrics: Metrics = {
        "luminosity": luminosity,
        "n_test": len(test),
        "limits": {},
        "p_value": None,
        "sample": sample_figures(test, luminosity),
        "validation": {"validation_loss": _best_validation_loss(stages)},
        "n_train": stages[0]["n_events"],
    }
    if isinstance(models[0], Assembled):
        metrics["negative_ratio"] = count_negative(models[0], validation)

    if isinstance(model, SimpleClassifier):
        metrics["p_value"] = _simple_p_values(model, test, luminosity)
        metrics["validation"]["p_value"] = _simple_p_values(model, validation, luminosity)["learned"]
        return metrics

    point = settings.point or stages[0]["point"]
    metrics["validation"] |= _on_validation_events(models[0], validation, point, luminosity)
    return metrics | _on_test_events(_scores(models, dataset, test, luminosity), point, luminosity)


def p_values(tau: np.ndarray, sample: EventSample, point: Point, luminosity: float) -> dict[str, Any]:
    """The median p-value with the paper's binning and, where the ratio is known, the optimal one and p / p*.

    Args:
        tau: The learned log r(x; point) of each event, (n,).
    """
    hypotheses = Hypotheses.of(sample, point, luminosity)
    learned = median_p_value(tau, hypotheses.sm, hypotheses.at_point, bins=PAPER_BINS)
    record = {
        "point": dict(point),
        "learned": learned.p,
        "error": learned.error,
        "problems": list(learned.problems),
        "notes": list(learned.notes),
    }
    if hypotheses.exact_tau is not None:
        optimal = median_p_value(hypotheses.exact_tau, hypotheses.sm, hypotheses.at_point, bins=PAPER_BINS).p
        record["exact"] = optimal
        record["ratio"] = learned.p / optimal if optimal > 0 else None
    return record


def sweep_metric(metrics: Metrics, name: str) -> float:
    """The number that a sweeper minimises. A simple classifier has no reach, and gives its p-value instead."""
    value = metrics["validation"].get(name, metrics["validation"]["p_value"])
    return math.inf if value is None else value


def _best_validation_loss(stages: Sequence[Mapping[str, Any]]) -> float:
    """The lowest of each stage of a training, averaged."""
    lowest = [min(row["validation_loss"] for row in stage["history"]) for stage in stages]
    return float(np.mean(lowest))


def _simple_p_values(model: SimpleClassifier, events: EventSample, luminosity: float) -> dict[str, Any]:
    return p_values(model.log_ratio(events.observables, model.point), events, model.point, luminosity)


def _p_values_of_terms(terms: np.ndarray, events: EventSample, point: Point, luminosity: float) -> dict[str, Any]:
    return p_values(log_of(events.basis.evaluate(terms, point)), events, point, luminosity)


def _on_validation_events(model: RatioModel, validation: EventSample, point: Point, luminosity: float) -> Metrics:
    """The `p_value`, and the `reach`: the geometric mean of the limits' half-widths, or None if one is infinite."""
    terms = model.terms(validation.observables)
    experiment = Experiment(model.basis, validation.quiet_terms(), terms, luminosity)
    jobs: dict[Hashable, Callable[[], Any]] = {
        "intervals": experiment.individual,
        "p_values": partial(_p_values_of_terms, terms, validation, point, luminosity),
    }
    found = _results_by_key(jobs, bytes_per_job(experiment))
    half_widths = [(interval.upper - interval.lower) / 2 for interval in found["intervals"].values()]
    return {"p_value": found["p_values"]["learned"], "reach": to_json(np.exp(np.mean(np.log(half_widths))))}


def _scores(models: Sequence[RatioModel], dataset: Dataset, test: EventSample, luminosity: float) -> Scores:
    learned = out_of_fold(models, [fold.test_rows for fold in dataset.folds], test.observables)
    return Scores.of([Scorer(model) for model in models], folds_of(dataset), test, learned, luminosity)


def _on_test_events(scores: Scores, point: Point, luminosity: float) -> Metrics:
    """The individual limits of the likelihood and of each ratio's Neyman-Pearson test, and the p-value."""
    test = scores.test.events
    experiment = scores.test.experiment(luminosity, cross_fitted=len(scores.scorers) > 1)
    likelihood = scores.likelihood(experiment)
    by_ratio = experiments_by_ratio(experiment, test)

    jobs: dict[Hashable, Callable[[], Any]] = {}
    jobs |= {("likelihood", name): partial(_likelihood_limits, likelihood, name) for name in test.coefficients}
    jobs |= {("bounds", name): partial(_neyman_pearson_limits, by_ratio, name) for name in test.coefficients}
    jobs["p_values"] = partial(_p_values_of_terms, experiment.ratio, test, point, luminosity)
    found = _results_by_key(jobs, bytes_per_job(experiment))

    limits = {name: _flagged(found["likelihood", name] | found["bounds", name], test) for name in test.coefficients}
    return {
        "limits": to_json(limits),
        "p_value": found["p_values"],
        "advice": advice(limits, test, not experiment.cross_fitted, Pilot(test, experiment.ratio, luminosity)),
        "detector": test.metadata.get("detector", "unknown"),
    }


def _likelihood_limits(likelihood: Likelihood, name: str) -> dict[str, Interval]:
    return {"likelihood": likelihood.interval(name, cl=_CL)} | beside_ample_limit(likelihood, name, Asimov(), _CL)


def _neyman_pearson_limits(by_ratio: Mapping[str, Experiment], name: str) -> dict[str, Interval]:
    return {kind: experiment.reach(name, cl=_CL) for kind, experiment in by_ratio.items()}


def _flagged(row: Mapping[str, Interval], test: EventSample) -> dict[str, Interval]:
    return {kind: flagged(interval, test.metadata) for kind, interval in row.items()}


def _results_by_key(jobs: Mapping[Hashable, Callable[[], Any]], bytes_each: float) -> dict[Hashable, Any]:
    return dict(zip(jobs, in_parallel(list(jobs.values()), bytes_each), strict=True))
