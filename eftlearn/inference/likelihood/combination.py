"""The channels together: their bins and templates for any target, and the likelihood of a data set in those."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.errors import EftlearnError
from eftlearn.inference.likelihood import planning
from eftlearn.inference.likelihood.binning.bins import Bins, Placement
from eftlearn.inference.likelihood.binning.choice import choose_bins
from eftlearn.inference.likelihood.binning.probes import rough_reach
from eftlearn.inference.likelihood.blinding import counts_with_blind_channels
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.frozen import NOT_FROZEN, BinFolder, load_bins, save_bins
from eftlearn.inference.likelihood.processes import fill_processes
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.likelihood.scan import TOP, Scan
from eftlearn.inference.likelihood.shifted import ShiftFiller
from eftlearn.inference.likelihood.target import Baseline, Target
from eftlearn.inference.likelihood.templates import Process, Templates, positive
from eftlearn.inference.likelihood.unseen import allow_for_unseen_events
from eftlearn.inference.nuisances import Normalisation
from eftlearn.inference.records import Data

T = TypeVar("T")
LINE = "t along the line"
_CACHE_SIZE = 4000  # more than a report needs, yet a loop over pseudo-data does not fill the memory


@dataclass(frozen=True)
class Asimov:
    """Data that equal the expectation at a `point`, by default the SM: an injected signal.

    They stand for an analysis with ample simulation, unless `finite_simulation` gives the predictions their error.

    The channels in `observed` keep those data, and the others are blind: they get the expectation after the nuisances
    have been fitted to the observed ones, at the `point`.
    """

    point: Point = field(default_factory=dict)
    finite_simulation: bool = False
    observed: Mapping[str, Data | np.ndarray] = field(default_factory=dict)


Observation = Data | np.ndarray | Mapping[str, Data | np.ndarray] | Asimov | None


@dataclass(frozen=True, eq=False)
class Binned:
    """The bins of each channel for one target, their templates, and `notes` for any result from them."""

    bins: dict[str, Bins]
    templates: Templates
    notes: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        return " and ".join(sorted({bins.kind for bins in self.bins.values()}))


class Combination:
    """Coefficients and nuisances match by name. With `linear`, the quadratic terms are left out.

    Attributes:
        nuisances: Whether each nuisance parameter is constrained, by name.
        folder: Where the bins of every result are written, or read from.
    """

    def __init__(self, channels: Mapping[str, Channel], linear: bool = False, folder: BinFolder | None = None) -> None:
        self.channels = dict(channels)
        self.linear = linear
        self.folder = folder
        self.basis = Basis.of_points(dict.fromkeys(channel.basis.names, 0.0) for channel in channels.values())
        self.nuisances = _shared_nuisances(channels)
        self._cache: dict[Hashable, Any] = {}

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` returns, made once for each key. What was used longest ago is forgotten first."""
        value = self._cache.pop(key) if key in self._cache else make()
        self._cache[key] = value
        if len(self._cache) > _CACHE_SIZE:
            del self._cache[next(iter(self._cache))]
        return value

    def binned(self, names: list[str], profiled: bool = False) -> Binned:
        """The bins for a result on some coefficients, with the others at 0 or else `profiled`."""
        profiled = profiled and len(names) < len(self.basis)
        target = Target.of(self.basis.names if profiled else names, self.linear)
        purpose = f"profiled {names[0]}" if profiled and len(names) == 1 else "limits"
        return self._for_a_result(purpose, target, lambda: planning.target_of(self, names, profiled))

    def line(self, direction: Point) -> Binned:
        """The bins for t on the line c = t * direction."""
        return self._for_a_result("line", Target({LINE: dict(direction)}, linear=self.linear))

    def baselines(self, name: str) -> dict[str, Binned]:
        """The `rate` alone and, where channels have one, a coefficient's `histogram`, in place of the learned bins."""
        return {kind: self._for_a_result(kind, target) for kind, target in self.baseline_targets(name).items()}

    def baseline_targets(self, name: str) -> dict[Baseline, Target]:
        target = Target.of([name], self.linear)
        kinds: list[Baseline] = ["rate"]
        if any(channel.histograms(channel.unmapped(target)) for channel in self.channels.values()):
            kinds.insert(0, "histogram")
        return {kind: replace(target, baseline=kind) for kind in kinds}

    def of_binning_samples(self) -> "Combination":
        """The same analysis on the events that choose the bins."""
        if not any(channel.binning_sample for channel in self.channels.values()):
            return self

        def make() -> Combination:
            return Combination({name: one.on_binning_sample() for name, one in self.channels.items()}, self.linear)

        return self.cached("binning samples", make)

    def binned_for(self, target: Target) -> Binned:
        choices = (target.baseline, target.helped_by_histogram, target.least_simulated)
        key = (repr(target.axes), target.key_points.tobytes(), choices)
        return self.cached(key, lambda: self._bin_and_fill(target))

    def counts(self, binned: Binned, data: Observation = None) -> np.ndarray:
        """The data in the bins, (B,)."""
        if isinstance(data, Asimov) and data.observed:
            return self._partly_observed(binned, data)
        if data is None or isinstance(data, Asimov):
            c = self.basis.vector(data.point if data else None)
            return self.cached((binned, c.tobytes()), lambda: positive(binned.templates, self._yields(binned, c))[0])
        by_channel = data if isinstance(data, Mapping) else {next(iter(self.channels)): data}
        if by_channel.keys() != self.channels.keys():
            raise EftlearnError(
                f"The data must be a mapping with exactly the channels {', '.join(self.channels)}. "
                "To keep some blind, give the others as Asimov(observed=...)."
            )
        return np.concatenate(list(_counted(binned, by_channel).values()))

    def profile(self, binned: Binned, data: Observation = None) -> Profile:
        """The likelihood of the data, with its minima."""
        templates = binned.templates
        data = Asimov() if data is None else data
        counts = self.counts(binned, data)
        sm = np.zeros((1, templates.d))
        observed = not isinstance(data, Asimov)
        finite = data.finite_simulation if isinstance(data, Asimov) else True
        starts = np.vstack([templates.basis.known_part(data.point), sm]) if isinstance(data, Asimov) else sm
        objective = Deviance(templates, counts[None], templates.theta(sm), finite)
        key = (binned, counts.tobytes(), finite, observed)
        return self.cached(key, lambda: Profile(objective, templates.theta(starts), observed))

    def scan(self, binned: Binned, name: str, data: Observation = None, top: float = TOP) -> Scan:
        profile = self.profile(binned, data)
        return self.cached((profile, name, top), lambda: Scan(profile, binned.templates.basis.index(name), top))

    def filled(self, target: Target, placements: Mapping[str, Placement]) -> Binned:
        """The templates of a target in given bins."""
        nuisances = list(self.nuisances)
        processes: list[Process] = []
        notes = []
        n_bins = 0
        for name, placement in placements.items():
            channel = placement.bins.channel
            filler = ShiftFiller(
                placement, target, fill_processes(channel, target, placement.event_bins, n_bins, nuisances)
            )
            for shift in channel.events.shifts:
                filler.add(shift, len(target.basis) + nuisances.index(shift.name))
            completed = allow_for_unseen_events(filler.processes, placement)
            processes += completed.processes
            notes += completed.notes
            notes += [_pruned_note(shift, name if len(placements) > 1 else None) for shift in filler.doubtful]
            n_bins += placement.bins.size
        templates = Templates(target.basis, np.ones(len(target.basis)), self.nuisances, tuple(processes))
        bins = {name: placement.bins for name, placement in placements.items()}
        return Binned(bins, templates.rescaled(_natural_units(templates)), tuple(dict.fromkeys(notes)))

    def _for_a_result(self, purpose: str, target: Target, refine: Callable[[], Target] | None = None) -> Binned:
        """The bins in the coefficients of a `target`: the frozen ones, or those for what `refine` makes of it."""

        def choose() -> Binned:
            return self.binned_for(refine() if refine else target)

        def make() -> Binned:
            if self.folder is None:
                return choose()
            file = self.folder.file_for(purpose, target, self.channels)
            if self.folder.frozen and file.exists():
                return self.filled(target, load_bins(file, target, self.channels))
            binned = choose()
            if self.folder.frozen:
                return replace(binned, notes=(*binned.notes, NOT_FROZEN))
            save_bins(file, binned.bins)
            return binned

        return self.cached((purpose, repr(target.axes)), make)

    def _bin_and_fill(self, target: Target) -> Binned:
        channels = {name: channel for name, channel in self.channels.items() if not channel.empty}
        return self.filled(target, {name: choose_bins(channel, target) for name, channel in channels.items()})

    def _partly_observed(self, binned: Binned, data: Asimov) -> np.ndarray:
        """The counts, (B,), if only some channels are observed."""
        if not isinstance(data.observed, Mapping) or data.observed.keys() - self.channels.keys():
            raise EftlearnError(f"`observed` must be a mapping with some of the channels {', '.join(self.channels)}.")
        observed = _counted(binned, data.observed)
        if not observed:  # the cuts leave nothing of those channels
            return self.counts(binned, replace(data, observed={}))
        c = self.basis.vector(data.point)

        def make() -> np.ndarray:
            if not c.any():
                sm = np.zeros(binned.templates.d)
                return counts_with_blind_channels(binned.templates, binned.bins, sm, observed, data.finite_simulation)
            placements = {name: Placement.of(bins) for name, bins in binned.bins.items()}
            on_the_line = self.filled(Target({LINE: self.basis.point(c)}, linear=self.linear), placements).templates
            return counts_with_blind_channels(on_the_line, binned.bins, np.ones(1), observed, data.finite_simulation)

        seen = tuple((name, counts.tobytes()) for name, counts in observed.items())
        return self.cached((binned, c.tobytes(), seen, data.finite_simulation), make)

    def _yields(self, binned: Binned, c: np.ndarray) -> np.ndarray:
        """The expected counts, (B,), at a point of all coefficients, (d,), which need not be one of the templates."""
        if not c.any():
            return binned.templates.nominal[:, 0]
        line = Target({LINE: self.basis.point(c)}, linear=self.linear)
        yields = []
        for bins in binned.bins.values():
            channel = bins.channel
            counts = channel.events.counts_per_pb * channel.weights(channel.unmapped(line)).sum(axis=1)
            yields.append(bins.counts(replace(channel.seen, counts=counts)))
        return np.concatenate(yields)


def _counted(binned: Binned, data: Mapping[str, Data | np.ndarray]) -> dict[str, np.ndarray]:
    """The counts of the channels that have both bins and data."""
    return {
        name: bins.counts(bins.channel.events.data(data[name])) for name, bins in binned.bins.items() if name in data
    }


def _pruned_note(shift: str, channel: str | None) -> str:
    where = f" in the channel {channel}" if channel else ""
    return (
        f"The shift {shift} cannot be told from Monte Carlo noise{where}, and is left out there. An effect as large as "
        "that noise would widen the limit. Simulate more shifted events, or give shifted copies of the nominal ones."
    )


def _shared_nuisances(channels: Mapping[str, Channel]) -> dict[str, bool]:
    """Whether each nuisance of any channel is constrained."""
    constrained: dict[str, bool] = {}
    for channel in channels.values():
        for nuisance in channel.events.nuisances:
            here = not (isinstance(nuisance, Normalisation) and nuisance.free)
            if constrained.setdefault(nuisance.name, here) != here:
                raise EftlearnError(f"{nuisance.name} is free in one channel and constrained in another. Rename one.")
    return constrained


def _natural_units(templates: Templates) -> np.ndarray:
    """Roughly the nearer limit of each coefficient, (d,), or 1 if it has none. Every fit works in these units."""
    columns = [templates.basis.axis(name) for name in templates.basis.names]
    sm, linear, quadratic = np.moveaxis(templates.nominal[:, columns], 2, 0)
    upper = rough_reach(sm[:, 0], linear / sm, quadratic / sm)
    lower = rough_reach(sm[:, 0], -linear / sm, quadratic / sm)
    nearer = np.minimum(upper, lower)
    return np.where(np.isfinite(nearer), nearer, 1)
