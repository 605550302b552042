"""Our fits in the exported bins: where the data allow the coefficients, and what another fitter will find there."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import first_few
from eftlearn.export.yields import ChannelYields, Yields
from eftlearn.inference import Asimov, Interval
from eftlearn.inference.likelihood.combination import Binned, Combination, Observation
from eftlearn.inference.likelihood.intervals import around, wilks_interval
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.likelihood.scan import Scan, constant
from eftlearn.inference.likelihood.templates import Templates
from eftlearn.inference.records import Span

# The terms of each bin's Monte Carlo error, (B, T), as a format holds it.
Errors = Callable[[Yields, ChannelYields], np.ndarray]
_WIDEST = 1000  # times the individual limit: the range along a flat direction
_THRESHOLD = 3.841459
_TWO_SIGMA = 4
_THREE_SIGMA = 9
_POINTS_ON_AN_AXIS = 8  # enough to fit a quadratic to the error of each bin
_TIGHTER = 0.05  # the share of our interval that another fitter may exclude without a warning
_TABLE = """\
## Limits to compare with

These are individual 95% intervals in the exported bins, from eftlearn's Poisson likelihood at -2 log L = 3.84. The
first has this format's Monte Carlo errors. The second has the exact ones and, for Asimov data, subtracts what their
noise adds to the test statistic. The report's limits differ again: it has bins for each coefficient, and toys where
Wilks' theorem fails.

| Coefficient, untranslated | To expect from these files | eftlearn |
|---|---|---|
"""


class Limits:
    """The likelihood of some `data` in the joint bins, and the `yields` to export.

    Attributes:
        ours: The individual interval of each coefficient.
    """

    def __init__(self, combination: Combination, binned: Binned, data: Observation) -> None:
        self.combination = combination
        self.binned = binned
        self.data = data
        self.ours = {name: wilks_interval(scan) for name, scan in self._scans(binned.templates).items()}
        profile = combination.profile(binned, data)
        extents = [_extent(profile, k, interval) for k, interval in enumerate(self.ours.values())]
        points = np.vstack([extent.points for extent in extents])
        ranges = np.array([extent.range for extent in extents])
        self.yields = Yields.of(binned, profile.objective.counts[0], points, ranges, not isinstance(data, Asimov))

    def theirs(self, errors: Errors | None) -> dict[str, Span]:
        """The intervals with a format's Monte Carlo `errors`, or with ours, if no noise is subtracted."""
        if errors is None:
            return {name: interval.plain for name, interval in self.ours.items()}
        found = {}
        for name, scan in self._scans(self._with_errors(errors)).items():
            unit = float(scan.profile.templates.units[0])
            spans = [(low * unit, high * unit) for low, high in scan.allowed(constant(_THRESHOLD), uncorrected=True)]
            found[name] = around(spans, self.ours[name].best_fit)
        return found

    def _with_errors(self, errors: Errors) -> Templates:
        """Our templates with a format's errors. Each process has its share of the SM's variance."""
        templates = self.binned.templates
        channels = self.yields.channels.values()
        sigma = np.vstack([errors(self.yields, channel) for channel in channels])
        sigma = sigma * templates.basis.monomials(templates.units)
        variance = np.concatenate([channel.variance for channel in channels])
        processes = []
        for one in templates.processes:
            own = sigma[one.bins] * np.sqrt(np.sum(one.noise[:, :, 0] ** 2, axis=1) / variance[one.bins])[:, None]
            processes.append(replace(one, noise=own[:, None]))
        return replace(templates, processes=tuple(processes))

    def problems(self, theirs: dict[str, Span], title: str) -> list[str]:
        """A warning if the other fitter would exclude values that we allow."""
        tight = [name for name, (low, high) in theirs.items() if _kept(self.ours[name], low, high) < 1 - _TIGHTER]
        text = (
            f"The limits on {first_few(tight)} from the {title} export will be too tight, since it treats Monte Carlo "
            "noise more simply than we do. Its README compares them with ours. Simulate more events."
        )
        return [text] * bool(tight)

    def table(self, theirs: dict[str, Span]) -> str:
        rows = [
            f"| {name} | {theirs[name][0]:.4g}, {theirs[name][1]:.4g} | {one.lower:.4g}, {one.upper:.4g} |"
            for name, one in self.ours.items()
        ]
        return _TABLE + "\n".join(rows)

    def _scans(self, templates: Templates) -> dict[str, Scan]:
        alone = {name: Binned(self.binned.bins, templates.only(Basis([name]))) for name in templates.basis.names}
        return {name: self.combination.scan(one, name, self.data) for name, one in alone.items()}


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


def _kept(ours: Interval, low: float, high: float) -> float:
    """The share of our interval that lies between two other limits."""
    if not np.isfinite([ours.lower, ours.upper]).all():
        return float(np.isinf(low) >= np.isinf(ours.lower) and np.isinf(high) >= np.isinf(ours.upper))
    return (min(high, ours.upper) - max(low, ours.lower)) / (ours.upper - ours.lower)
