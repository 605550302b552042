"""The intervals and contours of a study."""

from itertools import combinations

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.records import Inputs, Study
from eftlearn.events.weights.sizes import typical_size
from eftlearn.inference import Experiment, Interval
from eftlearn.inference.baselines import best_histograms, rate_ratio
from eftlearn.polynomial import Basis, Point
from eftlearn.progress import Bar
from eftlearn.runs.records import flagged

_MOST_PAIRS = 10
_PAIRS_OF_MANY = 6


class Limits:
    """Fills in a study. A method advances its `bar` by 1 for each coefficient, direction or pair that is done."""

    def __init__(self, inputs: Inputs, options: Analysis, study: Study) -> None:
        self.inputs, self.options, self.study = inputs, options, study
        test = inputs.test
        self.basis = test.basis
        ratios = {"learned": inputs.learned, "rate_only": rate_ratio(inputs.weights), "exact": test.exact}
        self.ratios = {
            kind: Experiment(self.basis, inputs.weights, ratio, options.luminosity)
            for kind, ratio in ratios.items()
            if ratio is not None
        }
        self.plain = self.full = self.ratios["learned"]
        if inputs.nuisances:
            self.full = Experiment(self.basis, inputs.weights, inputs.learned, options.luminosity, inputs.nuisances)

    def individual(self, bar: Bar) -> None:
        for name in self.basis.names:
            self.study.limits[name] = self._along({name: 1.0})
            bar.advance()

    def along(self, directions: list[Point], bar: Bar) -> None:
        for direction in directions:
            named = self.plain.named(self.plain.vector(direction))
            label = ", ".join(f"{name} = {f'{c:g} ' if abs(c) != 1 else '-' * (c < 0)}t" for name, c in named.items())
            self.study.directions[label] = self._along(named)
            bar.advance()

    def size(self, name: str) -> float:
        """A value of the coefficient near its limit, or else one that changes the weights noticeably."""
        interval = self.study.limits[name]["learned"]
        sizes = [interval.upper, interval.lower, *reversed(interval.plain), typical_size(self.inputs.test, name)]
        return next((size for size in sizes if np.isfinite(size)), 1.0)

    def histograms(self, bar: Bar) -> None:
        sizes = {name: abs(self.size(name)) for name in self.basis.names}
        chosen = [(best_histograms(train, checks, sizes), rows) for train, checks, rows in self.inputs.folds]
        observables = self.inputs.test.observables
        for name in self.basis.names:
            if chosen and all(name in found for found, _ in chosen):
                parts = [found[name].ratio({k: x[rows] for k, x in observables.items()}) for found, rows in chosen]
                self.study.limits[name]["histogram"] = self._alone(name, np.concatenate(parts))
                self.study.histograms[name] = list(dict.fromkeys(found[name].observable for found, _ in chosen))
            bar.advance()

    def spread(self, bar: Bar) -> None:
        """Each member's limits over those of the ensemble, on the same events."""
        members = self.inputs.members
        for name in self.basis.names:
            if members is not None and len(members) > 1 and self.study.limits[name]["learned"].bounded:
                own = members[:, :, self.basis.axis(name)]
                whole, *each = (self._alone(name, ratio) for ratio in (own.mean(axis=0), *own))
                if whole.bounded:
                    self.study.spread[name] = {
                        end: [getattr(member, end) / getattr(whole, end) for member in each]
                        for end in ("lower", "upper")
                    }
            bar.advance()

    def fisher(self, bar: Bar) -> None:
        self.study.fisher = self.full.fisher()
        bar.advance()

    def profiled(self, bar: Bar) -> None:
        for kind, experiment in self._binned().items():
            done = len(self.basis)

            def progress(count: int, _: int, done: int = done) -> None:
                if count > done:
                    bar.advance()

            for name, interval in experiment.profiled(cl=self.options.cl, progress=progress).items():
                self.study.limits[name][kind.replace("binned", "profiled")] = self._flagged(interval)

    def observed(self, bar: Bar) -> None:
        data = self.inputs.data
        assert data is not None
        for name in self.basis.names:
            found = self.study.observed[name] = self.full.observed(name, data, cl=self.options.cl)
            self.study.limits[name]["expected_for_data"] = self._flagged(found.expected)
            self.study.limits[name]["observed"] = self._flagged(found.interval)
            bar.advance()
        self.study.best_fit = self.full.best_fit(data)

    def contours(self, bar: Bar) -> None:
        tests = {kind: (source, "neyman_pearson") for kind, source in self.ratios.items() if kind != "rate_only"}
        tests |= {kind: (experiment, "asimov") for kind, experiment in self._binned().items()}
        for pair in self.pairs():
            self.study.contours.append(
                {kind: source.contour(*pair, test, cl=self.options.cl) for kind, (source, test) in tests.items()}
            )
            bar.advance()

    def pairs(self) -> list[tuple[str, str]]:
        """The pairs for contours: those asked for or, among many coefficients, the most correlated."""
        asked, every = self.options.contours, list(combinations(self.basis.names, 2))
        if isinstance(asked, list):
            return [(self.basis.subset(pair).names[0], self.basis.subset(pair).names[1]) for pair in asked]
        if count_pairs(self.basis, self.options) in (0, len(every)):
            return every if asked else []
        assert self.study.fisher is not None
        overlap = np.abs(self.study.fisher.overlap)[np.triu_indices(len(self.basis), 1)]
        return [every[i] for i in sorted(np.argsort(-overlap)[:_PAIRS_OF_MANY])]

    def _binned(self) -> dict[str, Experiment]:
        return {"binned": self.plain, **({"binned_with_systematics": self.full} if self.inputs.nuisances else {})}

    def _along(self, direction: Point) -> dict[str, Interval]:
        found = {kind: self._reach(experiment, direction) for kind, experiment in self.ratios.items()}
        for kind, experiment in self._binned().items():
            found[kind] = self._flagged(experiment.reach(direction, "asimov", cl=self.options.cl))
        return found

    def _alone(self, name: str, ratio: np.ndarray) -> Interval:
        """The reach of a ratio in one coefficient, (m, 3), on the first m events."""
        weights = self.inputs.weights[: len(ratio), self.basis.axis(name)]
        weights *= self.plain.n_expected / self.plain.counts_per_pb / weights[:, 0].sum()
        return self._reach(Experiment(Basis([name]), weights, ratio, self.options.luminosity), {name: 1.0})

    def _reach(self, experiment: Experiment, direction: Point) -> Interval:
        options = self.options
        return self._flagged(experiment.reach(direction, cl=options.cl, method=options.method, bins=options.bins))

    def _flagged(self, interval: Interval) -> Interval:
        return flagged(interval, self.inputs.test.metadata)


def directions_of(basis: Basis, options: Analysis) -> list[Point]:
    """The further directions: those asked for or, with two coefficients, the paper's diagonals."""
    if options.directions == "auto":
        return [basis.point(np.array([sign, 1.0])) for sign in (1, -1)] if len(basis) == 2 else []
    for direction in options.directions or ():
        if not basis.vector(direction).any():
            raise EftlearnError(f"analysis.directions: {direction} is the SM. Give a coefficient that is not 0.")
    return list(options.directions or ())


def count_pairs(basis: Basis, options: Analysis) -> int:
    every = len(basis) * (len(basis) - 1) // 2
    if isinstance(options.contours, list):
        if odd := [pair for pair in options.contours if len(basis.subset(pair)) != 2]:
            raise EftlearnError(f"analysis.contours: {odd[0]} is not a pair. Write it as [[cW, cB]].")
        return len(options.contours)
    if options.contours is None:
        return 0
    return every if options.contours == "all" or every <= _MOST_PAIRS else _PAIRS_OF_MANY
