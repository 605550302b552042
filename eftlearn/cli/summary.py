"""The figures that `train.py` ends with and keeps in `metrics.json`. The report of `evaluate.py` has the rest."""

import math
import shlex
import sys
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table

from eftlearn.events.sample import EventSample
from eftlearn.inference.experiment import Experiment
from eftlearn.inference.pvalue import PAPER_BINS, median_p_value
from eftlearn.inference.records import Interval
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.polynomial import Point
from eftlearn.training.api import out_of_fold
from eftlearn.training.dataset import Dataset
from eftlearn.training.settings import Settings
from eftlearn.training.staged import count_negative

_COLUMNS = {"learned": "Learned", "rate_only": "Rate only", "exact": "Exact ratio"}


def measure(model: RatioModel, dataset: Dataset, settings: Settings) -> dict[str, Any]:
    """Limits and p-values on the test events, and the figures for sweepers on validation events."""
    first: Any = model if len(dataset.folds) == 1 else model.parts[0]
    validation, test = dataset.folds[0].validation(), dataset.test()
    metrics: dict[str, Any] = {"luminosity": settings.luminosity, "n_test": len(test), "limits": {}, "p_value": None}
    trainings = list(first.metadata["stages"].values()) if "stages" in first.metadata else [first.metadata["training"]]
    losses = [min(row["validation_loss"] for row in training["history"]) for training in trainings]
    metrics["validation"] = {"validation_loss": float(np.mean(losses))}
    metrics["n_train"] = trainings[0]["n_events"]
    if "stages" in first.metadata:
        metrics["negative_ratio"] = count_negative(first, validation)

    point = model.point if isinstance(model, SimpleClassifier) else settings.point or trainings[0]["point"]
    on_validation = p_values(first.log_ratio(validation.observables, point), validation, point, settings.luminosity)
    metrics["validation"]["p_value"] = on_validation["learned"]
    if isinstance(model, SimpleClassifier):
        metrics["p_value"] = p_values(model.log_ratio(test.observables, point), test, point, settings.luminosity)
        return metrics

    experiment = Experiment(model.basis, _weights(validation), first.terms(validation.observables), settings.luminosity)
    metrics["validation"]["reach"] = _mean_reach(list(experiment.individual().values()))
    learned, weights = out_of_fold(model, dataset, test), _weights(test)
    tau = np.log(np.maximum(model.basis.evaluate(learned, point), 1e-12))
    metrics["p_value"] = p_values(tau, test, point, settings.luminosity)
    rate = np.broadcast_to(weights.sum(axis=0) / weights[:, 0].sum(), weights.shape)
    for kind, ratio in (("learned", learned), ("rate_only", rate), ("exact", test.exact)):
        if ratio is not None:
            for name, interval in Experiment(model.basis, weights, ratio, settings.luminosity).individual().items():
                metrics["limits"].setdefault(name, {})[kind] = _record(interval)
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


def show(metrics: dict[str, Any], directory: Path) -> None:
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    notes: dict[str, int] = {}
    if metrics["limits"]:
        print(f"\nExpected 95% CL limits at {metrics['luminosity']:g} fb^-1, from {metrics['n_test']:,} test events")
        kinds = list(next(iter(metrics["limits"].values())))
        table = Table("Coefficient", *(_COLUMNS[kind] for kind in kinds))
        for name, row in metrics["limits"].items():
            table.add_row(name, *(_cell(row[kind], notes) for kind in kinds))
        console.print(table)
        print("Neyman-Pearson test, one coefficient at a time, allowing for Monte Carlo noise but not for systematics.")
    for text, number in notes.items():
        print(f"({number}) {text}")
    print(describe_p_value(metrics["p_value"]))
    if (negative := metrics.get("negative_ratio")) and negative["anywhere"]:
        print(
            f"With three or more coefficients on, the assembled ratio is negative somewhere for {negative['anywhere']:.1%} "
            f"of events, and within the training points for {negative['in_training_range']:.1%}. "
            "recipe.positive=true keeps the nearest positive form; with stages_dir=... nothing is trained again."
        )
    command = "eftlearn-evaluate" if Path(sys.argv[0]).name == "eftlearn-train" else "python evaluate.py"
    print(f"For the checks and the report: {command} {shlex.quote(f'run_dir={directory}')}")


def describe_p_value(p: dict[str, Any]) -> str:
    where = ", ".join(f"{name} = {value:.3g}" for name, value in p["point"].items())
    optimal = f"; exact ratio {p['exact']:.3g}; p/p* = {p['ratio']:.3f}" if p.get("ratio") else ""
    return " ".join([f"Median p-value at {where}, in {PAPER_BINS} bins: {p['learned']:.3g}{optimal}.", *p["problems"]])


def sweep_metric(metrics: dict[str, Any], name: str) -> float:
    """A simple classifier has no reach, and gives its p-value instead."""
    value = metrics["validation"].get(name, metrics["validation"]["p_value"])
    return math.inf if value is None else value


def _weights(sample: EventSample) -> np.ndarray:
    """w(0) times the exact ratio has the expectation of the weights and far less noise."""
    return sample.terms if sample.exact is None else sample.terms[:, :1] * sample.exact


def _mean_reach(intervals: list[Interval]) -> float | None:
    """The geometric mean of the half-widths, or None if one is infinite."""
    return _finite(np.exp(np.mean(np.log([(interval.upper - interval.lower) / 2 for interval in intervals]))))


def _record(interval: Interval) -> dict[str, Any]:
    ends = {key: _finite(getattr(interval, key)) for key in ("lower", "upper", "lower_error", "upper_error")}
    others = [[_finite(end) for end in span] for span in interval.others]
    return {**ends, "others": others, "problems": list(interval.problems)}


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _cell(record: dict[str, Any], notes: dict[str, int]) -> str:
    spans = [[record["lower"], record["upper"]], *record["others"]]
    text = " and ".join(f"[{low or -math.inf:.3g}, {high or math.inf:.3g}]" for low, high in spans)
    marks = "".join(f" ({notes.setdefault(problem, len(notes) + 1)})" for problem in record["problems"])
    return ("no limit" if spans == [[None, None]] else text) + marks
