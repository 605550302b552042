"""The order in which a study is computed."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.evaluation import diagnostics
from eftlearn.evaluation.checks import widening
from eftlearn.evaluation.likelihood.channels import Region
from eftlearn.evaluation.likelihood.results import Published
from eftlearn.evaluation.limits import Limits, count_pairs, directions_of
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.records import Inputs, Study
from eftlearn.events.sample import EventSample
from eftlearn.inference import Interval
from eftlearn.inference.diagnostics import calibration
from eftlearn.polynomial import Point, log_of
from eftlearn.progress import Bar
from eftlearn.runs.advice import advice
from eftlearn.runs.records import sample_figures


def check_options(test: EventSample, options: Analysis) -> None:
    """Validate the options against the test events before any long computation."""
    if not 0.5 < options.cl < 1:
        raise EftlearnError(f"analysis.cl is {options.cl}. Give a number between 0.5 and 1, such as 0.95.")
    if options.point is not None and not test.basis.vector(options.point).any():
        raise EftlearnError("analysis.point is the SM. Give a coefficient that is not 0.")
    directions_of(test.basis, options)
    count_pairs(test.basis, options)
    diagnostics.plots_asked(test, options)


def study_ratio(inputs: Inputs, regions: Mapping[str, Region], options: Analysis, bar: Bar) -> Study:
    """All results for a quadratic ratio, without the verdicts. It advances `bar` by 1 in all."""
    test, study = inputs.test, _empty(inputs.test, options)
    joint = all(region.events.metadata.get("mixed_terms", True) for region in regions.values())
    if not joint:
        _refuse_mixed_points(test, options)
        options = replace(options, directions=None, contours=None, profiled=False)
    limits, published = Limits(inputs, options, study), Published(regions, options, study)
    published.basis.vector(options.inject)
    study.coefficients, study.nuisances = published.basis.names, list(published.full.nuisances)
    axes, directions = {name: {name: 1.0} for name in test.coefficients}, directions_of(test.basis, options)
    d, every, n_pairs = len(axes), len(study.coefficients), count_pairs(test.basis, options)

    # A name, the work, its number of steps, and the rough cost of each.
    tasks: list[tuple[str, Callable[[Bar], None], int, float]] = [
        ("limits", published.individual, every, 4),
        ("directions", partial(published.along, directions), len(directions), 2),
        ("baselines", published.baselines, d, 1),
        ("profiled limits", published.profiled, every * (options.profiled and every > 1), 8),
        ("joint fit", published.fits, int(joint or every == 1), every),
        ("Neyman-Pearson limits", partial(limits.along, axes, study.limits), d, 1),
        ("Neyman-Pearson limits", partial(limits.along, directions, study.directions), len(directions), 1),
        ("histograms", limits.histograms, d, 0.5),
        ("ensemble members", limits.spread, d, 1),
        ("Fisher matrix", limits.fisher, 1, d / 2),
        ("contours", lambda bar: published.contours(limits.pairs(), bar), n_pairs, 4),
        ("Neyman-Pearson contours", limits.contours, n_pairs, 8),
        ("diagnostics", partial(_diagnose, limits), 1, 6 + d),
        ("toys", published.toys, 1, 4),
    ]
    total = sum(steps * cost for *_, steps, cost in tasks)
    for name, task, steps, cost in tasks:
        if steps:
            bar.note(name)
            task(bar.share(cost / total))
    study.advice = advice(study.limits, test, inputs.plain.cross_fitted)
    return study


def _refuse_mixed_points(test: EventSample, options: Analysis) -> None:
    asked = [options.point, options.inject, *(options.directions if isinstance(options.directions, list) else ())]
    if isinstance(options.contours, list) or any(sum(map(bool, (point or {}).values())) > 1 for point in asked):
        raise EftlearnError(
            f"{test.metadata.get('source', 'The sample')}: its weights give no mixed terms, so nothing can be said of "
            "two coefficients at once. Name one at a time in analysis.point, inject and directions, and no contours."
        )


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
    about = test.metadata.get("detector", "unknown"), dict(options.inject or {}), options.finite_simulation
    return Study(test.coefficients, options.luminosity, options.cl, sample, *about, warnings=warnings)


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
    if inputs.full.nuisances:
        binned["binned_with_systematics"] = inputs.full.binned_test(point)
    if inputs.data is not None:
        binned["observed"] = inputs.full.binned_test(point, inputs.data)
    study.at_point = replace(diagnostics.at_point(test, tau, point, options), binned=binned)
    learned = {shape.name for shape in inputs.learned_shapes}
    raw = [shape for shape in inputs.full.shapes if shape.name in learned]
    study.closures = diagnostics.closures(tau, sm, inputs.learned_shapes, raw)
    try:
        study.workspace = inputs.full.workspace(point, inputs.data)
    except EftlearnError as error:
        study.warnings.append(f"No workspace is written. {error}")
    bar.advance()


def _merit(limits: dict[str, Interval]) -> tuple[bool, bool, float]:
    """Ranks coefficients for the default point: a valid limit, a gain over the rate, a small Monte Carlo error."""
    learned = limits["learned"]
    error = learned.upper_error / learned.upper if learned.bounded else np.inf
    return learned.valid, widening(learned, limits["rate_only"])[0] < -0.1, -error
