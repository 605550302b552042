"""The results of the likelihood in a study: intervals, scans, bands, contours and fits, expected and observed."""

from collections.abc import Mapping
from dataclasses import replace

from eftlearn.evaluation.likelihood.channels import MAIN, Region
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.records import Study
from eftlearn.inference import Asimov, Interval, Likelihood
from eftlearn.inference.likelihood.likelihood import Observation
from eftlearn.inference.neyman_pearson.toy_check import toy_check
from eftlearn.polynomial import Point
from eftlearn.progress import Bar
from eftlearn.runs.records import flagged

_MOST_TOY_CHECKS = 6


class Published:
    """Fills in a study. A method advances its `bar` by 1 for each coefficient, direction or pair that is done."""

    def __init__(self, regions: Mapping[str, Region], options: Analysis, study: Study) -> None:
        self.regions, self.options, self.study, self.cl = regions, options, study, options.cl
        self.full = Likelihood.combine({name: region.full for name, region in regions.items()})
        self.basis, self.plain = self.full.basis, self.full
        self.data = {name: region.data for name, region in regions.items() if region.data is not None}
        self.expected = Asimov(options.inject or {}, options.finite_simulation)
        # The older kinds of result: at the SM, with Wilks' threshold, and with and without systematics.
        self.older = {"binned": self.full.wilks()}
        if self.full.nuisances:
            self.plain = Likelihood.combine({name: region.plain for name, region in regions.items()})
            self.older = {"binned": self.plain.wilks(), "binned_with_systematics": self.full.wilks()}
        self.data_sets: dict[str, Observation] = {"likelihood": self.expected}
        self.data_sets |= {"observed": self.data} if self.data else {}

    def individual(self, bar: Bar) -> None:
        linear = self.full.linear()
        for name in self.basis.names:
            row = self._along({name: 1.0}, self.study.limits.setdefault(name, {}))
            for kind, data in self.data_sets.items():
                row[f"{kind}_linear"] = self._flagged(linear.interval(name, data, cl=self.cl))
                self.study.scans.setdefault(name, {})[kind] = self.full.scan(name, data)
            self.study.bands[name] = self.full.bands(name, self.expected, cl=self.cl)
            if self.data:
                found = self.study.observed[name] = self.full.observed(name, self.data, self.cl)
                row["expected_for_data"] = self._flagged(found.expected)
            for channel, region in self.regions.items() if len(self.regions) > 1 else ():
                if name.lower() in map(str.lower, region.full.basis.names):
                    alone = region.full.with_thresholds(self.options.thresholds).interval(name, cl=self.cl)
                    self.study.channels.setdefault(channel, {})[name] = alone
            bar.advance()

    def along(self, directions: Mapping[str, Point], bar: Bar) -> None:
        for label, direction in directions.items():
            self._along(direction, self.study.directions.setdefault(label, {}))
            bar.advance()

    def baselines(self, bar: Bar) -> None:
        """The rate alone and the best histogram in place of the main channel's network, with Wilks' threshold."""
        for name in self.regions[MAIN].full.basis.names:
            for kind, rival in self.regions[MAIN].full.rivals(name).items():
                others = {channel: region.full for channel, region in self.regions.items()}
                found = Likelihood.combine(others | {MAIN: rival}).wilks().interval(name, cl=self.cl)
                self.study.limits[name][f"binned_{kind}"] = self._flagged(found)
            bar.advance()

    def profiled(self, bar: Bar) -> None:
        for name in self.basis.names:
            row = self.study.limits[name]
            for kind, data in self.data_sets.items():
                row[f"{kind}_profiled"] = self._flagged(self.full.interval(name, data, True, self.cl))
                row[f"{kind}_profiled_68"] = self._flagged(self.full.interval(name, data, True, 0.68))
                self.study.scans[name][f"{kind}_profiled"] = self.full.scan(name, data, profiled=True)
            for kind, likelihood in self.older.items():
                row[kind.replace("binned", "profiled")] = self._flagged(likelihood.interval(name, None, True, self.cl))
            bar.advance()

    def fits(self, bar: Bar) -> None:
        self.study.expected_fit = self.full.fit(self.expected)
        self.study.best_fit = self.full.fit(self.data) if self.data else None
        for name in self.basis.names:
            joint, own = self.full.joint_interval(name, self.cl), self.full.wilks().interval(name, cl=self.cl)
            if joint.bounded and own.bounded:
                self.study.joint_bins[name] = (joint.upper - joint.lower) / (own.upper - own.lower)
        bar.advance()

    def contours(self, pairs: list[tuple[str, str]], bar: Bar) -> None:
        self.study.contours = [{} for _ in pairs]
        for pair, found in zip(pairs, self.study.contours, strict=True):
            for kind, data in self.data_sets.items():
                found[kind] = self.full.contour(*pair, data, cl=self.cl)
                found[f"{kind}_68"] = self.full.contour(*pair, data, cl=0.68)
            for kind, likelihood in self.older.items():
                found[kind] = likelihood.contour(*pair, cl=self.cl, dof=1)
            bar.advance()

    def toys(self, bar: Bar) -> None:
        rows = (self.study.limits | self.study.directions).items()
        bounded = [(label, row["binned"]) for label, row in rows if row["binned"].bounded]
        for label, interval in bounded[:_MOST_TOY_CHECKS]:
            self.study.toys[label] = toy_check(self.plain.with_thresholds("toys"), interval.direction, self.cl)
        bar.advance()

    def _along(self, direction: Point, row: dict[str, Interval]) -> dict[str, Interval]:
        for kind, data in self.data_sets.items():
            row[kind] = self._flagged(self.full.interval(direction, data, cl=self.cl))
            row[f"{kind}_68"] = self._flagged(self.full.interval(direction, data, cl=0.68))
        for kind, likelihood in self.older.items():
            row[kind] = self._flagged(likelihood.interval(direction, cl=self.cl))
        return row

    def _flagged(self, interval: Interval) -> Interval:
        for region in self.regions.values():
            interval = flagged(interval, region.events.metadata)
        return replace(interval, problems=tuple(dict.fromkeys(interval.problems)))
