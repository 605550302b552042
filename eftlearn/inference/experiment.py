"""Every limit and test of one ratio on one sample at one luminosity."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from eftlearn.common.polynomial import Point
from eftlearn.errors import EftlearnError
from eftlearn.inference import fisher
from eftlearn.inference.arrays import Arrays, Direction, confidence_level, whole_number, with_checked_columns
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.combination import Combination
from eftlearn.inference.likelihood.intervals import around, merged
from eftlearn.inference.likelihood.likelihood import Likelihood, Method
from eftlearn.inference.neyman_pearson import contour, reach
from eftlearn.inference.neyman_pearson.binned_model import BinnedModel
from eftlearn.inference.neyman_pearson.p_value import PAPER_BINS, PValue, histogram_p_value, method_name
from eftlearn.inference.neyman_pearson.tau_bins import MU, TauBins
from eftlearn.inference.neyman_pearson.toy_check import toy_check
from eftlearn.inference.neyman_pearson.workspace import to_workspace
from eftlearn.inference.records import (
    BestFit,
    BinnedTest,
    Contour,
    Data,
    Fisher,
    Interval,
    Observed,
    Progress,
    ToyCheck,
)

TESTS = ("neyman_pearson", "asimov")


class Experiment(Arrays):
    """`Experiment(basis, weights, ratio, luminosity, nuisances=())`, with the arguments of `Arrays`.

    `likelihood` gives what an experiment publishes. The other methods follow the paper's conventions.

    Arguments that the methods share:
        direction: A coefficient's name, or a point u for the line c = t * u.
        test: `neyman_pearson` (unbinned, without nuisances) or `asimov` (binned, nuisances profiled). The default is
            the first, unless there are nuisances.
        bins: The number of equal-SM bins in tau. By default Neyman-Pearson has none, the test at a point chooses
            it, and intervals and contours have the learned bins of `likelihood`.
        data: The terms of the same ratio for the observed events, (m, T), or `Data`.
        progress: Called with the steps done and the steps in all.
    """

    def likelihood(
        self,
        *,
        observables: Mapping[str, np.ndarray] | None = None,
        histograms: Mapping[str, np.ndarray] | None = None,
        edges: Mapping[str, Sequence[float]] | None = None,
        spectators: Mapping[str, np.ndarray] | None = None,
        design: Likelihood | None = None,
        thresholds: Method = "auto",
        n_toys: int = 4000,
        seed: int = 0,
    ) -> Likelihood:
        """The binned likelihood over all coefficients and nuisances.

        Args:
            observables: Functions of x, each (n,), that the bins resolve beside the ratio. The learned response
                d log sigma / d nu to a nuisance, under that nuisance's name, lets the data constrain it.
            histograms: For a coefficient, the terms 1, c and c^2 of a rival ratio, (n, 3), used if it does better.
            edges: Fixed bins in some of the `observables`, instead of learned ones. The outer bins take the overflow.
            spectators: Columns, each (n,), for `Likelihood.cut` and `clipped`. They choose no bins.
            design: The same likelihood of other events, such as the validation events, on which to choose the bins.
            thresholds: `toys`, `wilks`, or `auto` for toys wherever a few show that Wilks' theorem fails.
        """
        seen = with_checked_columns(Data(self.ratio, None, observables or {}, histograms or {}, spectators or {}))
        for name, values in (edges or {}).items():
            if name not in seen.observables or len(values) < 2 or not np.all(np.diff(values) > 0):
                raise EftlearnError(
                    f"The edges of {name} are {values}. Give rising numbers, for one of the observables."
                )
        channel = Channel(self, seen, next(iter(design.combination.channels.values())) if design else None, edges or {})
        return Likelihood(Combination({"events": channel}), thresholds, n_toys, seed)

    def p_value(
        self, point: Point, method: str = "exact", *, bins: int | None = None, n_toys: int = 20_000, seed: int = 0
    ) -> PValue:
        """The Neyman-Pearson median p-value of a point, as `median_p_value` gives it."""
        histogram = self.point(self.basis.vector(point)).histogram(1)
        return histogram_p_value(histogram, method_name(method), bins, n_toys, seed)

    def reach(
        self,
        direction: Direction,
        test: str | None = None,
        *,
        cl: float = 0.95,
        method: str = "exact",
        bins: int | None = None,
    ) -> Interval:
        """The expected interval along a line. `method` is that of the Neyman-Pearson p-value; none draws toys here."""
        u = self.vector(direction)
        if self._is_neyman_pearson(test):
            return reach.reach(self.line(u), _neyman_pearson(cl, method, bins), self.named(u))
        found = self._likelihood.wilks().interval(self.named(u), cl=cl)
        if bins is None or not found.bounded:
            return found
        low, high = found, found
        for _ in range(2):  # each end gets the bins of that end
            low, high = (self._in_tau_bins(u, end, bins, cl) for end in (low.lower, high.upper))
            if not (low.bounded and high.bounded):
                return high if low.bounded else low
        others = [span for span in low.others if span[0] < 0] + [span for span in high.others if span[0] > 0]
        ends = {"lower": low.lower, "lower_error": low.lower_error, "plain": (low.plain[0], high.plain[1])}
        return replace(high, allowed=tuple(merged([*others, (low.lower, high.upper)])), **ends)  # type: ignore[arg-type]

    def individual(
        self, test: str | None = None, *, cl: float = 0.95, progress: Progress | None = None
    ) -> dict[str, Interval]:
        """The expected interval of each coefficient, with the others at 0."""
        return _each(self.basis.names, lambda name: self.reach(name, test, cl=cl), progress)

    def profiled(
        self,
        names: Iterable[str] | None = None,
        test: str = "asimov",
        *,
        cl: float = 0.95,
        progress: Progress | None = None,
    ) -> dict[str, Interval]:
        """The expected interval of each coefficient (or of `names`), with all the others free."""
        likelihood = self._likelihood.wilks()

        def neyman_pearson(name: str) -> Interval:
            """The likelihood says where the others lie, and the test decides there."""
            criterion, alone = _neyman_pearson(cl), self.reach(name, test, cl=cl)
            like = likelihood.interval(name, profiled=True, cl=cl)
            path = likelihood.path(name), self.basis.index(name)
            spans = reach.reach_on_path(lambda c: criterion.z(self.point(c), 1), criterion.critical, *path)
            allowed = merged([*spans, *alone.allowed])
            lower, upper = around(allowed, 0)
            found = replace(alone, lower=lower, upper=upper, allowed=tuple(allowed), plain=(np.nan, np.nan))
            unbounded = () if found.bounded else ("No limit: other coefficients can cancel the effect.",)
            return replace(found, problems=like.problems or alone.problems or unbounded)

        if self._is_neyman_pearson(test):
            return _each(self._names(names), neyman_pearson, progress)
        return _each(self._names(names), lambda name: likelihood.interval(name, profiled=True, cl=cl), progress)

    def contour(
        self,
        x: str,
        y: str,
        test: str | None = None,
        *,
        cl: float = 0.95,
        bins: int | None = None,
        max_lines: int = 32,
        progress: Progress | None = None,
    ) -> Contour:
        """The expected contour of two coefficients with one degree of freedom, on at most `max_lines` lines."""
        x, y = self._names([x, y])
        lines = whole_number(max_lines, "The number of lines", 4)
        if self._is_neyman_pearson(test):
            return contour.contour(self, (x, y), _neyman_pearson(cl, bins=bins), lines, progress)
        if bins is not None:
            return contour.through_intervals(self, (x, y), lambda u: self.reach(u, test, cl=cl, bins=bins), lines)
        found = self._likelihood.wilks().contour(x, y, cl=cl, dof=1)
        if progress:
            progress(lines, lines)
        return found

    def fisher(self, names: Iterable[str] | None = None) -> Fisher:
        """The Fisher matrix at the SM and its eigen-directions."""
        return fisher.fisher([Channel(self, Data(self.ratio))], self._names(names))

    def binned_model(
        self, point: Point, data: Data | np.ndarray | None = None, *, bins: int | None = None
    ) -> BinnedModel:
        """The bins in tau at a point, with their yields, variations and data."""
        return self._tau_bins(tuple(self.vector(point)), bins).model(None if data is None else self.data(data))

    def binned_test(
        self, point: Point, data: Data | np.ndarray | None = None, *, bins: int | None = None
    ) -> BinnedTest:
        """The p-value and Bayes factor of a point: observed if there are data, and otherwise expected."""
        return self._tau_bins(tuple(self.vector(point)), bins).test(None if data is None else self.data(data))

    def workspace(
        self, point: Point, data: Data | np.ndarray | None = None, *, bins: int | None = None
    ) -> dict[str, Any]:
        """The binned model at a point as JSON data for `pyhf.Workspace`. Its parameter `mu` is 1 at the point."""
        return to_workspace(self.binned_model(point, data, bins=bins))

    def toy_check(
        self,
        direction: Direction,
        *,
        cl: float = 0.95,
        bins: int | None = None,
        n_toys: int = 4000,
        seed: int = 0,
        progress: Progress | None = None,
    ) -> ToyCheck:
        """The reach of the binned test from the asymptotic formulas and from toys, without nuisances."""
        u, plain = self.vector(direction), Experiment(self.basis, self.weights, self.ratio, self.luminosity)
        combination, end = plain._likelihood.combination, plain.reach(direction, "asimov", cl=cl).upper
        if bins is None or np.isinf(end):
            found = toy_check(Likelihood(combination, "toys", n_toys, seed), self.named(u), cl)
        else:
            combination = TauBins(plain, end * u, bins).likelihood.combination
            found = replace(
                toy_check(Likelihood(combination, "toys", n_toys, seed), {MU: 1 / end}, cl), direction=self.named(u)
            )
        if progress:
            progress(1, 1)
        return found

    def observed(
        self, direction: Direction, data: Data | np.ndarray, *, cl: float = 0.95, bins: int | None = None
    ) -> Observed:
        """The observed interval, best fit and SM p-value along a line, beside the expected interval."""
        u, data = self.vector(direction), self.data(data)
        if bins is None or np.isinf(end := self.reach(direction, "asimov", cl=cl).upper):
            return self._likelihood.observed(self.named(u), data, cl)
        tau_bins = self._tau_bins(tuple(end * u), bins)
        found = tau_bins.likelihood.observed({MU: 1 / end}, tau_bins.observe(data), cl)
        interval, expected = (replace(one, direction=self.named(u)) for one in (found.interval, found.expected))
        return replace(found, interval=interval, expected=expected)

    def best_fit(self, data: Data | np.ndarray) -> BestFit:
        """All coefficients fitted to the data at once."""
        return self._likelihood.fit(data)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self.likelihood()

    @cached_property
    def _tau_bins(self) -> Callable[[tuple[float, ...], int | None], TauBins]:
        return lru_cache(2)(lambda c, bins: TauBins(self, np.array(c), _bins(bins)))

    def _in_tau_bins(self, u: np.ndarray, t: float, bins: int, cl: float) -> Interval:
        found = self._tau_bins(tuple(t * u), bins).likelihood.wilks().interval({MU: 1 / t}, cl=cl)
        return replace(found, direction=self.named(u))

    def _names(self, names: Iterable[str] | None) -> tuple[str, ...]:
        if names is None:
            return self.basis.names
        if chosen := self.basis.subset([names] if isinstance(names, str) else names).names:
            return chosen
        raise EftlearnError(f"No coefficient is named. Use some of: {', '.join(self.basis.names)}.")

    def _is_neyman_pearson(self, test: str | None) -> bool:
        name = TESTS[bool(self.nuisances)] if test is None else str(test).lower().replace("-", "_")
        if name not in TESTS:
            raise EftlearnError(f"Unknown test {test!r}. Use one of: {', '.join(TESTS)}.")
        return name == "neyman_pearson"


def _neyman_pearson(cl: float, method: str = "exact", bins: int | None = None) -> reach.NeymanPearson:
    method = method_name(method)
    bins = PAPER_BINS if method == "binned" and bins is None else _bins(bins)
    return reach.NeymanPearson(confidence_level(cl), "skew_normal" if method == "skew_normal" else "exact", bins)


def _each(names: Sequence[str], interval: Callable[[str], Interval], progress: Progress | None) -> dict[str, Interval]:
    found = {}
    for name in names:
        found[name] = interval(name)
        if progress:
            progress(len(found), len(names))
    return found


def _bins(bins: int | None) -> int | None:
    return None if bins is None else whole_number(bins, "The number of bins", 1)
