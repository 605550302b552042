"""Our fits in the exported bins: where the data allow the coefficients, and what another fitter will find there."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import first_few
from eftlearn.export.yields import ChannelYields, Yields
from eftlearn.inference import Asimov, Interval
from eftlearn.inference.likelihood.combination import Binned, Combination, Observation
from eftlearn.inference.likelihood.intervals import wilks_interval
from eftlearn.inference.likelihood.scan import Scan
from eftlearn.inference.likelihood.templates import Templates
from eftlearn.inference.records import Span

# The terms of each bin's Monte Carlo error, (B, T), as a format holds it.
Errors = Callable[[Yields, ChannelYields], np.ndarray]
_WIDEST = 1000  # times the individual limit: the range along a flat direction
_THRESHOLD = 3.841459
_TIGHTER = 0.05  # the share of our interval that another fitter may exclude without a warning
_TABLE = """\
## Limits to compare with

These are individual 95% intervals in the exported bins, from eftlearn's Poisson likelihood at -2 log L = 3.84. The
first has this format's Monte Carlo errors. The second has the exact ones, and subtracts what their noise adds to the
test statistic. The report's limits differ again: it has bins for each coefficient, and toys where Wilks' theorem fails.

| Coefficient, untranslated | To expect from these files | eftlearn |
|---|---|---|
"""


class Limits:
    """The likelihood of some `data` in the joint bins, and the `yields` to export.

    Attributes:
        ours: The individual interval of each coefficient.
    """

    def __init__(self, combination: Combination, binned: Binned, data: Observation) -> None:
        self.combination, self.binned, self.data = combination, binned, data
        self.ours = {name: wilks_interval(scan) for name, scan in self._scans(binned.templates).items()}
        units = binned.templates.units
        profile, axes = combination.profile(binned, data), np.eye(len(units))
        points, ranges = [], []
        for k, interval in enumerate(self.ours.values()):
            low, high = np.where(np.isfinite(interval.plain), interval.plain, [-units[k], units[k]])
            points.append(np.linspace(low, high, 8)[:, None] * axes[k])
            scan = Scan(profile, k, top=9, thorough=False)
            ranges.append(2 * max(min(np.abs(scan.v).max(), _WIDEST / 2) * units[k], np.abs(points[-1]).max()))
            allowed = scan.theta[(scan.plain < 4) & (np.abs(scan.v) < _WIDEST), : len(units)] * units
            points.append(allowed[[0, -1]] if len(allowed) else allowed)
        observed = not isinstance(data, Asimov)
        self.yields = Yields.of(binned, profile.objective.counts[0], np.vstack(points), np.array(ranges), observed)

    def theirs(self, errors: Errors | None) -> dict[str, Span]:
        """The intervals with a format's Monte Carlo `errors`, or with ours, if no noise is subtracted."""
        if errors is None:
            return {name: interval.plain for name, interval in self.ours.items()}
        templates, processes = self.binned.templates, []
        sigma = np.vstack([errors(self.yields, channel) for channel in self.yields.channels.values()])
        sigma = sigma * templates.basis.monomials(templates.units)
        variance = np.concatenate([channel.variance for channel in self.yields.channels.values()])
        for one in templates.processes:  # each has its share of the SM's variance, which its shapes scale
            own = sigma[one.bins] * np.sqrt(np.sum(one.noise[:, :, 0] ** 2, axis=1) / variance[one.bins])[:, None]
            sm, slopes = one.terms[0, :, :1], one.terms[1 : 1 + len(one.shapes), :, 0].T
            noise = np.hstack([own, own[:, :1] * np.divide(slopes, sm, out=0 * slopes, where=sm > 0)])
            processes.append(replace(one, noise=noise[:, None]))
        found = {}
        for name, scan in self._scans(replace(templates, processes=tuple(processes))).items():
            spans = np.array(scan.allowed(lambda _: _THRESHOLD, plain=True)) * scan.profile.templates.units
            low, high = min(spans, key=lambda span: abs(np.clip(best := self.ours[name].best_fit, *span) - best))
            found[name] = float(low), float(high)
        return found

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


def _kept(ours: Interval, low: float, high: float) -> float:
    """The share of our interval that lies between two other limits."""
    if not np.isfinite([ours.lower, ours.upper]).all():
        return float(np.isinf(low) >= np.isinf(ours.lower) and np.isinf(high) >= np.isinf(ours.upper))
    return (min(high, ours.upper) - max(low, ours.lower)) / (ours.upper - ours.lower)
