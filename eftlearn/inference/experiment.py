"""Every limit and test of one ratio on one sample at one luminosity."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.inference import bestfit, fisher, profile
from eftlearn.inference.arrays import Arrays, Direction
from eftlearn.inference.neyman_pearson import binned_test, contour, reach, toy_check
from eftlearn.inference.neyman_pearson.binned_model import BinnedModel
from eftlearn.inference.neyman_pearson.hypothesis_tests import Asimov, Criterion, NeymanPearson
from eftlearn.inference.neyman_pearson.p_value import PAPER_BINS, PValue, histogram_p_value, method_name, whole_number
from eftlearn.inference.neyman_pearson.reduced_sample import Data
from eftlearn.inference.neyman_pearson.tau_bins import Binning, bin_point
from eftlearn.inference.neyman_pearson.workspace import to_workspace
from eftlearn.inference.records import BestFit, BinnedTest, Contour, Fisher, Interval, Observed, Progress, ToyCheck
from eftlearn.polynomial import Point

TESTS = ("neyman_pearson", "asimov")


class Experiment(Arrays):
    """`Experiment(basis, weights, ratio, luminosity, nuisances=())`, with the arguments of `Arrays`.

    Arguments that the methods share:
        direction: A coefficient's name, or a point u for the line c = t * u.
        test: `neyman_pearson` (unbinned, without nuisances) or `asimov` (binned, nuisances profiled). The default is
            the first, unless there are nuisances.
        bins: The number of equal-SM bins. By default Neyman-Pearson has none, and the binned test chooses it.
        data: The terms of the same ratio for the observed events, (m, T), or `Data`.
        progress: Called with the steps done and the steps in all.
    """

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
        return reach.reach(self.line(u), self._criterion(test, cl, method, bins), self.named(u))

    def individual(
        self, test: str | None = None, *, cl: float = 0.95, progress: Progress | None = None
    ) -> dict[str, Interval]:
        """The expected interval of each coefficient, with the others at 0."""
        intervals = {}
        for name in self.basis.names:
            intervals[name] = self.reach(name, test, cl=cl)
            if progress:
                progress(len(intervals), len(self.basis))
        return intervals

    def profiled(
        self,
        names: Iterable[str] | None = None,
        test: str = "asimov",
        *,
        cl: float = 0.95,
        progress: Progress | None = None,
    ) -> dict[str, Interval]:
        """The expected interval of each coefficient (or of `names`), with all the others free."""
        return profile.profiled(self, self._names(names), self._criterion(test, cl), progress)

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
        """The expected contour of two coefficients. A nearly elliptic one needs fewer than `max_lines` lines."""
        x, y = self._names([x, y])
        lines = whole_number(max_lines, "The number of lines", 4)
        return contour.contour(self, (x, y), self._criterion(test, cl, bins=bins), lines, progress)

    def fisher(self, names: Iterable[str] | None = None) -> Fisher:
        """The Fisher matrix at the SM and its eigen-directions."""
        return fisher.fisher(self, self._names(names))

    def binned_model(
        self, point: Point, data: Data | np.ndarray | None = None, *, bins: int | None = None
    ) -> BinnedModel:
        """The bins in tau at a point, with their yields, variations and data."""
        return self._binning(point, data, bins).model

    def binned_test(
        self, point: Point, data: Data | np.ndarray | None = None, *, bins: int | None = None
    ) -> BinnedTest:
        """The p-value and Bayes factor of a point: observed if there are data, and otherwise expected."""
        return binned_test.binned_test(
            self._binning(point, data, bins), self.named(self.vector(point)), data is not None
        )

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
        u, n_toys = self.vector(direction), whole_number(n_toys, "The number of toys", 100)
        plain = Arrays(self.basis, self.weights, self.ratio, self.luminosity) if self.shapes else self
        return toy_check.toy_check(plain.line(u), self.named(u), _level(cl), _bins(bins), n_toys, seed, progress)

    def observed(
        self, direction: Direction, data: Data | np.ndarray, *, cl: float = 0.95, bins: int | None = None
    ) -> Observed:
        """The observed interval, best fit and SM p-value along a line, beside the expected interval."""
        u = self.vector(direction)
        return binned_test.observe(
            self.line(u, self.data(data)), self.nuisances, _level(cl), _bins(bins), self.named(u)
        )

    def best_fit(self, data: Data | np.ndarray) -> BestFit:
        """All coefficients fitted to the data at once."""
        return bestfit.best_fit(self, self.data(data), self.individual("asimov"))

    def _binning(self, point: Point, data: Data | np.ndarray | None, bins: int | None) -> Binning:
        line = self.point(self.vector(point), None if data is None else self.data(data))
        return bin_point(line, 1, self.nuisances, _bins(bins), for_data=data is not None)

    def _names(self, names: Iterable[str] | None) -> tuple[str, ...]:
        if names is None:
            return self.basis.names
        if chosen := self.basis.subset([names] if isinstance(names, str) else names).names:
            return chosen
        raise EftlearnError(f"No coefficient is named. Use some of: {', '.join(self.basis.names)}.")

    def _criterion(self, test: str | None, cl: float, method: str = "exact", bins: int | None = None) -> Criterion:
        name = TESTS[bool(self.nuisances)] if test is None else str(test).lower().replace("-", "_")
        if name not in TESTS:
            raise EftlearnError(f"Unknown test {test!r}. Use one of: {', '.join(TESTS)}.")
        if name == "asimov":
            return Asimov(_level(cl), self.nuisances, _bins(bins))
        method = method_name(method)
        bins = PAPER_BINS if method == "binned" and bins is None else _bins(bins)
        return NeymanPearson(_level(cl), "skew_normal" if method == "skew_normal" else "exact", bins)


def _level(cl: float) -> float:
    if not (isinstance(cl, float | np.floating) and 0.5 < cl < 1 - 1e-9):
        raise EftlearnError(f"The confidence level is {cl!r}. Give a number between 0.5 and 1, such as 0.95.")
    return float(cl)


def _bins(bins: int | None) -> int | None:
    return None if bins is None else whole_number(bins, "The number of bins", 1)
