"""The order in which a study is computed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from eftlearn.common.polynomial import Point, log_of
from eftlearn.common.progress import Bar
from eftlearn.common.streaming import is_on_disk
from eftlearn.errors import EftlearnError
from eftlearn.evaluation import diagnostics
from eftlearn.evaluation.checks import widening
from eftlearn.evaluation.importance import observable_importance
from eftlearn.evaluation.likelihood.scans import Scans
from eftlearn.evaluation.limits import Limits, count_pairs, directions_of
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.records import Inputs, Part, Study
from eftlearn.events.sample import EventSample
from eftlearn.inference import Interval, Normalisation
from eftlearn.inference.diagnostics import calibration
from eftlearn.inference.linear_map import LinearMap
from eftlearn.machine.workers import in_parallel
from eftlearn.runs.advice import advice
from eftlearn.runs.records import sample_figures

_BLOCK_BYTES = 5e8
_NO_WORKSPACE = "The pyhf workspace cannot hold a free normalisation. For the whole likelihood, set export=hs3."


def check_options(test: EventSample, options: Analysis) -> None:
    """Validate the options against the test events before any long computation."""
    if not 0.5 < options.cl < 1:
        raise EftlearnError(f"analysis.cl is {options.cl}. Give a number between 0.5 and 1, such as 0.95.")
    if options.point is not None and not test.basis.vector(options.point).any():
        raise EftlearnError("analysis.point is the SM. Give a coefficient that is not 0.")
    directions_of(test.basis, options)
    count_pairs(test.basis, options)
    diagnostics.plots_asked(test, options)


def study_ratio(inputs: Inputs, scans: Scans, bar: Bar) -> Study:
    """All results for a quadratic ratio, without the verdicts. It advances `bar` by 1 in all."""
    test, published, options = inputs.test, scans.published, scans.options
    study = _empty(test, options)
    study.coefficients, study.nuisances = published.basis.names, list(published.full.nuisances)
    study.map = LinearMap(options.map).equations if options.map else {}
    limits, asked = Limits(inputs, options, study), scans.start(study)
    directions = directions_of(test.basis, options).items()

    def run(note: str, share: float, jobs: list[Callable[[], Part]]) -> None:
        bar.note(note)
        for part in in_parallel(jobs, bytes_each=_work_space(inputs)):
            study.absorb(part)
            bar.advance(share / len(jobs))

    def contours(pair: tuple[str, str]) -> Part:
        found = published.contours(pair, all(study.limits[name]["likelihood"].shortfall == 1 for name in pair))
        return {"contours": [found | limits.contours(pair, supported=bool(found["binned"].curves))]}

    def importance(name: str) -> Part:
        sizes = {name: abs(limits.size(name))}
        return {"importance": observable_importance(test, inputs.learned, sizes)}

    bar.note("joint fit")
    study.absorb(published.fits() if published.joint else {})  # first, since every coefficient uses its bins
    jobs: list[Callable[[], Part]] = [partial(published.coefficient, name) for name in study.coefficients]
    jobs += [partial(one.direction, *entry) for one in (published, limits) for entry in directions]
    jobs += [partial(limits.coefficient, name) for name in test.coefficients]
    share = 0.5 if asked or options.principal else 1
    run("limits", 0.6 * share, [*jobs, lambda: {"fisher": published.full.fisher()}])
    pairs = limits.pairs()
    study.contour_correlations = list(map(limits.correlation, pairs))
    jobs = [partial(_diagnose, limits), *(partial(contours, pair) for pair in pairs)]
    measured = [name for name in test.coefficients if study.limits[name]["likelihood"].bounded]
    run("contours and checks", 0.4 * share, jobs + [partial(importance, name) for name in measured])
    run("scans", 1 - share, asked + scans.principal(study))
    scans.finish(study)
    study.advice = advice(study.limits, test, inputs.plain.cross_fitted)
    return study


def _work_space(inputs: Inputs) -> float:
    """The bytes that a job needs: its blocks, some columns, and two arrays of terms unless those go to the disk."""
    weights = inputs.plain.weights
    return 200 * len(weights) + (_BLOCK_BYTES if is_on_disk(weights) else 2 * weights.nbytes)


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
    about = test.metadata.get("detector", "unknown"), dict(options.inject or {}), bool(options.finite_simulation)
    return Study(test.coefficients, options.luminosity, options.cl, sample, *about, warnings=warnings)


def _diagnose(limits: Limits) -> Part:
    inputs, options, test = limits.inputs, limits.options, limits.inputs.test
    study = replace(limits.study, calibrations={}, distributions=[], warnings=[], omitted={})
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
    if any(isinstance(one, Normalisation) and one.free for one in inputs.full.nuisances):
        study.omitted["workspace"] = _NO_WORKSPACE
    else:
        try:
            study.workspace = inputs.full.workspace(point, inputs.data)
        except EftlearnError as error:
            study.warnings.append(f"No workspace is written. {error}")
    return {
        key: getattr(study, key)
        for key in ("calibrations", "distributions", "at_point", "closures", "workspace", "warnings", "omitted")
    }


def _merit(limits: dict[str, Interval]) -> tuple[bool, bool, float]:
    """Ranks coefficients for the default point: a valid limit, a gain over the rate, a small Monte Carlo error."""
    learned = limits["learned"]
    error = learned.upper_error / learned.upper if learned.bounded else np.inf
    return learned.valid, widening(learned, limits["rate_only"])[0] < -0.1, -error
