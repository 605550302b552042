"""Our fits in the exported bins: where the data allow the coefficients, and what another fitter will find there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.export.simulation_errors import ErrorModel
from eftlearn.export.yields import AnalysisYields, channel_yields
from eftlearn.inference import Asimov, Interval
from eftlearn.inference.likelihood.combination import Binned, Combination, Observation
from eftlearn.inference.likelihood.intervals import around, wilks_interval
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.likelihood.scan import Scan, constant
from eftlearn.inference.likelihood.templates import Templates
from eftlearn.inference.records import Span

_THRESHOLD = 3.841459  # of -2 log L at 95%, by Wilks' theorem
_TWO_SIGMA = 4
_THREE_SIGMA = 9
_WIDEST = 1000  # times the individual limit: the range along a flat direction
_POINTS_ON_AN_AXIS = 8  # enough to fit a quadratic to the error of each bin
_TIGHTER = 0.05  # the share of our interval that another fitter may exclude without a warning


class ReferenceFits:
    """The likelihood of some `data` in the joint bins.

    Attributes:
        ours: The individual interval of each coefficient.
        yields: What is to be exported.
    """

    def __init__(self, combination: Combination, binned: Binned, data: Observation) -> None:
        self.combination = combination
        self.binned = binned
        self.data = data
        self.ours = {name: wilks_interval(scan) for name, scan in self._scans(binned.templates).items()}
        profile = combination.profile(binned, data)
        extents = [_extent(profile, k, interval) for k, interval in enumerate(self.ours.values())]
        self.yields = AnalysisYields(
            basis=binned.templates.basis,
            nuisances=dict(binned.templates.nuisances),
            channels=channel_yields(binned, profile.objective.counts[0]),
            points=np.vstack([extent.points for extent in extents]),
            ranges=np.array([extent.range for extent in extents]),
            observed=not isinstance(data, Asimov),
        )

    def theirs(self, errors: ErrorModel | None) -> dict[str, Span]:
        """The intervals with a format's Monte Carlo `errors`, or with ours, if no noise is subtracted."""
        if errors is None:
            return {name: interval.plain for name, interval in self.ours.items()}
        found = {}
        for name, scan in self._scans(self._with_errors(errors)).items():
            unit = float(scan.profile.templates.units[0])
            spans = [(low * unit, high * unit) for low, high in scan.allowed(constant(_THRESHOLD), uncorrected=True)]
            found[name] = around(spans, self.ours[name].best_fit)
        return found

    def too_tight(self, theirs: dict[str, Span]) -> list[str]:
        """The coefficients of which another fitter would exclude values that we allow."""
        return [name for name, span in theirs.items() if _share_within(self.ours[name], span) < 1 - _TIGHTER]

    def _with_errors(self, errors: ErrorModel) -> Templates:
        """Our templates with a format's errors. Each process has its share of the SM's variance."""
        templates = self.binned.templates
        channels = self.yields.channels.values()
        sigma = np.vstack([errors(self.yields, channel) for channel in channels])
        sigma = sigma * templates.basis.monomials(templates.units)
        variance = np.concatenate([channel.variance for channel in channels])
        processes = []
        for one in templates.processes:
            share = np.sum(one.noise[:, :, 0] ** 2, axis=1) / variance[one.bins]
            own = sigma[one.bins] * np.sqrt(share)[:, None]
            processes.append(replace(one, noise=own[:, None]))
        return replace(templates, processes=tuple(processes))

    def _scans(self, templates: Templates) -> dict[str, Scan]:
        """That of each coefficient, with the others at 0."""
        alone = {name: Binned(self.binned.bins, templates.only(Basis([name]))) for name in templates.basis.names}
        return {name: self.combination.scan(binned, name, self.data) for name, binned in alone.items()}


class _Extent(NamedTuple):
    """Of one coefficient: points that span what the data allow, (K, d), and how far from 0 a fit must let it go."""

    points: np.ndarray
    range: float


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
