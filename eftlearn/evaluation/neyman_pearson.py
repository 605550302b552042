"""The Neyman-Pearson intervals and contours of a study: for the learned ratio, the exact one, and the baselines."""

from collections.abc import Mapping

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.planes import Pair
from eftlearn.evaluation.records import Part, ScoredChannel
from eftlearn.inference import Contour, Experiment, Interval
from eftlearn.inference.records import NO_CONTOUR
from eftlearn.runs.limits import experiments_by_ratio
from eftlearn.runs.records import flagged


class NeymanPearsonLimits:
    """Those of the main channel alone, without systematics."""

    def __init__(self, main: ScoredChannel, options: Analysis) -> None:
        self.main = main
        self.options = options
        self.basis = main.test.basis
        self.experiments = experiments_by_ratio(main.stat_only, main.test)

    def coefficient(self, name: str) -> Part:
        """The limits of each ratio and of the best histogram, and how those of the ensemble's members scatter."""
        scores = self.main.scores
        row = self._along({name: 1.0})
        part: Part = {"limits": {name: row}}
        if name in scores.test.seen.histograms:
            row["histogram"] = self._reach_of_terms(name, scores.test.seen.histograms[name])
            observable_of_each_fold = [scorer.histograms[name].observable for scorer in scores.scorers]
            part["histograms"] = {name: list(dict.fromkeys(observable_of_each_fold))}
        if len(self.main.members) > 1 and row["learned"].bounded:
            part |= self._spread(name)
        return part

    def direction(self, label: str, direction: Point) -> Part:
        return {"directions": {label: self._along(direction)}}

    def contours(self, pair: Pair, limits: Mapping[str, Mapping[str, Interval]], supported: bool) -> dict[str, Contour]:
        """A ratio's contour is empty where noise decides its individual `limits`, or the pair is not `supported`."""
        cl = self.options.cl
        found = {}
        for kind, experiment in self.experiments.items():
            if kind == "rate_only":
                continue
            if supported and all(limits[name][kind].valid for name in pair):
                found[kind] = experiment.contour(*pair, cl=cl)
            else:
                found[kind] = Contour(pair, "neyman_pearson", cl, (), False, np.empty((0, 2)), problems=(NO_CONTOUR,))
        return found

    def _spread(self, name: str) -> Part:
        """The ends of each member's interval over those of the ensemble's, on the same events."""
        members = self.main.members[:, :, self.basis.axis(name)]
        ensemble = self._reach_of_terms(name, members.mean(axis=0))
        if not ensemble.bounded:
            return {}
        intervals = [self._reach_of_terms(name, terms) for terms in members]
        ratios = {
            "lower": [interval.lower / ensemble.lower for interval in intervals],
            "upper": [interval.upper / ensemble.upper for interval in intervals],
        }
        return {"spread": {name: ratios}}

    def _along(self, direction: Point) -> dict[str, Interval]:
        return {kind: self._reach(experiment, direction) for kind, experiment in self.experiments.items()}

    def _reach_of_terms(self, name: str, ratio: np.ndarray) -> Interval:
        """The reach of a ratio's terms 1, c and c^2 in one coefficient, (m, 3), on the first m events."""
        whole = self.main.stat_only
        weights = whole.weights[: len(ratio), self.basis.axis(name)]
        cross_section = whole.n_expected / whole.counts_per_pb
        weights *= cross_section / weights[:, 0].sum()
        experiment = Experiment(Basis([name]), weights, ratio, whole.luminosity, cross_fitted=whole.cross_fitted)
        return self._reach(experiment, {name: 1.0})

    def _reach(self, experiment: Experiment, direction: Point) -> Interval:
        options = self.options
        interval = experiment.reach(direction, cl=options.cl, method=options.method, bins=options.bins)
        return flagged(interval, self.main.test.metadata)
