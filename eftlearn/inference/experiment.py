"""Every limit and test of one ratio on one sample at one luminosity."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from eftlearn.common.polynomial import Point
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.inference import fisher
from eftlearn.inference.arguments import Direction, confidence_level, whole_number
from eftlearn.inference.deprecated import DeprecatedExperimentMethods
from eftlearn.inference.likelihood.binning.fixed import merged_bins_warning
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.combination import Combination
from eftlearn.inference.likelihood.intervals import around, merged
from eftlearn.inference.likelihood.likelihood import Likelihood, Method
from eftlearn.inference.neyman_pearson import contour, reach
from eftlearn.inference.neyman_pearson.binned_model import BinnedModel
from eftlearn.inference.neyman_pearson.p_value import PAPER_BINS, PValue, histogram_p_value, method_name
from eftlearn.inference.neyman_pearson.reduced_sample import Reducer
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
from eftlearn.inference.shifts import Shift
from eftlearn.inference.simulation import Simulation, with_checked_columns

TESTS = ("neyman_pearson", "asimov")
_REBINNINGS = 2  # the bins of a limit depend on where it lies, and that hardly depends on the bins


class Experiment(Simulation, DeprecatedExperimentMethods):
    """`Experiment(basis, weights, ratio, luminosity, nuisances=())`: the tests and limits of a `Simulation`.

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
        _check_edges(edges or {}, seen)
        for shift in self.shifts:
            _check_columns_of(shift, seen)
        binning_sample = next(iter(design.combination.channels.values())) if design else None
        channel = Channel(self, seen, binning_sample, edges or {})
        merged_bins = merged_bins_warning(channel)
        if merged_bins:
            warnings.warn(merged_bins, EftlearnWarning, stacklevel=2)
        return Likelihood(Combination({"events": channel}), thresholds, n_toys, seed)

    def p_value(
        self, point: Point, method: str = "exact", *, bins: int | None = None, n_toys: int = 20_000, seed: int = 0
    ) -> PValue:
        """The Neyman-Pearson median p-value of a point (eq. 28), as `median_p_value` gives it."""
        histogram = self._reducer.point(self.basis.vector(point)).histogram(1)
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
            return reach.reach(self._reducer.line(u), _neyman_pearson(cl, method, bins), self.named(u))
        in_learned_bins = self._likelihood.wilks().interval(self.named(u), cl=cl)
        if bins is None or not in_learned_bins.bounded:
            return in_learned_bins
        return self._reach_in_tau_bins(u, in_learned_bins, bins)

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
        if self._is_neyman_pearson(test):
            return _each(self._names(names), lambda name: self._profiled_neyman_pearson(likelihood, name, cl), progress)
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
            return contour.contour(self._reducer, (x, y), _neyman_pearson(cl, bins=bins), lines, progress)
        if bins is not None:
            return contour.through_intervals(
                self._reducer, (x, y), lambda u: self.reach(u, test, cl=cl, bins=bins), lines
            )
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
        tau_bins = self._tau_bins(self.vector(point), bins)
        return tau_bins.model(None if data is None else self.data(data))

    def binned_test(
        self, point: Point, data: Data | np.ndarray | None = None, *, bins: int | None = None
    ) -> BinnedTest:
        """The p-value (eq. 46) and Bayes factor (eq. 53) of a point: observed if there are data, or else expected."""
        tau_bins = self._tau_bins(self.vector(point), bins)
        return tau_bins.test(None if data is None else self.data(data))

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
        u = self.vector(direction)
        stat_only = Experiment(self.basis, self.weights, self.ratio, self.luminosity)
        limit = stat_only.reach(direction, "asimov", cl=cl).upper
        if bins is None or np.isinf(limit):
            combination = stat_only._likelihood.combination
            line = self.named(u)
        else:
            combination = TauBins(stat_only, limit * u, bins).likelihood.combination
            line = {MU: 1 / limit}
        found = toy_check(Likelihood(combination, "toys", n_toys, seed), line, cl)
        if progress:
            progress(1, 1)
        return replace(found, direction=self.named(u))

    def observed(
        self, direction: Direction, data: Data | np.ndarray, *, cl: float = 0.95, bins: int | None = None
    ) -> Observed:
        """The observed interval, best fit and SM p-value along a line, beside the expected interval."""
        u = self.vector(direction)
        data = self.data(data)
        limit = np.inf if bins is None else self.reach(direction, "asimov", cl=cl).upper
        if np.isinf(limit):
            return self._likelihood.observed(self.named(u), data, cl)
        tau_bins = self._tau_bins(limit * u, bins)
        found = tau_bins.likelihood.observed({MU: 1 / limit}, tau_bins.observe(data), cl)
        return replace(
            found,
            interval=replace(found.interval, direction=self.named(u)),
            expected=replace(found.expected, direction=self.named(u)),
        )

    def best_fit(self, data: Data | np.ndarray) -> BestFit:
        """All coefficients fitted to the data at once."""
        return self._likelihood.fit(data)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self.likelihood()

    @cached_property
    def _reducer(self) -> Reducer:
        return Reducer(copy(self))  # a reference to `self` would make a cycle, which keeps the arrays alive

    @cached_property
    def _latest_tau_bins(self) -> Callable[[tuple[float, ...], int | None], TauBins]:
        """Keeps the bins of two points: those of both ends of an interval."""
        return lru_cache(maxsize=2)(lambda c, bins: TauBins(self, np.array(c), _bins(bins)))

    def _tau_bins(self, c: np.ndarray, bins: int | None) -> TauBins:
        return self._latest_tau_bins(tuple(c), bins)

    def _reach_in_tau_bins(self, u: np.ndarray, guess: Interval, bins: int) -> Interval:
        """The Asimov interval (eq. 48) in which each end is found in the bins of tau at that end."""
        for_lower = guess
        for_upper = guess
        for _ in range(_REBINNINGS):
            for_lower = self._interval_in_bins_at(u, for_lower.lower, bins, guess.cl)
            for_upper = self._interval_in_bins_at(u, for_upper.upper, bins, guess.cl)
            if not for_lower.bounded:
                return for_lower
            if not for_upper.bounded:
                return for_upper
        below = [(low, high) for low, high in for_lower.others if low < 0]
        above = [(low, high) for low, high in for_upper.others if low > 0]
        return replace(
            for_upper,
            lower=for_lower.lower,
            lower_error=for_lower.lower_error,
            allowed=tuple(merged([*below, *above, (for_lower.lower, for_upper.upper)])),
            plain=(for_lower.plain[0], for_upper.plain[1]),
        )

    def _interval_in_bins_at(self, u: np.ndarray, t: float, bins: int, cl: float) -> Interval:
        found = self._tau_bins(t * u, bins).likelihood.wilks().interval({MU: 1 / t}, cl=cl)
        return replace(found, direction=self.named(u))

    def _profiled_neyman_pearson(self, likelihood: Likelihood, name: str, cl: float) -> Interval:
        """The likelihood says where the other coefficients lie, and the Neyman-Pearson test decides there."""
        individual = self.reach(name, "neyman_pearson", cl=cl)
        of_likelihood = likelihood.interval(name, profiled=True, cl=cl)
        spans = reach.allowed_on_path(self._reducer, _neyman_pearson(cl), likelihood.path(name), self.basis.index(name))
        allowed = merged([*spans, *individual.allowed])
        lower, upper = around(allowed, 0)
        found = replace(individual, lower=lower, upper=upper, allowed=tuple(allowed), plain=(np.nan, np.nan))
        unbounded = () if found.bounded else ("No limit: other coefficients can cancel the effect.",)
        return replace(found, problems=of_likelihood.problems or individual.problems or unbounded)

    def _names(self, names: Iterable[str] | None) -> tuple[str, ...]:
        if names is None:
            return self.basis.names
        chosen = self.basis.subset([names] if isinstance(names, str) else names).names
        if not chosen:
            raise EftlearnError(f"No coefficient is named. Use some of: {', '.join(self.basis.names)}.")
        return chosen

    def _is_neyman_pearson(self, test: str | None) -> bool:
        if test is None:
            return not self.nuisances
        name = str(test).lower().replace("-", "_")
        if name not in TESTS:
            raise EftlearnError(f"Unknown test {test!r}. Use one of: {', '.join(TESTS)}.")
        return name == "neyman_pearson"


def _check_columns_of(shift: Shift, nominal: Data) -> None:
    for side in shift.sides.values():
        missing = [name for name in nominal.observables if name not in side.seen.observables]
        missing += [f"the histogram of {name}" for name in nominal.histograms if name not in side.seen.histograms]
        if missing:
            raise EftlearnError(
                f"The events of the shift {shift.name!r} lack {', '.join(missing)}. Give them the observables and "
                "histograms that the nominal events have."
            )


def _check_edges(edges: Mapping[str, Sequence[float]], seen: Data) -> None:
    for name, values in edges.items():
        if name not in seen.observables or len(values) < 2 or not np.all(np.diff(values) > 0):
            raise EftlearnError(f"The edges of {name} are {values}. Give rising numbers, for one of the observables.")


def _neyman_pearson(cl: float, method: str = "exact", bins: int | None = None) -> reach.NeymanPearson:
    """A search for a limit draws no toys: it takes the exact distribution in the bins that they would have."""
    method = method_name(method)
    if method == "binned" and bins is None:
        bins = PAPER_BINS
    if method != "skew_normal":
        method = "exact"
    return reach.NeymanPearson(confidence_level(cl), method, _bins(bins))


def _each(names: Sequence[str], interval: Callable[[str], Interval], progress: Progress | None) -> dict[str, Interval]:
    found = {}
    for name in names:
        found[name] = interval(name)
        if progress:
            progress(len(found), len(names))
    return found


def _bins(bins: int | None) -> int | None:
    return None if bins is None else whole_number(bins, "The number of bins", 1)
