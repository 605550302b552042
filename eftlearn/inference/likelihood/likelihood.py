"""The likelihood of an analysis, and the results that an experiment publishes from it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from eftlearn.common.polynomial import Point
from eftlearn.common.storage import PathLike
from eftlearn.errors import EftlearnError
from eftlearn.inference.arguments import Direction, confidence_level, line_vector, whole_number
from eftlearn.inference.fisher import fisher, principal_of
from eftlearn.inference.likelihood import intervals
from eftlearn.inference.likelihood.bands import bands_of
from eftlearn.inference.likelihood.best_fit import best_fit_of
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.combination import LINE, Asimov, Binned, Combination, Observation
from eftlearn.inference.likelihood.contours import contour_of
from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.frozen import BinFolder
from eftlearn.inference.likelihood.notes import notes_on
from eftlearn.inference.likelihood.point_test import point_test
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.likelihood.scan import TOP, Scan
from eftlearn.inference.likelihood.tails import notes_on_tails
from eftlearn.inference.likelihood.toys import StatisticDistribution, Toys
from eftlearn.inference.likelihood.yields import yields_of
from eftlearn.inference.linear_map import Equations, LinearMap
from eftlearn.inference.records import (
    Bands,
    BestFit,
    Contour,
    Fisher,
    Interval,
    LikelihoodScan,
    Observed,
    PointTest,
    Principal,
    Yields,
)
from eftlearn.inference.validity import EnergyCut

Method = Literal["auto", "toys", "wilks"]
_TOYS = 4000
_TOY_WORK = 2e7  # toys times bins times squared parameters, beyond which there are fewer than that
_FEWEST_TOYS = 300  # which leave a threshold at 95% uncertain by several percent
_LEAST_ASKED = 100  # fewer toys give no threshold at 95%
_SHARE_FOR_COMPARISONS = 4  # a contour's many nodes, and profiled limits at linear order, take one in this many toys
# Thresholds move the ends of an interval, so toys are drawn in this many rounds; with many coefficients, in one.
_ROUNDS = 3
_MANY_COEFFICIENTS = 6
_SAME_TOYS = 2  # points that agree to this many decimals, in units, share their toys


class _Scanned(NamedTuple):
    """A scan, the bins that it is made in, and the point that a unit of its parameter stands for."""

    binned: Binned
    scan: Scan
    direction: dict[str, float]


class Likelihood:
    """One Poisson likelihood in learned bins, from `Experiment.likelihood` or `Likelihood.combine`.

    Arguments that the methods share:
        data: None for the expected result. Or what `Experiment` takes, a mapping of those by channel, or `Asimov`.
        profiled: Whether the other coefficients are free. If not, they are 0. Nuisances are always profiled.

    >>> from eftlearn import synthetic
    >>> from eftlearn.inference import Experiment
    >>> events = synthetic.generate(20_000, 2)
    >>> likelihood = Experiment(events.basis, events.terms, events.exact, luminosity=3000).likelihood()
    >>> interval = likelihood.interval("c1")
    >>> interval.valid, interval.lower < 0 < interval.upper
    (True, True)
    >>> round(likelihood.test({"c1": interval.upper}).p, 2)
    0.05
    """

    def __init__(
        self, combination: Combination, thresholds: Method = "auto", n_toys: int = _TOYS, seed: int = 0
    ) -> None:
        if thresholds not in ("auto", "toys", "wilks"):
            raise EftlearnError(f"The thresholds are {thresholds!r}. Use one of: auto, toys, wilks.")
        self.combination = combination
        self.thresholds = thresholds
        self.n_toys = whole_number(n_toys, "The number of toys", _LEAST_ASKED)
        self.seed = seed
        self.basis = combination.basis
        self.nuisances = combination.nuisances

    @classmethod
    def combine(cls, likelihoods: Mapping[str, "Likelihood"]) -> "Likelihood":
        """Channels with no event in common. Coefficients and nuisances match by name; options are the first's."""
        given = list(likelihoods.values()) if isinstance(likelihoods, Mapping) else []
        if not given or not all(isinstance(one, cls) for one in given):
            raise EftlearnError("There is nothing to combine. Give {channel name: experiment.likelihood()}.")
        if len({one.combination.linear for one in given}) > 1:
            raise EftlearnError(
                "Only some of the channels are at linear order. Combine them first, then take linear()."
            )
        channels = {
            name if len(one.combination.channels) == 1 else f"{name}/{inner}": channel
            for name, one in likelihoods.items()
            for inner, channel in one.combination.channels.items()
        }
        first = given[0]
        return cls(Combination(channels, first.combination.linear), first.thresholds, first.n_toys, first.seed)

    def linear(self) -> "Likelihood":
        """The likelihood without the quadratic terms."""
        own = self.combination
        linear = own if own.linear else own.cached("linear", lambda: Combination(own.channels, True, own.folder))
        return Likelihood(linear, self.thresholds, self.n_toys, self.seed)

    def cut(self, observable: str | Mapping[str, str], upper: float) -> "Likelihood":
        """Without the events, simulated or observed, in which an energy is above `upper`. The bins are chosen anew.

        The `observable` is one of the spectators or an expression in them, or a mapping of those by channel. A channel
        without EFT terms stays whole.
        """
        return self._with_cut(observable, upper, clipping=False)

    def clipped(self, observable: str | Mapping[str, str], upper: float) -> "Likelihood":
        """As `cut`, but those events stay and lose only their EFT terms. Neither bins nor data use the `observable`."""
        return self._with_cut(observable, upper, clipping=True)

    def at_luminosity(self, luminosity: float) -> "Likelihood":
        """With the first channel at this luminosity in fb^-1, and the others in proportion. Bins are chosen anew."""
        first = next(iter(self.combination.channels.values())).events
        factor = first.changed(luminosity=luminosity).luminosity / first.luminosity
        return self._changed(
            lambda _, one: replace(one, events=one.events.changed(luminosity=factor * one.events.luminosity))
        )

    def without_systematics(self) -> "Likelihood":
        """With every nuisance parameter at its nominal value, free normalisations too."""
        return self._changed(lambda _, channel: channel.without_systematics()) if self.nuisances else self

    def mapped(self, equations: Equations) -> "Likelihood":
        """In other parameters, as in `{"cW": "2 * a - b", "cB": "b"}`. A coefficient without an equation is 0.

        Observed data are given as before, in the terms of the original ratio.
        """
        linear_map = LinearMap(equations)
        linear_map.check(self.basis.names)
        return self._changed(lambda _, channel: replace(channel, maps=(*channel.maps, linear_map)))

    def fisher(self) -> Fisher:
        """The Fisher matrix of all channels at the SM, with the nuisances profiled."""
        return self.combination.cached("fisher", lambda: fisher(self.combination.channels.values(), self.basis.names))

    def principal(self, flat_above: float = np.inf) -> Principal:
        """The eigenvectors of that matrix. `mapped(principal.equations)` sets limits on those that are not flat.

        One is flat without a linear effect that stands above the noise, or with a standard deviation over `flat_above`.
        """
        return principal_of(self.fisher(), flat_above)

    def with_bins_in(self, folder: PathLike, frozen: bool = False) -> "Likelihood":
        """With the bins of every result written to a `folder` as they are chosen or, if `frozen`, read from there.

        That holds for all likelihoods that are made from this one, but for `combine`: so call it after that.
        """
        own = self.combination
        luminosity = next(iter(own.channels.values())).events.luminosity
        combination = Combination(own.channels, own.linear, BinFolder(Path(folder), frozen, luminosity))
        return Likelihood(combination, self.thresholds, self.n_toys, self.seed)

    def with_thresholds(self, thresholds: Method) -> "Likelihood":
        """The likelihood in the same bins with other thresholds."""
        return Likelihood(self.combination, thresholds, self.n_toys, self.seed)

    def wilks(self) -> "Likelihood":
        """With chi-squared thresholds throughout."""
        return self.with_thresholds("wilks")

    def interval(self, name: Direction, data: Observation = None, profiled: bool = False, cl: float = 0.95) -> Interval:
        """The allowed values of a coefficient, or of t on the line c = t * point."""
        binned, scan, direction = self._scan(name, data, profiled, cl)
        found = intervals.interval_of(scan, self._thresholds(scan, cl), cl, direction, name_of_test(data))
        found = replace(found, bins=len(binned.templates.nominal), binning=binned.kind)
        found = replace(found, notes=found.notes + notes_on(found, self.combination, binned))
        if scan.profile.observed:
            found = replace(found, notes=found.notes + notes_on_tails(found, self.combination))
        at_sm = data is None or (isinstance(data, Asimov) and not any(data.point.values()))
        if binned.templates.d > 1 and at_sm:
            return intervals.widened(found, self.interval(name, data, cl=cl))
        return found

    def scan(self, name: Direction, data: Observation = None, profiled: bool = False) -> LikelihoodScan:
        """-2 log of the profile likelihood ratio against a coefficient, with the thresholds at 68% and 95%."""
        found = self.interval(name, data, profiled)
        binned, scan, direction = self._scan(name, data, profiled)
        levels = [self._thresholds(scan, cl).level(cl) for cl in (0.68, 0.95)]
        low, high = (np.asarray(level(scan.v)) for level in levels)
        values = scan.v * binned.templates.units[scan.index]
        return LikelihoodScan(direction, values, scan.t, low, high, found.thresholds, problems=found.problems)

    def bands(self, name: Direction, data: Asimov | None = None, profiled: bool = False, cl: float = 0.95) -> Bands:
        """The median and the one- and two-sigma range of each end of the interval, among experiments."""
        found = self.interval(name, data, profiled, cl)
        binned, scan, _ = self._scan(name, data, profiled, cl)
        toys = Toys(binned.templates, scan.profile.best, (scan.index,), scan.profile.objective.finite, self.seed)
        return bands_of(scan, self._thresholds(scan, cl).level(cl), toys, found, _FEWEST_TOYS)

    def test(self, point: Point, data: Observation = None, profiled: bool = False) -> PointTest:
        """The test of the coefficients that `point` names, with as many degrees of freedom."""
        values = self.basis.point(self.basis.vector(point))
        names = sorted(self.basis.subset(point or ()).names, key=self.basis.index)
        if not names:
            raise EftlearnError("The point names no coefficient. To test the SM, give some with the value 0.")
        profile = self.combination.profile(self.combination.binned(names, profiled), data)
        return self._test(profile, {name: values[name] for name in names})

    def contour(
        self, x: str, y: str, data: Observation = None, profiled: bool = False, cl: float = 0.95, dof: int = 2
    ) -> Contour:
        """The edge of the allowed region of two coefficients. `dof=1` is the paper's convention, and has no toys."""
        names = self.basis.subset([x, y]).names
        top = _top(2, cl)
        binned = self.combination.binned(sorted(names, key=self.basis.index), profiled)
        scans = [self.combination.scan(binned, name, data, top) for name in names]
        calibrate = partial(self._distribution, scans[0].profile.objective, n_toys=self._fewer_toys)
        return contour_of(scans, calibrate, cl, name_of_test(data), dof)

    def observed(self, name: Direction, data: Observation, cl: float = 0.95) -> Observed:
        """The individual interval and the p-value of the SM, beside the interval expected with this much simulation."""
        found, expected = (self.interval(name, one, cl=cl) for one in (data, Asimov(finite_simulation=True)))
        profile = self._scan(name, data).scan.profile
        p_sm = self._test(profile, dict.fromkeys(profile.templates.basis.names, 0.0)).p
        n_observed = float(profile.objective.counts.sum())
        n_expected = float(profile.templates.nominal[:, 0].sum())
        best = found.best_fit if np.isfinite([found.lower, found.upper]).any() else np.nan
        return Observed(found, expected, best, p_sm, n_observed, n_expected, problems=found.problems)

    def fit(self, data: Observation = None, name: str | None = None) -> BestFit:
        """The nuisances and all coefficients fitted at once in the joint bins, or with one `name` alone in its own."""
        binned = self._joint if name is None else self._scan(name, data).binned
        return best_fit_of(self.combination.profile(binned, data), self.seed)

    def yields(self, data: Observation = None) -> dict[str, Yields]:
        """Each channel's processes in the joint bins, before the joint fit and after it."""
        return yields_of(self._joint, self.combination.profile(self._joint, data), name_of_test(data) == "observed")

    def in_other_bins(self, name: str, cl: float = 0.95, joint: bool = True) -> dict[str, Interval]:
        """The expected individual interval, with Wilks' threshold, from the `rate`, `histogram` and `joint` bins."""
        single = self.basis.subset([name])
        found = self.combination.baselines(single.names[0])
        if joint:
            found = found | {"joint": Binned(self._joint.bins, self._joint.templates.only(single))}
        scans = {kind: self.combination.scan(binned, name, top=_top(1, cl)) for kind, binned in found.items()}
        return {kind: intervals.wilks_interval(scan, cl) for kind, scan in scans.items()}

    def distribution(self, name: Direction, value: float) -> StatisticDistribution:
        """How t is distributed if an individual coefficient has this value, with ample simulation."""
        profile = self._scan(name).scan.profile
        return self._distribution(profile.objective, profile.templates.theta(np.array([value])), (0,))

    def path(self, name: str) -> np.ndarray:
        """The points, (m, d), at which the other coefficients best fit the SM along the profiled scan of one."""
        binned, scan, _ = self._scan(name, profiled=True)
        return scan.theta[:, : len(self.basis)] * binned.templates.units

    @property
    def _joint(self) -> Binned:
        return self.combination.binned(list(self.basis.names))

    def _changed(self, change: Callable[[str, Channel], Channel]) -> "Likelihood":
        channels = {name: change(name, channel) for name, channel in self.combination.channels.items()}
        combination = Combination(channels, self.combination.linear, self.combination.folder)
        return Likelihood(combination, self.thresholds, self.n_toys, self.seed)

    def _with_cut(self, observable: str | Mapping[str, str], upper: float, clipping: bool) -> "Likelihood":
        def change(name: str, channel: Channel) -> Channel:
            if not channel.has_eft:
                return channel
            own = observable.get(name) if isinstance(observable, Mapping) else observable
            if own is None:
                raise EftlearnError(f"The channel {name} has EFT terms, but no observable to cut on. Name one for it.")
            return channel.with_cut(EnergyCut(own, upper, clipping))

        found = self._changed(change)
        if all(channel.empty for channel in found.combination.channels.values()):
            raise EftlearnError(f"No simulated event has {observable} below {upper:g}. Check the unit of the cut.")
        return found

    def _scan(self, name: Direction, data: Observation = None, profiled: bool = False, cl: float = 0.95) -> _Scanned:
        direction = self.basis.named(line_vector(self.basis, name))
        if list(direction.values()) == [1.0]:
            (parameter,) = direction
            binned = self.combination.binned([parameter], profiled)
        elif profiled:
            raise EftlearnError(f"{name} is a line, which cannot be profiled. Name one coefficient, or use `mapped`.")
        else:
            parameter = LINE
            binned = self.combination.line(direction)
        return _Scanned(binned, self.combination.scan(binned, parameter, data, _top(1, cl)), direction)

    def _test(self, profile: Profile, point: dict[str, float]) -> PointTest:
        return point_test(profile, point, partial(self._distribution, profile.objective))

    def _thresholds(self, scan: Scan, cl: float) -> intervals.Thresholds:
        rounds = _ROUNDS
        if scan.profile.templates.d >= _MANY_COEFFICIENTS:  # the toys at Wilks' 95% limits serve the lower levels too
            rounds = 1
            cl = max(cl, 0.95)
        calibrate = partial(self._distribution, scan.profile.objective)
        key = (scan, cl, self.thresholds)
        return self.combination.cached(key, lambda: intervals.Thresholds(scan, calibrate, cl, rounds))

    def _distribution(
        self, objective: Deviance, theta: np.ndarray, fixed: tuple[int, ...], n_toys: int | None = None
    ) -> StatisticDistribution:
        """Of t if theta, (P,), is true and the parameters `fixed` are tested."""
        if self.thresholds == "wilks":
            return StatisticDistribution(len(fixed))
        templates = objective.templates
        if self.combination.linear and templates.d > len(fixed):
            n_toys = self._fewer_toys
        n_toys = min(n_toys or self.n_toys, self._affordable_toys(objective))

        def draw() -> StatisticDistribution:
            toys = Toys(templates, theta, fixed, objective.finite, self.seed)
            return toys.distribution(n_toys, always=self.thresholds == "toys")

        place = np.round(theta * (1 - templates.constrained), _SAME_TOYS) + 0.0  # the sum turns -0.0 into 0.0
        key = (templates, place.tobytes(), fixed, objective.finite, n_toys, self.thresholds)
        return self.combination.cached(key, draw)

    @property
    def _fewer_toys(self) -> int:
        return max(self.n_toys // _SHARE_FOR_COMPARISONS, _LEAST_ASKED)

    def _affordable_toys(self, objective: Deviance) -> int:
        """Whoever asks for more toys than the default raises this number in proportion."""
        work = objective.templates.n_bins * len(objective.templates.constrained) ** 2
        if objective.finite:
            work *= 2
        return int(max(_TOY_WORK / work, _FEWEST_TOYS) * max(self.n_toys / _TOYS, 1))


def name_of_test(data: Observation) -> str:
    return "asimov" if data is None or isinstance(data, Asimov) else "observed"


def _top(dof: int, cl: float) -> float:
    """How high a scan must go to leave room for a threshold from toys."""
    return max(TOP, 2 * StatisticDistribution(dof).critical(confidence_level(cl)))
