"""Our fits in the exported bins: where the data allow the coefficients, and what another fitter will find there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.export.yields import AnalysisYields, channel_yields
from eftlearn.inference import Asimov, Interval
from eftlearn.inference.likelihood.combination import Binned, Combination, Observation
from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.intervals import around, wilks_interval
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.likelihood.scan import Scan, constant
from eftlearn.inference.records import Span

# For each coefficient, the parts of its individual interval.
Allowed = dict[str, list[Span]]

THRESHOLD = 3.841459  # of -2 log L at 95%, by Wilks' theorem
_TWO_SIGMA = 4
_THREE_SIGMA = 9
_WIDEST = 1000  # times the individual limit: the range along a flat direction
_POINTS_ON_AN_AXIS = 8  # enough to fit a quadratic to the error of each bin
_TIGHTER = 0.05  # the share of our interval that another fitter may exclude without a warning


class FittedAnalysis(NamedTuple):
    """What is to be exported, and our individual interval of each of its coefficients."""

    yields: AnalysisYields
    intervals: list[Interval]


class _Extent(NamedTuple):
    """Of one coefficient: points that span what the data allow, (K, d), and how far from 0 a fit must let it go."""

    points: np.ndarray
    range: float


def fitted_analysis(combination: Combination, binned: Binned, data: Observation) -> FittedAnalysis:
    templates = binned.templates
    profile = combination.profile(binned, data)
    observed = data.observed if isinstance(data, Asimov) else binned.bins
    yields = AnalysisYields(
        basis=templates.basis,
        nuisances=dict(templates.nuisances),
        channels=channel_yields(binned, profile.objective.counts[0], observed),
        units=templates.units,
        points=profile.best[None, : templates.d] * templates.units,
        ranges=templates.units,
    )
    intervals = our_intervals(yields)
    extents = [_extent(profile, k, interval) for k, interval in enumerate(intervals)]
    points = np.vstack([extent.points for extent in extents])
    ranges = np.array([extent.range for extent in extents])
    return FittedAnalysis(replace(yields, points=points, ranges=ranges), intervals)


def our_intervals(analysis: AnalysisYields) -> list[Interval]:
    """That of each coefficient. For Asimov data, what the noise of the simulation adds to t is subtracted."""
    return [wilks_interval(scan) for scan in _scans(analysis, finite_simulation=True)]


def textbook_intervals(analysis: AnalysisYields, finite_simulation: bool = True) -> Allowed:
    """What any fitter of a Poisson likelihood will find, with the Monte Carlo errors or without them."""
    allowed = {}
    for name, unit, scan in zip(analysis.basis.names, analysis.units, _scans(analysis, finite_simulation), strict=True):
        spans = scan.allowed(constant(THRESHOLD), uncorrected=True)
        allowed[name] = [(float(low * unit), float(high * unit)) for low, high in spans]
    return allowed


def too_tight(theirs: Allowed, ours: list[Interval]) -> list[str]:
    """The coefficients of which another fitter would exclude values that we allow."""
    return [
        name
        for (name, spans), interval in zip(theirs.items(), ours, strict=True)
        if _share_within(interval, around(spans, interval.best_fit)) < 1 - _TIGHTER
    ]


def _scans(analysis: AnalysisYields, finite_simulation: bool) -> list[Scan]:
    """That of each coefficient, with the others at 0."""
    templates = analysis.templates()
    scans = []
    for k, name in enumerate(analysis.basis.names):
        alone = templates.only(Basis([name]))
        objective = Deviance(alone, analysis.counts[None], alone.theta(np.zeros((1, 1))), finite_simulation)
        starts = np.unique([0.0, analysis.points[:, k].min(), analysis.points[:, k].max()])
        scans.append(Scan(Profile(objective, alone.theta(starts[:, None]), analysis.observed), index=0))
    return scans


def _extent(profile: Profile, k: int, individual: Interval) -> _Extent:
    """Of the coefficient k, from its `individual` interval and a quick profiled scan."""
    units = profile.templates.units
    low, high = np.where(np.isfinite(individual.plain), individual.plain, [-units[k], units[k]])
    on_axis = np.linspace(low, high, _POINTS_ON_AN_AXIS)[:, None] * np.eye(len(units))[k]
    scan = Scan(profile, k, top=_THREE_SIGMA, thorough=False)
    allowed = scan.theta[(scan.uncorrected < _TWO_SIGMA) & (np.abs(scan.v) < _WIDEST), : len(units)] * units
    profiled_ends = allowed[[0, -1]] if len(allowed) else allowed
    furthest = max(min(np.abs(scan.v).max(), _WIDEST / 2) * units[k], np.abs(on_axis).max())
    return _Extent(np.vstack([on_axis, profiled_ends]), 2 * furthest)


def _share_within(ours: Interval, theirs: Span) -> float:
    """The share of our interval that lies within another. That of an open one is 0 if the other closes it."""
    low, high = theirs
    if np.isfinite([ours.lower, ours.upper]).all():
        return (min(high, ours.upper) - max(low, ours.lower)) / (ours.upper - ours.lower)
    closed_by_them = np.isinf([ours.lower, ours.upper]) & ~np.isinf(theirs)
    return 0.0 if closed_by_them.any() else 1.0
