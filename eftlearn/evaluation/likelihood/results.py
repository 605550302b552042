"""The results of the likelihood in a study: intervals, scans, bands, contours and fits, expected and observed."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from eftlearn.common.polynomial import Point
from eftlearn.errors import EftlearnError
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.records import Part, Region
from eftlearn.inference import Asimov, Contour, Interval, Likelihood, LikelihoodScan
from eftlearn.inference.likelihood.combination import Observation
from eftlearn.inference.likelihood.likelihood import name_of_test
from eftlearn.inference.neyman_pearson.toy_check import toy_check
from eftlearn.inference.records import NO_CONTOUR
from eftlearn.runs.limits import beside_ample_limit
from eftlearn.runs.records import flagged

_ONE_SIGMA = 0.68
_MOST_TOY_CHECKS = 6  # coefficients: two rows of a figure
_MOST_LINEAR_PROFILED = 10  # with more coefficients those limits take long, and are given only on request

Row = dict[str, Interval]  # the intervals of one coefficient or line, by kind
WithBins = Callable[[Likelihood], Likelihood]  # gives the likelihood with its bins kept or restored


class CombinedLimits:
    """The results of all channels together.

    Attributes:
        joint: Whether the weights allow results for several coefficients at once.
        options: Those given, as far as the weights allow them.
        full, stat_only: The likelihood with the systematics and without them.
        blind: The channels without data.
        data: The observed events by channel; empty if any channel is blind.
        expected, projected: The Asimov data at this luminosity, and at others, where data add no Monte Carlo error.
            While some channels are blind, `expected` has the data of the others, and follows the fit to those.
        data_sets: The Asimov data and any observed ones, by the word with which the kinds of their results begin.
        comparisons: By kind, the likelihoods whose results at the SM, all with Wilks' threshold, can be compared.
    """

    def __init__(self, regions: Mapping[str, Region], options: Analysis, with_bins: WithBins | None = None) -> None:
        self.regions = regions
        seen = {name: region.data for name, region in regions.items() if region.data is not None}
        self.blind = [name for name in regions if name not in seen]
        self.data = {} if self.blind else seen
        unmixed = [one.events for one in regions.values() if not one.events.metadata.get("mixed_terms", True)]
        self.joint = not unmixed
        if unmixed:
            options = _one_at_a_time(options, unmixed[0].metadata.get("source", "The sample"))
        self.projected = Asimov(options.inject or {}, bool(options.finite_simulation))
        if options.finite_simulation is None:
            options = replace(options, finite_simulation=bool(seen))
        self.expected = Asimov(options.inject or {}, bool(options.finite_simulation), seen if self.blind else {})
        self.options = options
        self.cl = options.cl

        self.full = Likelihood.combine({name: region.full for name, region in regions.items()})
        if with_bins:
            self.full = with_bins(self.full)
        self.stat_only = self.full.without_systematics()
        self.basis = self.full.basis
        self.basis.vector(self.expected.point)  # which refuses an unknown name
        self.data_sets: dict[str, Observation] = {"likelihood": self.expected}
        if self.data:
            self.data_sets["observed"] = self.data
        self.comparisons = {"binned": self.stat_only.wilks()}
        if self.full.nuisances:
            self.comparisons["binned_with_systematics"] = self.full.wilks()

    @property
    def linear_profiled(self) -> bool:
        """Whether profiled limits are also set at linear order."""
        asked = self.options.linear_profiled
        return len(self.basis) <= _MOST_LINEAR_PROFILED if asked is None else asked

    def coefficient(self, name: str) -> Part:
        """All results on one coefficient."""
        row = self._along({name: 1.0})
        scans = {kind: self.full.scan(name, data) for kind, data in self.data_sets.items()}
        for kind, interval in beside_ample_limit(self.full, name, self.expected, self.cl).items():
            row[kind] = self.flagged(interval)
        row |= self._at_linear_order(name)
        part: Part = {"limits": {name: row}, "scans": {name: scans}}
        part["bands"] = {name: self.full.bands(name, self.expected, cl=self.cl)}
        if self.data:
            observed = self.full.observed(name, self.data, self.cl)
            part["observed"] = {name: observed}
            row["expected_for_data"] = self.flagged(observed.expected)
        if self.full.nuisances and row["likelihood"].bounded:  # its impacts, even if the joint fit is flat
            part["individual_fits"] = {name: self.full.fit(self.data or self.expected, name)}
        if self.options.profiled and len(self.basis) > 1:
            row |= self._profiled(name, row["likelihood"])
            scans |= self._profiled_scans(name, row["likelihood"])

        in_other_bins = self.full.in_other_bins(name, self.cl, self.joint)
        if self.joint:
            part |= self._loss_in_joint_bins(name, in_other_bins.pop("joint"))
        row |= {f"binned_{kind}": self.flagged(interval) for kind, interval in in_other_bins.items()}
        if len(self.regions) > 1:
            part["channels"] = {channel: self._in_channel_alone(channel, name) for channel in self.regions}
        if self.basis.index(name) < _MOST_TOY_CHECKS:
            part |= self._toy_check(name, row["binned"])
        return part

    def direction(self, label: str, direction: Point) -> Part:
        """The intervals on one line through the SM."""
        row = self._along(direction)
        part: Part = {"directions": {label: row}}
        if len(self.basis) == 2:
            part |= self._toy_check(label, row["binned"])
        return part

    def fits(self) -> Part:
        """The joint fits, and the yields before and after."""
        yields = self.full.yields(self.data or self.expected)
        return {
            "expected_fit": self.full.fit(self.expected),
            "best_fit": self.full.fit(self.data) if self.data else None,
            "yields": {name: replace(one, observed=name not in self.blind) for name, one in yields.items()},
        }

    def fisher(self) -> Part:
        return {"fisher": self.full.fisher()}

    def contours(self, pair: tuple[str, str], supported: bool) -> dict[str, Contour]:
        """They are empty unless the sample has `supported` both individual limits."""

        def contour(likelihood: Likelihood, data: Observation, cl: float, dof: int) -> Contour:
            if supported:
                return likelihood.contour(*pair, data, cl=cl, dof=dof)
            return Contour(pair, name_of_test(data), cl, (), False, np.empty((0, 2)), dof, problems=(NO_CONTOUR,))

        found = {kind: contour(likelihood, None, self.cl, dof=1) for kind, likelihood in self.comparisons.items()}
        for kind, data in self.data_sets.items():
            found[kind] = contour(self.full, data, self.cl, dof=2)
            found[f"{kind}_68"] = contour(self.full, data, _ONE_SIGMA, dof=2)
        return found

    def flagged(self, interval: Interval) -> Interval:
        """With a problem if it reaches beyond the range in which any channel's weights are precise."""
        for region in self.regions.values():
            interval = flagged(interval, region.events.metadata)
        return replace(interval, problems=tuple(dict.fromkeys(interval.problems)))

    def _along(self, direction: Point) -> Row:
        row = {}
        for kind, data in self.data_sets.items():
            row[kind] = self.full.interval(direction, data, cl=self.cl)
            row[f"{kind}_68"] = self.full.interval(direction, data, cl=_ONE_SIGMA)
        for kind, likelihood in self.comparisons.items():
            row[kind] = likelihood.interval(direction, cl=self.cl)
        return {kind: self.flagged(interval) for kind, interval in row.items()}

    def _at_linear_order(self, name: str) -> Row:
        linear = self.full.linear()
        row = {}
        for kind, data in self.data_sets.items():
            row[f"{kind}_linear"] = self.flagged(linear.interval(name, data, cl=self.cl))
            row[f"{kind}_linear_68"] = self.flagged(linear.interval(name, data, cl=_ONE_SIGMA))
        return row

    def _profiled(self, name: str, individual: Interval) -> Row:
        """Where noise hides both `individual` limits it hides the profiled ones, and the long search is spared."""

        def profiled(likelihood: Likelihood, data: Observation, cl: float) -> Interval:
            if _hidden_by_noise(individual):
                return replace(individual, test=name_of_test(data), cl=cl, plain=(np.nan, np.nan))
            return self.flagged(likelihood.interval(name, data, profiled=True, cl=cl))

        row = {}
        for kind, data in self.data_sets.items():
            row[f"{kind}_profiled"] = profiled(self.full, data, self.cl)
            row[f"{kind}_profiled_68"] = profiled(self.full, data, _ONE_SIGMA)
            if self.linear_profiled:
                row[f"{kind}_linear_profiled"] = profiled(self.full.linear(), data, self.cl)
        for kind, likelihood in self.comparisons.items():
            row[kind.replace("binned", "profiled")] = profiled(likelihood, None, self.cl)
        return row

    def _profiled_scans(self, name: str, individual: Interval) -> dict[str, LikelihoodScan]:
        if _hidden_by_noise(individual):
            return {}
        return {f"{kind}_profiled": self.full.scan(name, data, profiled=True) for kind, data in self.data_sets.items()}

    def _loss_in_joint_bins(self, name: str, in_joint_bins: Interval) -> Part:
        """The width of the individual interval in the joint bins over that in its own."""
        own = self.full.wilks().interval(name, cl=self.cl)
        if not (in_joint_bins.bounded and own.bounded):
            return {}
        return {"joint_bins": {name: (in_joint_bins.upper - in_joint_bins.lower) / (own.upper - own.lower)}}

    def _in_channel_alone(self, channel: str, name: str) -> dict[str, Interval]:
        """The expected individual interval under the coefficient's name, if the channel has that coefficient."""
        alone = self.regions[channel].full.with_thresholds(self.options.thresholds)
        if name.lower() not in map(str.lower, alone.basis.names):
            return {}
        return {name: alone.interval(name, cl=self.cl)}

    def _toy_check(self, label: str, asymptotic: Interval) -> Part:
        if not asymptotic.bounded:
            return {}
        return {"toys": {label: toy_check(self.stat_only.with_thresholds("toys"), asymptotic.direction, self.cl)}}


def _hidden_by_noise(interval: Interval) -> bool:
    return bool(interval.shortfall > 1 and np.isinf(interval.lower) and np.isinf(interval.upper))


def _one_at_a_time(options: Analysis, source: str) -> Analysis:
    """The options without any result for two coefficients at once. One that is asked for by name is refused."""
    directions = options.directions if isinstance(options.directions, list) else []
    points = [point for point in (options.point, options.inject, *directions) if point]
    moves_several = any(np.count_nonzero(list(point.values())) > 1 for point in points)
    if moves_several or isinstance(options.contours, list) or options.principal:
        raise EftlearnError(
            f"{source}: its weights give no mixed terms, so nothing can be said of two coefficients at once. Name one "
            "at a time in analysis.point, inject and directions, and ask for no contours or principal directions."
        )
    return replace(options, directions=None, contours=None, profiled=False)
