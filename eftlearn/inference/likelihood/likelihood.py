"""The likelihood of an analysis, and the results that an experiment publishes from it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.inference.arrays import Direction, confidence_level, whole_number
from eftlearn.inference.likelihood.best_fit import best_fit_of
from eftlearn.inference.likelihood.binning import radii
from eftlearn.inference.likelihood.channel import Bins, Channel, Target
from eftlearn.inference.likelihood.contours import contour_of
from eftlearn.inference.likelihood.intervals import (
    LEAST_SHARE,
    Thresholds,
    bands_of,
    interval_of,
    widened,
    yield_problems,
)
from eftlearn.inference.likelihood.scan import TOP, Profile, Scan
from eftlearn.inference.likelihood.templates import Objective, Templates, asimov_objective, positive
from eftlearn.inference.likelihood.toys import Distribution, Toys
from eftlearn.inference.nuisances import Normalisation
from eftlearn.inference.records import (
    ONLY_NOISE,
    Bands,
    BestFit,
    Contour,
    Data,
    Interval,
    LikelihoodScan,
    Observed,
    PointTest,
)
from eftlearn.polynomial import Basis, Point

T = TypeVar("T")
Method = Literal["auto", "toys", "wilks"]
_LINE = "t"
_TOY_WORK = 2e7  # toys times bins times squared parameters, beyond which there are fewer toys
_FEWEST_TOYS = 300


@dataclass(frozen=True)
class Asimov:
    """Data that equal the expectation at a `point`, by default the SM: an injected signal.

    They stand for an analysis with ample simulation, unless `finite_simulation` gives the predictions their error.
    """

    point: Point = field(default_factory=dict)
    finite_simulation: bool = False


Observation = Data | np.ndarray | Mapping[str, Data | np.ndarray] | Asimov | None


@dataclass(frozen=True, eq=False)
class Binned:
    """The bins of each channel for one target, and their templates."""

    bins: dict[str, Bins]
    templates: Templates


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
        self,
        channels: Mapping[str, Channel],
        thresholds: Method = "auto",
        n_toys: int = 2000,
        seed: int = 0,
        linear: bool = False,
    ) -> None:
        if thresholds not in ("auto", "toys", "wilks"):
            raise EftlearnError(f"The thresholds are {thresholds!r}. Use one of: auto, toys, wilks.")
        self.channels, self.thresholds, self.seed, self._linear = dict(channels), thresholds, seed, linear
        self.n_toys = whole_number(n_toys, "The number of toys", 100)
        self.basis = Basis.of_points(dict.fromkeys(one.events.basis.names, 0.0) for one in channels.values())
        self.nuisances: dict[str, bool] = {}
        for nuisance in (nuisance for channel in channels.values() for nuisance in channel.events.nuisances):
            constrained = not (isinstance(nuisance, Normalisation) and nuisance.free)
            if self.nuisances.setdefault(nuisance.name, constrained) != constrained:
                raise EftlearnError(f"{nuisance.name} is free in one channel and constrained in another. Rename one.")
        self._cache: dict[Hashable, Any] = {}

    @classmethod
    def combine(cls, likelihoods: Mapping[str, "Likelihood"]) -> "Likelihood":
        """Channels with no event in common. Coefficients and nuisances match by name; options are the first's."""
        if not (
            isinstance(likelihoods, Mapping) and likelihoods and all(isinstance(x, cls) for x in likelihoods.values())
        ):
            raise EftlearnError("There is nothing to combine. Give {channel name: experiment.likelihood()}.")
        channels = {
            name if len(one.channels) == 1 else f"{name}/{inner}": channel
            for name, one in likelihoods.items()
            for inner, channel in one.channels.items()
        }
        first = next(iter(likelihoods.values()))
        return cls(channels, first.thresholds, first.n_toys, first.seed, first._linear)

    def linear(self) -> "Likelihood":
        """The likelihood without the quadratic terms."""
        return Likelihood(self.channels, self.thresholds, self.n_toys, self.seed, linear=True)

    def with_thresholds(self, thresholds: Method) -> "Likelihood":
        """The likelihood in the same bins with other thresholds."""
        other = Likelihood(self.channels, thresholds, self.n_toys, self.seed, self._linear)
        other._cache = self._cache
        return other

    def wilks(self) -> "Likelihood":
        """With chi-squared thresholds throughout."""
        return self.with_thresholds("wilks")

    def rivals(self, name: str) -> dict[str, "Likelihood"]:
        """The likelihood of one coefficient from the `rate` alone and, if it was given one, from its `histogram`."""
        kinds = ["rate", *["histogram"] * all(name in one.seen.histograms for one in self.channels.values())]
        rivals = {kind: {key: replace(one, only=kind) for key, one in self.channels.items()} for kind in kinds}
        return {
            kind: Likelihood(channels, self.thresholds, self.n_toys, self.seed) for kind, channels in rivals.items()
        }

    def interval(self, name: Direction, data: Observation = None, profiled: bool = False, cl: float = 0.95) -> Interval:
        """The allowed values of a coefficient, or of t on the line c = t * point."""
        scan, thresholds, direction, binned = self._calibrated(name, data, profiled, cl)
        found = interval_of(scan, thresholds, cl, direction, _test_name(data))
        sources = {"rate" if bins.size == 1 else bins.source for bins in binned.bins.values()}
        kinds = sorted({source if source in ("rate", "learned", "fixed") else "histogram" for source in sources})
        found = replace(found, bins=len(binned.templates.nominal), binning=" and ".join(kinds))
        return widened(found, self.interval(name, cl=cl)) if scan.profile.templates.d > 1 and _is_sm(data) else found

    def scan(self, name: Direction, data: Observation = None, profiled: bool = False) -> LikelihoodScan:
        """-2 log of the profile likelihood ratio against a coefficient, with the thresholds at 68% and 95%."""
        intervals = {cl: self.interval(name, data, profiled, cl) for cl in (0.68, 0.95)}
        scan, _, direction, _ = self._calibrated(name, data, profiled, 0.95)
        low, high = (np.asarray(self._calibrated(name, data, profiled, cl)[1].level(cl)(scan.v)) for cl in intervals)
        values, problems = scan.v * scan.profile.templates.units[scan.index], intervals[0.95].problems
        return LikelihoodScan(direction, values, scan.t, low, high, intervals[0.95].thresholds, problems=problems)

    def bands(self, name: Direction, data: Asimov | None = None, profiled: bool = False, cl: float = 0.95) -> Bands:
        """The median and the one- and two-sigma range of each end of the interval, among experiments."""
        scan, thresholds, *_ = self._calibrated(name, data, profiled, cl)
        toys = Toys(scan.profile.templates, scan.profile.best, (scan.index,), scan.profile.objective.finite, self.seed)
        return bands_of(scan, thresholds.level(cl), toys, self.interval(name, data, profiled, cl), _FEWEST_TOYS)

    def test(self, point: Point, data: Observation = None, profiled: bool = False) -> PointTest:
        """The test of the coefficients that `point` names, with as many degrees of freedom."""
        c = self.basis.vector(point)
        if not (names := [name for name in self.basis.names if name.lower() in {str(key).lower() for key in point}]):
            raise EftlearnError("The point names no coefficient. To test the SM, give some with the value 0.")
        binned = self.binned(names, profiled)
        profile, templates = self._profile(binned, data), binned.templates
        fixed = tuple(templates.basis.index(name) for name in names)
        values = c[[self.basis.index(name) for name in names]]
        return self._test(profile, fixed, values)

    def contour(
        self, x: str, y: str, data: Observation = None, profiled: bool = False, cl: float = 0.95, dof: int = 2
    ) -> Contour:
        """The edge of the allowed region of two coefficients. `dof=1` is the paper's convention, and has no toys."""
        names = self.basis.subset([x, y]).names
        profile = self._profile(self.binned(sorted(names, key=self.basis.index), profiled), data)
        pair = profile.templates.basis.index(x), profile.templates.basis.index(y)
        calibrate = partial(self._distribution, profile.objective, n_toys=self.n_toys // 2)
        return contour_of(profile, pair, calibrate, confidence_level(cl), _test_name(data), dof)

    def observed(self, name: Direction, data: Observation, cl: float = 0.95) -> Observed:
        """The individual interval and the p-value of the SM, beside the interval expected with this much simulation."""
        found, expected = (self.interval(name, one, cl=cl) for one in (data, Asimov(finite_simulation=True)))
        profile = self._scan(name, data, False, TOP)[0].profile
        p_sm = self._test(profile, (0,), np.zeros(1)).p
        totals = float(profile.objective.counts.sum()), float(profile.templates.nominal[:, 0].sum())
        best = found.best_fit if np.isfinite([found.lower, found.upper]).any() else np.nan
        return Observed(found, expected, best, p_sm, *totals, problems=found.problems)

    def fit(self, data: Observation = None) -> BestFit:
        """All coefficients and nuisances fitted at once, in the joint bins."""
        return best_fit_of(self._profile(self.binned(list(self.basis.names)), data), self.seed)

    def joint_interval(self, name: str, cl: float = 0.95) -> Interval:
        """The expected individual interval in the bins of `fit`, with Wilks' threshold: what those bins lose."""
        joint, single = self.binned(list(self.basis.names)).templates, self.basis.subset([name])
        alone = joint.only(single)
        sm = alone.theta(np.zeros((1, 1)))
        scan = Scan(Profile(asimov_objective(alone, sm[0], False), sm), 0)
        wilks = Thresholds(scan, lambda *_: Distribution(1), cl, rounds=0)
        return interval_of(scan, wilks, cl, {single.names[0]: 1.0}, "asimov")

    def distribution(self, name: Direction, value: float) -> Distribution:
        """How t is distributed if an individual coefficient has this value, with ample simulation."""
        profile = self._scan(name, None, False, TOP)[0].profile
        return self._distribution(profile.objective, profile.templates.theta(np.array([value])), (0,))

    def path(self, name: str) -> np.ndarray:
        """The points, (m, d), at which the other coefficients best fit the SM along the profiled scan of one."""
        scan = self._scan(name, None, True, TOP)[0]
        return scan.theta[:, : len(self.basis)] * scan.profile.templates.units

    def binned(self, names: list[str], profiled: bool = False) -> Binned:
        """The bins and templates for some coefficients. For one of many that are profiled, they aim at its limits."""
        every = list(self.basis.names)
        if not profiled or len(every) == 1:
            return self._build({name: {name: 1.0} for name in names}, np.empty((0, len(names))))
        joint = self.binned(every)
        if len(names) > 1 or len(every) == 2:
            return joint

        def aimed() -> Binned:
            scan = Scan(self._profile(joint, None), self.basis.index(names[0]), top=4, thorough=False)
            spans = scan.allowed(lambda _: 3.84)
            ends = [scan.nearest(end) for end in (spans[0][0], spans[-1][1]) if np.isfinite(end)]
            aims = scan.theta[ends, : len(every)] * joint.templates.units
            return self._build({name: {name: 1.0} for name in every}, aims)

        return self._cached(("aimed", names[0]), aimed)

    def _test(self, profile: Profile, fixed: tuple[int, ...], values: np.ndarray) -> PointTest:
        templates = profile.templates
        starts = profile.guesses(profile.best[None], 30, np.random.default_rng(0))
        (found,), (share,), (theta,) = profile.fit(fixed, values[None] / templates.units[list(fixed)], starts)
        plain, distribution = max(float(found) - profile.lowest, 0), self._distribution(profile.objective, theta, fixed)
        problems = yield_problems(profile.objective, theta) + [ONLY_NOISE] * bool(share < LEAST_SHARE and plain > 1e-6)
        pulls = dict(zip(self.nuisances, theta[templates.d :].tolist(), strict=True))
        tested, t = (
            {templates.basis.names[k]: float(c) for k, c in zip(fixed, values, strict=True)},
            float(plain * share),
        )
        best, law = (
            templates.basis.point(profile.best[: templates.d] * templates.units),
            (len(fixed), distribution.method),
        )
        return PointTest(tested, t, distribution.p(t), plain, *law, best, pulls, problems=tuple(problems))

    def _build(self, axes: dict[str, dict[str, float]], aims: np.ndarray) -> Binned:
        def build() -> Binned:
            target, bins, processes = Target(axes, aims, self._linear), dict[str, Bins](), []
            for name, channel in self.channels.items():
                first = sum(one.size for one in bins.values())
                bins[name], labels = channel.choose_bins(target)
                processes += channel.fill(target, labels, first, list(self.nuisances))
            templates = Templates(target.basis, np.ones(len(axes)), self.nuisances, tuple(processes))
            sm, *terms = np.moveaxis(templates.nominal[:, [target.basis.axis(name) for name in axes]], 2, 0)
            units = np.minimum(*(radii(sm[:, 0], sign * terms[0] / sm, terms[1] / sm) for sign in (1, -1)))
            return Binned(bins, templates.rescaled(np.where(np.isfinite(units), units, 1)))

        return self._cached((repr(axes), aims.tobytes()), build)

    def _scan(
        self, name: Direction, data: Observation, profiled: bool, top: float
    ) -> tuple[Scan, dict[str, float], Binned]:
        u = self.basis.vector(name if isinstance(name, Mapping) else {str(name): 1.0})
        direction = {key: value for key, value in self.basis.point(u).items() if value}
        if list(direction.values()) == [1.0]:
            binned, key = self.binned(list(direction), profiled), next(iter(direction))
        elif profiled or not direction:
            raise EftlearnError(f"{name} is the SM, or is a line with profiled=True. Name one coefficient.")
        else:
            binned, key = self._build({_LINE: direction}, np.empty((0, 1))), _LINE
        profile, index = self._profile(binned, data), binned.templates.basis.index(key)
        return self._cached((profile, key, top), lambda: Scan(profile, index, top)), direction, binned

    def _calibrated(
        self, name: Direction, data: Observation, profiled: bool, cl: float
    ) -> tuple[Scan, Thresholds, dict[str, float], Binned]:
        top = max(TOP, 2 * Distribution(1).critical(confidence_level(cl)))
        scan, direction, binned = self._scan(name, data, profiled, top)
        # With many free coefficients toys are dear, so those at Wilks' 95% limits serve the lower levels too.
        at, rounds = (cl, 3) if binned.templates.d < 6 else (max(cl, 0.95), 1)
        make = partial(Thresholds, scan, partial(self._distribution, scan.profile.objective), at, rounds)
        return scan, self._cached((scan, at, self.thresholds), make), direction, binned

    def _profile(self, binned: Binned, data: Observation) -> Profile:
        templates, finite, known = binned.templates, True, np.zeros((1, binned.templates.d))
        if data is None or isinstance(data, Asimov):
            data = data or Asimov()
            c, finite = self.basis.vector(data.point), data.finite_simulation
            counts = self._cached((binned, c.tobytes()), lambda: positive(templates, self._yields(binned, c))[0])
            if templates.basis.names != (_LINE,) or _LINE in self.basis.names:
                known = np.vstack([c[[self.basis.index(name) for name in templates.basis.names]], known])
        else:
            by_channel = data if isinstance(data, Mapping) else dict.fromkeys(list(self.channels)[:1], data)
            if by_channel.keys() != self.channels.keys():
                raise EftlearnError(f"The data must be a mapping with exactly the channels {', '.join(self.channels)}.")
            parts = [bins.counts(bins.channel.events.data(by_channel[name])) for name, bins in binned.bins.items()]
            counts = np.concatenate(parts)
        objective = Objective(templates, counts[None], templates.theta(0 * known[:1]), finite)
        return self._cached((binned, counts.tobytes(), finite), lambda: Profile(objective, templates.theta(known)))

    def _yields(self, binned: Binned, c: np.ndarray) -> np.ndarray:
        """The expected counts, (B,), at a point of all coefficients, (d,), which need not be one of the templates."""
        if not c.any():
            return binned.templates.nominal[:, 0]
        line, found = Target({_LINE: self.basis.point(c)}, np.empty(0), self._linear), []
        for bins in binned.bins.values():
            events = bins.channel.events
            counts = events.counts_per_pb * line.terms(events.basis, events.weights).sum(axis=1)
            found.append(bins.counts(replace(bins.channel.seen, counts=counts)))
        return np.concatenate(found)

    def _distribution(
        self, objective: Objective, theta: np.ndarray, fixed: tuple[int, ...], n_toys: int | None = None
    ) -> Distribution:
        if self.thresholds == "wilks":
            return Distribution(len(fixed))
        templates = objective.templates
        n = min(n_toys or self.n_toys, max(int(_TOY_WORK / len(templates.nominal) / len(theta) ** 2), _FEWEST_TOYS))

        def draw() -> Distribution:
            return Toys(templates, theta, fixed, objective.finite, self.seed).distribution(n, self.thresholds == "toys")

        place = np.round(theta * (1 - templates.constrained), 2) + 0.0
        return self._cached((templates, place.tobytes(), fixed, objective.finite, n, self.thresholds), draw)

    def _cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """What was used longest ago goes first, so that a loop over pseudo-data does not fill the memory."""
        self._cache[key] = found = self._cache.pop(key) if key in self._cache else make()
        if len(self._cache) > 4000:
            del self._cache[next(iter(self._cache))]
        return found


def _is_sm(data: Observation) -> bool:
    return data is None or (isinstance(data, Asimov) and data == Asimov())


def _test_name(data: Observation) -> str:
    return "asimov" if data is None or isinstance(data, Asimov) else "observed"
