"""The results of the likelihood in a study: intervals, scans, bands, contours and fits, expected and observed."""

from collections.abc import Mapping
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
from eftlearn.runs.records import flagged

_MOST_TOY_CHECKS = 6
_MOST_LINEAR_PROFILED = 10


class CombinedLimits:
    """The channels combined.

    Attributes:
        joint: Whether the weights allow results for several coefficients at once.
        options: Those given, as far as the weights allow them.
        expected, projected: The Asimov data at this luminosity, and at others, where data add no Monte Carlo error.
    """

    def __init__(self, regions: Mapping[str, Region], options: Analysis) -> None:
        unmixed = [one.events for one in regions.values() if not one.events.metadata.get("mixed_terms", True)]
        self.data = {name: region.data for name, region in regions.items() if region.data is not None}
        if unmixed:
            options = _one_at_a_time(options, unmixed[0].metadata.get("source", "The sample"))
        self.projected = Asimov(options.inject or {}, bool(options.finite_simulation))
        if options.finite_simulation is None:
            options = replace(options, finite_simulation=bool(self.data))
        self.regions, self.options, self.cl, self.joint = regions, options, options.cl, not unmixed
        self.full = Likelihood.combine({name: region.full for name, region in regions.items()})
        self.basis, self.plain = self.full.basis, self.full.without_systematics()
        self.expected = Asimov(options.inject or {}, bool(options.finite_simulation))
        self.basis.vector(self.expected.point)
        few = len(self.basis) <= _MOST_LINEAR_PROFILED
        self.linear_profiled = few if options.linear_profiled is None else options.linear_profiled
        self.data_sets: dict[str, Observation] = {"likelihood": self.expected}
        self.data_sets |= {"observed": self.data} if self.data else {}
        # For comparisons: at the SM and with Wilks' threshold, without systematics and with them.
        self.wilks = {"binned": self.plain.wilks()}
        self.wilks |= {"binned_with_systematics": self.full.wilks()} if self.full.nuisances else {}

    def coefficient(self, name: str) -> Part:
        row, linear = self._along({name: 1.0}), self.full.linear()
        scans = {kind: self.full.scan(name, data) for kind, data in self.data_sets.items()}
        for kind, data in self.data_sets.items():
            row[f"{kind}_linear"] = self.flagged(linear.interval(name, data, cl=self.cl))
            row[f"{kind}_linear_68"] = self.flagged(linear.interval(name, data, cl=0.68))
        part: Part = {"limits": {name: row}, "scans": {name: scans}, "channels": {}}
        part["bands"] = {name: self.full.bands(name, self.expected, cl=self.cl)}
        if self.data:
            part["observed"] = {name: (observed := self.full.observed(name, self.data, self.cl))}
            row["expected_for_data"] = self.flagged(observed.expected)
        if self.full.nuisances and row["likelihood"].bounded:  # its impacts, even if the joint fit is flat
            part["individual_fits"] = {name: self.full.fit(self.data or self.expected, name)}
        if self.options.profiled and len(self.basis) > 1:
            self._add_profiled(name, row, scans)
        others, own = self.full.in_other_bins(name, self.cl, self.joint), self.full.wilks().interval(name, cl=self.cl)
        if (joint := others.pop("joint", None)) and joint.bounded and own.bounded:
            part["joint_bins"] = {name: (joint.upper - joint.lower) / (own.upper - own.lower)}
        row |= {f"binned_{kind}": self.flagged(interval) for kind, interval in others.items()}
        for channel, region in self.regions.items() if len(self.regions) > 1 else ():
            alone = region.full.with_thresholds(self.options.thresholds)
            known = name.lower() in map(str.lower, alone.basis.names)
            part["channels"][channel] = {name: alone.interval(name, cl=self.cl)} if known else {}
        return part | (self._toys(name, row) if self.basis.index(name) < _MOST_TOY_CHECKS else {})

    def direction(self, label: str, direction: Point) -> Part:
        row = self._along(direction)
        return {"directions": {label: row}} | (self._toys(label, row) if len(self.basis) == 2 else {})

    def fits(self) -> Part:
        return {
            "expected_fit": self.full.fit(self.expected),
            "best_fit": self.full.fit(self.data) if self.data else None,
            "yields": self.full.yields(self.data or self.expected),
        }

    def contours(self, pair: tuple[str, str], supported: bool) -> dict[str, Contour]:
        """They are empty unless the sample has `supported` both individual limits."""

        def contour(likelihood: Likelihood, data: Observation, cl: float, dof: int) -> Contour:
            if supported:
                return likelihood.contour(*pair, data, cl=cl, dof=dof)
            return Contour(pair, name_of_test(data), cl, (), False, np.empty((0, 2)), dof, problems=(NO_CONTOUR,))

        found = {kind: contour(likelihood, None, self.cl, 1) for kind, likelihood in self.wilks.items()}
        for kind, data in self.data_sets.items():
            found |= {kind: contour(self.full, data, self.cl, 2), f"{kind}_68": contour(self.full, data, 0.68, 2)}
        return found

    def _add_profiled(self, name: str, row: dict[str, Interval], scans: dict[str, LikelihoodScan]) -> None:
        """Where noise hides both individual limits it hides the profiled ones, and the long search is spared."""
        alone, linear = row["likelihood"], self.full.linear()
        hidden = alone.shortfall > 1 and np.isinf([alone.lower, alone.upper]).all()

        def profiled(likelihood: Likelihood, data: Observation, cl: float) -> Interval:
            if hidden:
                return replace(alone, test=name_of_test(data), cl=cl, plain=(np.nan, np.nan))
            return self.flagged(likelihood.interval(name, data, True, cl))

        for kind, data in self.data_sets.items():
            row[f"{kind}_profiled"] = profiled(self.full, data, self.cl)
            row[f"{kind}_profiled_68"] = profiled(self.full, data, 0.68)
            if self.linear_profiled:
                row[f"{kind}_linear_profiled"] = profiled(linear, data, self.cl)
            if not hidden:
                scans[f"{kind}_profiled"] = self.full.scan(name, data, profiled=True)
        for kind, likelihood in self.wilks.items():
            row[kind.replace("binned", "profiled")] = profiled(likelihood, None, self.cl)

    def _toys(self, label: str, row: Mapping[str, Interval]) -> Part:
        if not row["binned"].bounded:
            return {}
        return {"toys": {label: toy_check(self.plain.with_thresholds("toys"), row["binned"].direction, self.cl)}}

    def _along(self, direction: Point) -> dict[str, Interval]:
        row = {}
        for kind, data in self.data_sets.items():
            row[kind] = self.full.interval(direction, data, cl=self.cl)
            row[f"{kind}_68"] = self.full.interval(direction, data, cl=0.68)
        row |= {kind: likelihood.interval(direction, cl=self.cl) for kind, likelihood in self.wilks.items()}
        return {kind: self.flagged(interval) for kind, interval in row.items()}

    def flagged(self, interval: Interval) -> Interval:
        for region in self.regions.values():
            interval = flagged(interval, region.events.metadata)
        return replace(interval, problems=tuple(dict.fromkeys(interval.problems)))


def _one_at_a_time(options: Analysis, source: str) -> Analysis:
    asked = [options.point, options.inject, *(options.directions if isinstance(options.directions, list) else ())]
    several = isinstance(options.contours, list) or options.principal
    if several or any(sum(map(bool, (point or {}).values())) > 1 for point in asked):
        raise EftlearnError(
            f"{source}: its weights give no mixed terms, so nothing can be said of two coefficients at once. Name one "
            "at a time in analysis.point, inject and directions, and ask for no contours or principal directions."
        )
    return replace(options, directions=None, contours=None, profiled=False)
