"""The order in which a study is computed: the joint fit, the limits, the contours and checks, and the scans.

Each stage is a list of independent jobs. A job returns its `Part` of the study, and may read what earlier stages found.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from eftlearn.common.polynomial import Point
from eftlearn.common.progress import Bar
from eftlearn.errors import EftlearnError
from eftlearn.evaluation import diagnostics
from eftlearn.evaluation.importance import beside_limits, observable_importance
from eftlearn.evaluation.likelihood.results import CombinedLimits
from eftlearn.evaluation.likelihood.scans import Scans
from eftlearn.evaluation.neyman_pearson import NeymanPearsonLimits
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.planes import Pair, correlation, directions_of, pairs_asked, pairs_for_contours
from eftlearn.evaluation.records import Job, Part, ScoredChannel, Study
from eftlearn.events.sample import EventSample
from eftlearn.inference.linear_map import LinearMap
from eftlearn.machine.workers import in_parallel
from eftlearn.runs.limits import bytes_per_job
from eftlearn.runs.records import sample_figures

# For the progress bar: the share of the time that scans take if there are any, and that of the limits in the rest.
_SCANS_SHARE = 0.5
_LIMITS_SHARE = 0.6


def check_options(test: EventSample, options: Analysis) -> None:
    """Validate the options against the test events before any long computation."""
    if not 0.5 < options.cl < 1:
        raise EftlearnError(f"analysis.cl is {options.cl}. Give a number between 0.5 and 1, such as 0.95.")
    if options.point is not None and not test.basis.vector(options.point).any():
        raise EftlearnError("analysis.point is the SM. Give a coefficient that is not 0.")
    directions_of(test.basis, options)
    pairs_asked(test.basis, options)
    diagnostics.plots_asked(test, options)


def study_ratio(main: ScoredChannel, combined: CombinedLimits, scans: Scans, plots: Sequence[Job], bar: Bar) -> Study:
    """The results for a quadratic ratio and those of the `plots`, without advice or verdicts. `bar` advances by 1."""
    options = combined.options
    study = _empty_study(main.test, options)
    study.coefficients = combined.basis.names
    study.nuisances = list(combined.full.nuisances)
    study.map = LinearMap(options.map).equations if options.map else {}
    neyman_pearson = NeymanPearsonLimits(main, options)
    scan_jobs = scans.start(study)
    scans_share = _SCANS_SHARE if scan_jobs or options.principal else 0
    run = partial(_run_stage, study, bytes_per_job(main.stat_only), bar)

    bar.note("joint fit")
    if combined.joint:
        study.absorb(combined.fits())  # before the workers start, since every coefficient uses its bins
    run("limits", (1 - scans_share) * _LIMITS_SHARE, _limit_jobs(combined, neyman_pearson))

    pairs = pairs_for_contours(main.test.basis, options, study)
    study.contour_correlations = [correlation(pair, study) for pair in pairs]
    jobs = [partial(_contours, pair, combined, neyman_pearson, study) for pair in pairs]
    jobs += [partial(diagnostics.diagnose, main, options, study)]
    jobs += [partial(_importance, name, main, study) for name in main.test.coefficients]
    run("contours and checks", (1 - scans_share) * (1 - _LIMITS_SHARE), [*jobs, *plots])

    run("scans", scans_share, scan_jobs + scans.principal(study))
    scans.finish(study)
    return study


def study_point(test: EventSample, tau: np.ndarray, point: Point, options: Analysis) -> Study:
    """The p-values and the calibration of a ratio that was learned at one point only, from its logarithm tau, (n,)."""
    study = _empty_study(test, options)
    study.at_point = diagnostics.at_point(test, tau, dict(point), options)
    return study


def _empty_study(test: EventSample, options: Analysis) -> Study:
    warnings = list(test.metadata.get("warnings", ()))
    if test.metadata.get("order") == "linear":
        warnings.append("The weights hold the linear terms only, so these are limits at linear order.")
    return Study(
        coefficients=test.coefficients,
        luminosity=options.luminosity,
        cl=options.cl,
        sample=sample_figures(test, options.luminosity),
        detector=test.metadata.get("detector", "unknown"),
        injected=dict(options.inject or {}),
        finite_simulation=bool(options.finite_simulation),
        warnings=warnings,
    )


def _run_stage(study: Study, bytes_each: float, bar: Bar, stage: str, share: float, jobs: Sequence[Job]) -> None:
    """Add what the jobs find to the study. `bar` advances by `share`."""
    bar.note(stage)
    for part in in_parallel(jobs, bytes_each):
        study.absorb(part)
        bar.advance(share / len(jobs))


def _limit_jobs(combined: CombinedLimits, neyman_pearson: NeymanPearsonLimits) -> list[Job]:
    """The longest come first, so that the workers end together."""
    directions = directions_of(neyman_pearson.basis, combined.options)
    jobs: list[Job] = [partial(combined.coefficient, name) for name in combined.basis.names]
    jobs += [partial(combined.direction, label, direction) for label, direction in directions.items()]
    jobs += [partial(neyman_pearson.direction, label, direction) for label, direction in directions.items()]
    jobs += [partial(neyman_pearson.coefficient, name) for name in neyman_pearson.basis.names]
    return [*jobs, combined.fisher]


def _contours(pair: Pair, combined: CombinedLimits, neyman_pearson: NeymanPearsonLimits, study: Study) -> Part:
    has_limits = all(study.limits[name]["likelihood"].shortfall == 1 for name in pair)
    contours = combined.contours(pair, supported=has_limits)
    contours |= neyman_pearson.contours(pair, study.limits, supported=bool(contours["binned"].curves))
    return {"contours": [contours]}


def _importance(name: str, main: ScoredChannel, study: Study) -> Part:
    row = study.limits[name]
    if not row["likelihood"].bounded:
        return {}
    size = abs(diagnostics.size_near_limit(name, row["learned"], main.test))
    found = observable_importance(main.test, main.learned, {name: size})
    return {"importance": {name: beside_limits(found[name], row)}} if found else {}
