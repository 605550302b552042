"""The limits and p-values that a training run ends with, and keeps in `metrics.json`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eftlearn.common.polynomial import Point, log_of
from eftlearn.events.sample import EventSample
from eftlearn.inference.baselines import rate_ratio
from eftlearn.inference.experiment import Experiment
from eftlearn.inference.neyman_pearson.p_value import PAPER_BINS, median_p_value
from eftlearn.inference.records import Interval
from eftlearn.machine.workers import in_parallel
from eftlearn.models.folds import fold_models, out_of_fold, trainings_of
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.models.staged import Assembled
from eftlearn.runs.advice import advice
from eftlearn.runs.records import flagged, sample_figures, to_json
from eftlearn.runs.scoring import Scorer, Scores
from eftlearn.training.dataset import Dataset
from eftlearn.training.settings import Settings
from eftlearn.training.staged import count_negative


def measure(model: RatioModel, dataset: Dataset, settings: Settings) -> dict[str, Any]:
    """Limits and p-values on the test events, and the metrics for sweepers on validation events.

    `dataset` is the one that the run keeps, so that `evaluate` finds the same limits.
    """
    models = fold_models(model, len(dataset.folds))
    first = models[0]
    validation, test = dataset.folds[0].validation(), dataset.test()
    metrics: dict[str, Any] = {"luminosity": settings.luminosity, "n_test": len(test), "limits": {}, "p_value": None}
    metrics["sample"] = sample_figures(test, settings.luminosity)
    trainings = list(trainings_of(model)[0].values())
    losses = [min(row["validation_loss"] for row in training["history"]) for training in trainings]
    metrics["validation"] = {"validation_loss": float(np.mean(losses))}
    metrics["n_train"] = trainings[0]["n_events"]
    if isinstance(first, Assembled):
        metrics["negative_ratio"] = count_negative(first, validation)

    point = model.point if isinstance(model, SimpleClassifier) else settings.point or trainings[0]["point"]
    if isinstance(model, SimpleClassifier):
        on_validation, metrics["p_value"] = (
            p_values(one.log_ratio(events.observables, point), events, point, settings.luminosity)
            for one, events in ((first, validation), (model, test))
        )
        metrics["validation"]["p_value"] = on_validation["learned"]
        return metrics

    luminosity, crossed, seen = settings.luminosity, len(models) > 1, first.terms(validation.observables)
    learned = out_of_fold(models, [fold.test_rows for fold in dataset.folds], test.observables)
    folds = [(fold.train(), fold.validation(), fold.test_rows) for fold in dataset.folds]
    scores = Scores.of([Scorer(one) for one in models], folds, test, learned, luminosity)
    del folds
    likelihood = scores.likelihood(scores.test.experiment(luminosity, cross_fitted=crossed))
    weights = test.quiet_terms()

    def bounds(ratio: np.ndarray) -> dict[str, Interval]:
        return Experiment(
            model.basis, weights, ratio, luminosity, cross_fitted=crossed and ratio is learned
        ).individual()

    def p_values_of(terms: np.ndarray, events: EventSample) -> dict[str, Any]:
        return p_values(log_of(model.basis.evaluate(terms, point)), events, point, luminosity)

    ratios = {"learned": learned, "rate_only": rate_ratio(weights), "exact": test.exact}
    kinds = {kind: partial(bounds, ratio) for kind, ratio in ratios.items() if ratio is not None}
    jobs: list[Callable[[], Any]] = [
        *(partial(likelihood.interval, name) for name in test.coefficients),
        *kinds.values(),
        Experiment(model.basis, validation.quiet_terms(), seen, luminosity).individual,
        partial(p_values_of, seen, validation),
        partial(p_values_of, learned, test),
    ]
    *found, reaches, on_validation, metrics["p_value"] = in_parallel(jobs, 2 * weights.nbytes + 200 * len(test))
    metrics["validation"].update(p_value=on_validation["learned"], reach=_mean_reach(list(reaches.values())))
    limits = {name: {"likelihood": flagged(found.pop(0), test.metadata)} for name in test.coefficients}
    metrics.update(limits=to_json(limits), advice=advice(limits, test, crossed))
    metrics["detector"] = test.metadata.get("detector", "unknown")
    for kind, intervals in zip(kinds, found, strict=True):
        for name, interval in intervals.items():
            metrics["limits"][name][kind] = to_json(flagged(interval, test.metadata))
    return metrics


def p_values(tau: np.ndarray, sample: EventSample, point: Point, luminosity: float) -> dict[str, Any]:
    """The median p-value with the paper's binning and, where the ratio is known, the optimal one and p / p*."""
    sm = 1e3 * luminosity * sample.weights()
    exact = None if sample.exact is None else sample.basis.evaluate(sample.exact, point)
    at_c = 1e3 * luminosity * sample.weights(point) if exact is None else sm * exact
    learned = median_p_value(tau, sm, at_c, bins=PAPER_BINS)
    record = {"point": dict(point), "learned": learned.p, "error": learned.error, "problems": list(learned.problems)}
    if exact is not None:
        optimal = median_p_value(np.log(exact), sm, at_c, bins=PAPER_BINS).p
        record.update(exact=optimal, ratio=learned.p / optimal if optimal > 0 else None)
    return record


def sweep_metric(metrics: dict[str, Any], name: str) -> float:
    """A simple classifier has no reach, and gives its p-value instead."""
    value = metrics["validation"].get(name, metrics["validation"]["p_value"])
    return math.inf if value is None else value


def _mean_reach(intervals: list[Interval]) -> float | None:
    """The geometric mean of the half-widths, or None if one is infinite."""
    return to_json(np.exp(np.mean(np.log([(interval.upper - interval.lower) / 2 for interval in intervals]))))
