"""The Neyman-Pearson intervals and contours of a study, and which lines and pairs it looks at."""

from itertools import combinations

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.errors import EftlearnError
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.records import Inputs, Part, Study
from eftlearn.events.weights.sizes import typical_size
from eftlearn.inference import Contour, Experiment, Interval
from eftlearn.inference.baselines import rate_ratio
from eftlearn.inference.records import NO_CONTOUR
from eftlearn.runs.records import flagged

_MOST_PAIRS = 10
_PAIRS_OF_MANY = 6


class Limits:
    """Of the main channel. `size`, `contours` and `pairs` read what the `study` holds by then."""

    def __init__(self, inputs: Inputs, options: Analysis, study: Study) -> None:
        self.inputs, self.options, self.study = inputs, options, study
        self.basis, self.plain, self.ratios = inputs.test.basis, inputs.plain, {"learned": inputs.plain}
        for kind, ratio in (("rate_only", rate_ratio(self.plain.weights)), ("exact", inputs.test.exact)):
            if ratio is not None:
                self.ratios[kind] = Experiment(self.basis, self.plain.weights, ratio, options.luminosity)

    def coefficient(self, name: str) -> Part:
        """The limits of each ratio, and those of each member of the ensemble over the ensemble's."""
        scores, members, row = self.inputs.scores, self.inputs.members, self._along({name: 1.0})
        part: Part = {"limits": {name: row}}
        if name in scores.test.seen.histograms:
            row["histogram"] = self._alone(name, scores.test.seen.histograms[name])
            chosen = (scorer.histograms[name].observable for scorer in scores.scorers)
            part["histograms"] = {name: list(dict.fromkeys(chosen))}
        if len(members) > 1 and row["learned"].bounded:
            own = members[:, :, self.basis.axis(name)]
            whole, *each = (self._alone(name, ratio) for ratio in (own.mean(axis=0), *own))
            if whole.bounded:
                ends = ("lower", "upper")
                part["spread"] = {name: {end: [getattr(x, end) / getattr(whole, end) for x in each] for end in ends}}
        return part

    def direction(self, label: str, direction: Point) -> Part:
        return {"directions": {label: self._along(direction)}}

    def size(self, name: str) -> float:
        """A value of the coefficient near its limit, or else one that changes the weights noticeably."""
        interval = self.study.limits[name]["learned"]
        sizes = [interval.upper, interval.lower, *reversed(interval.plain), typical_size(self.inputs.test, name)]
        return next((size for size in sizes if np.isfinite(size)), 1.0)

    def contours(self, pair: tuple[str, str], supported: bool) -> dict[str, Contour]:
        """A pair has none where noise leaves its individual limits meaningless, or it is not `supported`."""
        none = Contour(pair, "neyman_pearson", self.options.cl, (), False, np.empty((0, 2)), problems=(NO_CONTOUR,))
        return {
            kind: source.contour(*pair, cl=self.options.cl)
            if supported and all(self.study.limits[name][kind].valid for name in pair)
            else none
            for kind, source in self.ratios.items()
            if kind != "rate_only"
        }

    def pairs(self) -> list[tuple[str, str]]:
        """The pairs for contours: those asked for or, among many coefficients, the most correlated with limits."""
        asked, every = self.options.contours, list(combinations(self.basis.names, 2))
        if isinstance(asked, list):
            return [(self.basis.subset(pair).names[0], self.basis.subset(pair).names[1]) for pair in asked]
        if count_pairs(self.basis, self.options) in (0, len(every)):
            return every if asked else []
        measured = {name for name in self.basis.names if self.study.limits[name]["likelihood"].bounded}
        ranked = sorted(every, key=lambda pair: (not measured.issuperset(pair), -abs(self.correlation(pair))))
        return sorted(ranked[:_PAIRS_OF_MANY], key=every.index)

    def correlation(self, pair: tuple[str, str]) -> float:
        """At linear order, with the other coefficients at 0."""
        assert self.study.fisher is not None
        return 0.0 - float(self.study.fisher.overlap[self.basis.index(pair[0]), self.basis.index(pair[1])])

    def _along(self, direction: Point) -> dict[str, Interval]:
        return {kind: self._reach(experiment, direction) for kind, experiment in self.ratios.items()}

    def _alone(self, name: str, ratio: np.ndarray) -> Interval:
        """The reach of a ratio in one coefficient, (m, 3), on the first m events."""
        weights = self.plain.weights[: len(ratio), self.basis.axis(name)]
        weights *= self.plain.n_expected / self.plain.counts_per_pb / weights[:, 0].sum()
        alone = Experiment(Basis([name]), weights, ratio, self.options.luminosity, cross_fitted=self.plain.cross_fitted)
        return self._reach(alone, {name: 1.0})

    def _reach(self, experiment: Experiment, direction: Point) -> Interval:
        options = self.options
        found = experiment.reach(direction, cl=options.cl, method=options.method, bins=options.bins)
        return flagged(found, self.inputs.test.metadata)


def directions_of(basis: Basis, options: Analysis) -> dict[str, Point]:
    """The further directions by their labels: those asked for or, with two coefficients, the paper's diagonals."""
    if options.directions == "auto":
        vectors = [np.array([sign, 1.0]) for sign in (1, -1)] if len(basis) == 2 else []
    else:
        vectors = [basis.vector(direction) for direction in options.directions or ()]
    if not all(u.any() for u in vectors):
        raise EftlearnError("analysis.directions: one of them is the SM. Give a coefficient that is not 0.")
    return {
        ", ".join(f"{name} = {f'{c:g} ' if abs(c) != 1 else '-' * (c < 0)}t" for name, c in point.items()): point
        for point in map(basis.named, vectors)
    }


def count_pairs(basis: Basis, options: Analysis) -> int:
    every = len(basis) * (len(basis) - 1) // 2
    if isinstance(options.contours, list):
        if odd := [pair for pair in options.contours if len(basis.subset(pair)) != 2]:
            raise EftlearnError(f"analysis.contours: {odd[0]} is not a pair. Write it as [[cW, cB]].")
        return len(options.contours)
    if options.contours is None:
        return 0
    return every if options.contours == "all" or every <= _MOST_PAIRS else _PAIRS_OF_MANY
