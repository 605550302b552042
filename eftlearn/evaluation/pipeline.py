"""The order in which a study is computed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.evaluation import diagnostics
from eftlearn.evaluation.checks import widening
from eftlearn.evaluation.limits import Limits, count_pairs, directions_of
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.records import Inputs, Study
from eftlearn.events.sample import EventSample
from eftlearn.inference import Interval, Shape
from eftlearn.inference.diagnostics import calibration
from eftlearn.polynomial import Point, log_of
from eftlearn.progress import Bar
from eftlearn.runs.records import sample_figures

_MOST_TOY_CHECKS = 6


def check_options(test: EventSample, options: Analysis) -> None:
    """Validate the options against the test events before any long computation."""
    if not 0.5 < options.cl < 1:
        raise EftlearnError(f"analysis.cl is {options.cl}. Give a number between 0.5 and 1, such as 0.95.")
    if options.point is not None and not test.basis.vector(options.point).any():
        raise EftlearnError("analysis.point is the SM. Give a coefficient that is not 0.")
    directions_of(test.basis, options)
    count_pairs(test.basis, options)
    diagnostics.plots_asked(test, options)


def study_ratio(inputs: Inputs, options: Analysis, bar: Bar | None = None) -> Study:
    """All results for a quadratic ratio, without the verdicts. It advances `bar` by 1 in all."""
    bar, test, d = bar or Bar(), inputs.test, len(inputs.test.basis)
    study, directions = _empty(test, options), directions_of(test.basis, options)
    study.nuisances = [nuisance.name for nuisance in inputs.nuisances]
    limits = Limits(inputs, options, study)
    n_profiled = d * (1 + bool(inputs.nuisances)) * (options.profiled and d > 1)

    # A name, the work, its number of steps, and the rough cost of each.
    tasks: list[tuple[str, Callable[[Bar], None], int, float]] = [
        ("limits", limits.individual, d, 2),
        ("directions", partial(limits.along, directions), len(directions), 2),
        ("histograms", limits.histograms, d, 1),
        ("ensemble members", limits.spread, d, 1),
        ("Fisher matrix", limits.fisher, 1, d),
        ("profiled limits", limits.profiled, n_profiled, 6),
        ("observed limits", limits.observed, d * (inputs.data is not None), 2),
        ("contours", limits.contours, count_pairs(test.basis, options), 20),
        ("diagnostics", partial(_diagnose, limits), 1, 6 + d),
        ("toys", partial(_toys, limits), 1, 4),
    ]
    total = sum(steps * cost for *_, steps, cost in tasks)
    for name, task, steps, cost in tasks:
        if steps:
            bar.note(name)
            task(bar.share(cost / total))
    return study


def study_point(test: EventSample, tau: np.ndarray, point: Point, options: Analysis) -> Study:
    """The p-values and the calibration of a ratio that was learned at one point only."""
    study = _empty(test, options)
    study.at_point = diagnostics.at_point(test, tau, dict(point), options)
    return study


def _empty(test: EventSample, options: Analysis) -> Study:
    sample = sample_figures(test, options.luminosity)
    warnings = list(test.metadata.get("warnings", ()))
    if test.metadata.get("order") == "linear":
        warnings.append("The weights hold the linear terms only, so these are limits at linear order.")
    return Study(test.coefficients, options.luminosity, options.cl, sample, warnings=warnings)


def _diagnose(limits: Limits, bar: Bar) -> None:
    inputs, options, study, test = limits.inputs, limits.options, limits.study, limits.inputs.test
    sm, sizes = test.weights(), {name: limits.size(name) for name in test.coefficients}
    for name, size in sizes.items():
        columns, powers = test.basis.axis(name), size ** np.arange(3)
        if test.terms[:, columns[1:]].any():
            tau = log_of(inputs.learned[:, columns] @ powers)
            study.calibrations[name] = calibration({name: size}, tau, sm, test.terms[:, columns] @ powers)
    plots = diagnostics.plots_asked(test, options)
    diagnostics.distributions(inputs, plots, study, automatic=options.distributions == "auto")

    chosen = max(sizes, key=lambda name: _merit(study.limits[name]))
    point = limits.plain.named(limits.plain.vector(options.point or {chosen: float(f"{sizes[chosen]:.2g}")}))
    tau = log_of(test.basis.evaluate(inputs.learned, point))
    binned = {"binned": limits.plain.binned_test(point)}
    if inputs.nuisances:
        binned["binned_with_systematics"] = limits.full.binned_test(point)
    if inputs.data is not None:
        binned["observed"] = limits.full.binned_test(point, inputs.data)
    study.at_point = replace(diagnostics.at_point(test, tau, point, options), binned=binned)
    shapes, raw = ([one for one in group if isinstance(one, Shape)] for group in (inputs.nuisances, inputs.raw_shapes))
    study.closures = diagnostics.closures(tau, sm, shapes, raw)
    try:
        study.workspace = limits.full.workspace(point, inputs.data)
    except EftlearnError as error:
        study.warnings.append(f"No workspace is written. {error}")
    bar.advance()


def _merit(limits: dict[str, Interval]) -> tuple[bool, bool, float]:
    """Ranks coefficients for the default point: a valid limit, a gain over the rate, a small Monte Carlo error."""
    learned = limits["learned"]
    error = learned.upper_error / learned.upper if learned.bounded else np.inf
    return learned.valid, widening(learned, limits["rate_only"])[0] < -0.1, -error


def _toys(limits: Limits, bar: Bar) -> None:
    study, options = limits.study, limits.options
    rows = {label: row["binned"] for label, row in (study.limits | study.directions).items() if row["binned"].bounded}
    for label, interval in list(rows.items())[:_MOST_TOY_CHECKS]:
        study.toys[label] = limits.plain.toy_check(
            interval.direction, cl=options.cl, n_toys=max(options.n_toys, 100), seed=options.seed
        )
    bar.advance()
