"""The channels together: which bins serve which result, and the likelihood of a data set in them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.errors import EftlearnError
from eftlearn.inference.likelihood.binning import radii
from eftlearn.inference.likelihood.channel import Bins, Channel, Target
from eftlearn.inference.likelihood.intervals import wilks_interval
from eftlearn.inference.likelihood.scan import TOP, Profile, Scan
from eftlearn.inference.likelihood.templates import Deviance, Templates, positive
from eftlearn.inference.nuisances import Normalisation
from eftlearn.inference.records import Data

T = TypeVar("T")
LINE = "t along the line"
_LARGER_BINS = (40, 160, 640)  # simulated events
_NOISY = 0.03  # with a smaller Monte Carlo error, the validation events can be trusted to have chosen well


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

    @property
    def kind(self) -> str:
        return " and ".join(sorted({bins.kind for bins in self.bins.values()}))


class Combination:
    """Coefficients and nuisances match by name. With `linear`, the quadratic terms are left out."""

    def __init__(self, channels: Mapping[str, Channel], linear: bool = False) -> None:
        self.channels, self.linear = dict(channels), linear
        self.basis = Basis.of_points(dict.fromkeys(one.basis.names, 0.0) for one in channels.values())
        self.nuisances: dict[str, bool] = {}
        for nuisance in (nuisance for channel in channels.values() for nuisance in channel.events.nuisances):
            constrained = not (isinstance(nuisance, Normalisation) and nuisance.free)
            if self.nuisances.setdefault(nuisance.name, constrained) != constrained:
                raise EftlearnError(f"{nuisance.name} is free in one channel and constrained in another. Rename one.")
        self._cache: dict[Hashable, Any] = {}

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """What was used longest ago goes first, so that a loop over pseudo-data does not fill the memory."""
        self._cache[key] = found = self._cache.pop(key) if key in self._cache else make()
        if len(self._cache) > 4000:
            del self._cache[next(iter(self._cache))]
        return found

    def binned(self, names: list[str], profiled: bool = False) -> Binned:
        """The bins for some coefficients. Those for one of many that are profiled aim at its limits."""
        every = list(self.basis.names)
        if len(names) == 1 and (not profiled or len(every) == 1):
            return self.cached(("individual", names[0]), lambda: self._individual(names[0]))
        if not profiled:
            return self._build({name: {name: 1.0} for name in names})
        if len(names) > 1 or len(every) == 2 or self.linear:  # linear valleys are straight, and the joint bins see them
            return self.binned(every)
        return self.cached(("profiled", names[0]), lambda: self._aimed(names[0]))

    def line(self, direction: Point) -> Binned:
        return self._build({LINE: dict(direction)})

    def rivals(self, name: str) -> dict[str, Binned]:
        """The `rate` alone and, where channels have one, a coefficient's `histogram`, in place of the learned bins."""
        target = Target({name: {name: 1.0}}, np.empty(0))
        has_histogram = any(channel.histograms(channel.unmapped(target)) for channel in self.channels.values())
        return {kind: self._build(target.axes, only=kind) for kind in ("histogram", "rate")[not has_histogram :]}

    def counts(self, binned: Binned, data: Observation = None) -> np.ndarray:
        """The data in the bins, (B,)."""
        if data is None or isinstance(data, Asimov):
            c = self.basis.vector(data.point if data else None)
            return self.cached((binned, c.tobytes()), lambda: positive(binned.templates, self._yields(binned, c))[0])
        by_channel = data if isinstance(data, Mapping) else dict.fromkeys(list(self.channels)[:1], data)
        if by_channel.keys() != self.channels.keys():
            raise EftlearnError(f"The data must be a mapping with exactly the channels {', '.join(self.channels)}.")
        return np.concatenate([one.counts(one.channel.events.data(by_channel[x])) for x, one in binned.bins.items()])

    def profile(self, binned: Binned, data: Observation = None) -> Profile:
        templates, finite, known = binned.templates, True, np.zeros((1, binned.templates.d))
        counts = self.counts(binned, data)
        if data is None or isinstance(data, Asimov):
            data = data or Asimov()
            finite, known = data.finite_simulation, np.vstack([templates.basis.known_part(data.point), known])
        objective = Deviance(templates, counts[None], templates.theta(0 * known[:1]), finite)
        return self.cached((binned, counts.tobytes(), finite), lambda: Profile(objective, templates.theta(known)))

    def scan(self, binned: Binned, name: str, data: Observation = None, top: float = TOP) -> Scan:
        profile = self.profile(binned, data)
        return self.cached((profile, name, top), lambda: Scan(profile, binned.templates.basis.index(name), top))

    def _individual(self, name: str) -> Binned:
        """In a noisy sample, bins grow until they support a limit, and give way to a rival that is clearly better."""

        def width(binned: Binned) -> tuple[float, float]:
            found = wilks_interval(self.scan(binned, name))
            return found.upper - found.lower, float(np.nan_to_num(found.lower_error + found.upper_error))

        chosen = self._build({name: {name: 1.0}})
        size, error = width(chosen)
        if all(channel.edges for channel in self.channels.values()) or error < _NOISY * size < np.inf:
            return chosen
        for least in _LARGER_BINS:
            if np.isinf(width(chosen)[0]) and chosen.kind != "rate":
                chosen = self._build({name: {name: 1.0}}, least=least)
        for rival in self.rivals(name).values():
            (size, error), (other, its_error) = width(chosen), width(rival)
            chosen = rival if other + np.hypot(error, its_error) < size else chosen
        return chosen

    def _aimed(self, name: str) -> Binned:
        joint = self.binned(list(self.basis.names))
        scan = Scan(self.profile(joint), self.basis.index(name), top=4, thorough=False)
        spans = scan.allowed(lambda _: 3.84)
        ends = [scan.nearest(end) for end in (spans[0][0], spans[-1][1]) if np.isfinite(end)]
        aims = scan.theta[ends, : len(self.basis)] * joint.templates.units
        return self._build({name: {name: 1.0} for name in self.basis.names}, aims)

    def _build(self, axes: dict[str, dict[str, float]], aims: np.ndarray | None = None, **choices: Any) -> Binned:
        target = Target(axes, np.empty((0, len(axes))) if aims is None else aims, self.linear, **choices)

        def build() -> Binned:
            bins, processes = dict[str, Bins](), []
            for name, channel in self.channels.items():
                if channel.empty:
                    continue
                first = sum(one.size for one in bins.values())
                bins[name], labels = channel.choose_bins(target)
                processes += channel.fill(target, labels, first, list(self.nuisances))
            templates = Templates(target.basis, np.ones(len(axes)), self.nuisances, tuple(processes))
            sm, *terms = np.moveaxis(templates.nominal[:, [target.basis.axis(name) for name in axes]], 2, 0)
            units = np.minimum(*(radii(sm[:, 0], sign * terms[0] / sm, terms[1] / sm) for sign in (1, -1)))
            return Binned(bins, templates.rescaled(np.where(np.isfinite(units), units, 1)))

        return self.cached((repr(axes), target.aims.tobytes(), target.only, target.least), build)

    def _yields(self, binned: Binned, c: np.ndarray) -> np.ndarray:
        """The expected counts, (B,), at a point of all coefficients, (d,), which need not be one of the templates."""
        if not c.any():
            return binned.templates.nominal[:, 0]
        line, found = Target({LINE: self.basis.point(c)}, np.empty(0), self.linear), []
        for bins in binned.bins.values():
            channel = bins.channel
            counts = channel.events.counts_per_pb * channel.weights(channel.unmapped(line)).sum(axis=1)
            found.append(bins.counts(replace(channel.seen, counts=counts)))
        return np.concatenate(found)
