"""The simulated events of one channel: the bins that they choose for a target, and the templates that they fill."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import allocate, by_blocks, gather
from eftlearn.errors import EftlearnError
from eftlearn.inference.arrays import Arrays, project_terms
from eftlearn.inference.likelihood import binning
from eftlearn.inference.likelihood.filling import sums_and_roots
from eftlearn.inference.likelihood.noise import smoothed
from eftlearn.inference.likelihood.templates import Process
from eftlearn.inference.linear_map import LinearMap
from eftlearn.inference.neyman_pearson.reduced_sample import chunks
from eftlearn.inference.nuisances import Normalisation
from eftlearn.inference.records import Data
from eftlearn.inference.validity import EnergyCut

_BINS_PER_PARAMETER, _MOST_BINS, _MOST_AIMED_BINS = 48, 320, 200


@dataclass(frozen=True, eq=False)
class Target:
    """The coefficients that a binning serves, with the others at 0.

    Attributes:
        axes: The point that a unit of each stands for.
        aims: Points that matter most, such as the ends of a profiled interval, (K, d).
        linear: Whether the quadratic terms are left out.
        only: `rate` or `histogram`, to take that in place of learned bins.
        least: The fewest effective simulated events that a bin may have.
    """

    axes: dict[str, dict[str, float]]
    aims: np.ndarray
    linear: bool = False
    only: str | None = None
    least: int = binning.LEAST_SIMULATED

    @property
    def basis(self) -> Basis:
        return Basis(self.axes)

    def terms(self, basis: Basis, terms: np.ndarray) -> np.ndarray:
        """Polynomials in `basis`, (n, T), as polynomials in these coefficients."""
        found = project_terms(basis, terms, np.array([basis.known_part(axis) for axis in self.axes.values()]))
        return gather(found, scale=self.basis.degrees < 2) if self.linear else found


@dataclass(frozen=True, eq=False)
class Bins:
    """A rule that puts any event in a bin: that of the nearest of `centres`, in coordinates made from its `features`.

    Attributes:
        source: `learned`, `rate`, `fixed`, or the coefficient whose plain histogram it is.
        labels: The bin of each centre.
    """

    channel: "Channel"
    target: Target
    source: str
    monomials: np.ndarray = field(default_factory=lambda: np.empty(0))
    mean: np.ndarray | float = 0.0
    matrix: np.ndarray = field(default_factory=lambda: np.empty(0))
    centres: np.ndarray = field(default_factory=lambda: np.empty(0))
    labels: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def size(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def kind(self) -> str:
        """`learned`, `histogram`, `rate` or `fixed`."""
        return "rate" if self.size == 1 else self.source if self.source in ("learned", "fixed") else "histogram"

    @property
    def edges(self) -> dict[str, list[float]]:
        """Those of fixed bins in one observable, after sparse ones are merged. Other bins have none."""
        if len(self.channel.edges) != 1 or np.any(np.diff(self.labels) < 0):
            return {}
        kept = np.diff(self.labels, prepend=-1, append=-1) != 0
        return {name: np.array(edges, float)[kept].tolist() for name, edges in self.channel.edges.items()}

    @property
    def responses(self) -> list[str]:
        """The observables that the bins resolve beside the ratio. A plain histogram has none."""
        return [] if self.target.only else list(self.channel.seen.observables)

    def ratio(self, events: Data) -> np.ndarray:
        if self.source == "learned":
            return self.target.terms(self.channel.events.basis, events.ratio)
        return self.target.terms(Basis([self.source]), _column(events.histograms, self.source, "histograms"))

    def features(self, events: Data, ratio: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """Of some of the events, given the `ratio` of all."""
        columns = [_column(events.observables, name, "observables")[rows] for name in self.responses]
        return np.column_stack([np.sqrt(np.maximum(ratio[rows] @ self.monomials.T, 0)), *columns])

    def cells(self, events: Data) -> np.ndarray:
        if self.source == "rate":
            return np.zeros(len(events.ratio), int)
        if edges := self.channel.edges:
            indices = [np.digitize(_column(events.observables, x, "observables"), edges[x][1:-1]) for x in edges]
            return np.asarray(np.ravel_multi_index(indices, [len(each) - 1 for each in edges.values()]))
        ratio, cells = self.ratio(events), np.empty(len(events.ratio), np.intp)
        for rows in chunks(len(cells), 8192):
            cells[rows] = binning.nearest((self.features(events, ratio, rows) - self.mean) @ self.matrix, self.centres)
        return cells

    def counts(self, data: Data) -> np.ndarray:
        if not len(data.ratio):
            return np.zeros(self.size)
        counts = self.channel.passing(data) * (1.0 if data.counts is None else data.counts)
        return np.bincount(self.labels[self.cells(data)], counts, self.size)


@dataclass(frozen=True, eq=False)
class Channel:
    """Simulated `events` and what is `seen` of them. Bins are chosen on the `design` events, or have fixed `edges`.

    Attributes:
        cuts: Upper cuts on an energy, and clippings.
        maps: From the events' coefficients to other parameters, one after the other.
    """

    events: Arrays
    seen: Data
    design: "Channel | None" = None
    edges: Mapping[str, Sequence[float]] = field(default_factory=dict)
    cuts: tuple[EnergyCut, ...] = ()
    maps: tuple[LinearMap, ...] = ()

    @property
    def basis(self) -> Basis:
        return self.maps[-1].parameters if self.maps else self.events.basis

    @property
    def empty(self) -> bool:
        """Whether the cuts leave nothing of it."""
        return bool(self.cuts) and self.sm.sum() <= 0

    @cached_property
    def has_eft(self) -> bool:
        return any(self.events.weights[rows, 1:].any() for rows in chunks(len(self.sm)))

    def with_cut(self, cut: EnergyCut) -> "Channel":
        return replace(self, cuts=(*self.cuts, cut), design=self.design and self.design.with_cut(cut))

    def without_systematics(self) -> "Channel":
        responses = {nuisance.name for nuisance in self.events.nuisances} - set(self.edges)
        observables = {name: x for name, x in self.seen.observables.items() if name not in responses}
        return replace(self, events=self.events.changed(nuisances=()), seen=replace(self.seen, observables=observables))

    def passing(self, events: Data, clipping: bool = False) -> np.ndarray:
        """Which events pass the cuts, (n,). With `clipping`, which of them also keep their EFT terms."""
        found = np.ones(len(events.ratio), bool)
        for cut in self.cuts:
            found &= cut.passes(events) if clipping or not cut.clipping else True
        return found

    @cached_property
    def with_eft(self) -> np.ndarray:
        """Which simulated events keep their EFT terms, (n,)."""
        return self.passing(self.seen, clipping=True)

    @cached_property
    def sm(self) -> np.ndarray:
        """The SM weights after the cuts, (n,)."""
        sm = self.events.weights[:, 0]
        return np.where(self.with_eft | self.passing(self.seen), sm, 0) if self.cuts else sm

    def unmapped(self, target: Target) -> Target:
        """The target with its axes in the events' own coefficients."""
        axes = target.axes
        for one in reversed(self.maps):
            axes = {name: one.point(axis) for name, axis in axes.items()}
        return replace(target, axes=axes)

    def weights(self, target: Target) -> np.ndarray:
        """The terms of the weights, (n, T), after the cuts, for an `unmapped` target."""
        found = target.terms(self.events.basis, self.events.weights)
        if self.cuts:
            found = gather(found, scale=self.with_eft[:, None])
            found[:, 0] = self.sm
        return found

    def histograms(self, target: Target) -> list[str]:
        """The coefficient whose plain histogram can serve an `unmapped` target, if there is one."""
        return [name for name in self.seen.histograms if [list(axis) for axis in target.axes.values()] == [[name]]]

    def choose_bins(self, target: Target) -> tuple[Bins, np.ndarray]:
        """The best bins for a target, and the bin of each simulated event, (n,)."""
        sm, design, basis, target = self.sm, self.design or self, target.basis, self.unmapped(target)
        if self.edges:
            centres = np.indices([len(edges) - 1 for edges in self.edges.values()]).reshape(len(self.edges), -1).T
            bins = Bins(self, target, "fixed", centres=centres)
            labels = next(binning.mergers(centres, cells := bins.cells(self.seen), sm, target.least))
            return replace(bins, labels=labels), labels[cells]

        # The clusters are spent on the events that have EFT terms. Clipped ones join the nearest.
        rivals, active = self.histograms(target), design.sm * design.with_eft
        if target.only == "rate" or (target.only and not rivals) or active.sum() <= 0:
            return Bins(self, target, "rate", labels=np.zeros(1, int)), np.zeros(len(sm), int)
        sources = [Bins(self, target, source) for source in (rivals if target.only else ["learned", *rivals])]
        weights, scale = design.weights(target), self.events.n_expected / design.events.weights[:, 0].sum()
        ratios = [bins.ratio(design.seen) for bins in sources]
        rows, counts = binning.important_events(basis, scale * active, ratios)
        rate = weights.sum(axis=0) / weights[:, 0].sum()
        probes = binning.choose_probes(basis, counts, [ratio[rows] for ratio in ratios], rate, target.aims)
        monomials = basis.monomials(probes.points)

        # A response to a nuisance matters as far as the data can measure it, and all together as much as the signal.
        responses = np.array([design.seen.observables[name] for name in sources[0].responses]).reshape(-1, len(weights))
        responses = responses - (responses[:, rows] @ counts / counts.sum())[:, None]
        information = responses[:, rows] ** 2 @ counts
        measured = information / (1 + information)
        shares = np.append(probes.shares, measured / max(measured.sum(), 1))

        def with_products(block: slice) -> np.ndarray:
            varied = weights[block, :1] * (1 + responses.T[block] / np.sqrt(1 + information))
            w = scale * np.hstack([weights[block, :1], weights[block] @ monomials.T, varied])
            return np.hstack([w, w * w[:, :1], w * w])

        products = by_blocks(with_products, len(weights), 3 * (1 + len(shares)))
        most = min(_MOST_AIMED_BINS if len(target.aims) else _MOST_BINS, 2 * len(sm) / binning.LEAST_SIMULATED + 1)
        n_cells = int(min(_BINS_PER_PARAMETER * (1 + len(basis) + 2 * measured.sum()), most))

        candidates = []
        for bins, ratio in zip(sources, ratios, strict=True):
            bins = replace(bins, monomials=monomials)
            mean, matrix, centres = binning.cluster(bins.features(design.seen, ratio, rows), counts, shares, n_cells)
            bins = replace(bins, mean=mean, matrix=matrix, centres=centres)
            cells = bins.cells(self.seen)
            sums = binning.cell_sums(cells if design is self else bins.cells(design.seen), len(centres), products)
            for labels in binning.mergers(centres, cells, sm, target.least):
                scores = binning.shape_power(
                    binning.cell_sums(labels, labels.max() + 1, sums).reshape(-1, 3, 1 + len(shares))
                )
                candidates.append((replace(bins, labels=labels), cells, *scores))
        power, noise, least = (np.array([candidate[k] for candidate in candidates]) for k in (2, 3, 4))
        merit = (power - noise * (1 + len(weights) / len(sm))) @ (shares / np.maximum(power.max(axis=0), 1e-6))
        # Linear terms alone turn the yield of a narrow tail negative before the limit is reached.
        merit[target.linear & (least[:, : 2 * len(basis)].min(axis=1) < 0.3) & (merit != 0)] = 0
        good = np.flatnonzero(merit >= merit.max() - 2e-3 * abs(merit.max()))
        bins, cells, *_ = candidates[min(good, key=lambda k: candidates[k][0].size)]
        return bins, bins.labels[cells]

    def fill(self, target: Target, labels: np.ndarray, first: int, nuisances: list[str]) -> list[Process]:
        """The templates of each process, in bins that are numbered from `first` on among those of all channels."""
        events, basis, n_bins = self.events, target.basis, int(labels.max()) + 1
        weights, rng, processes = self.weights(self.unmapped(target)), np.random.default_rng(0), []
        total = events.counts_per_pb * binning.cell_sums(labels, n_bins, weights)
        for name, members in events.processes.items():
            shapes = [shape for shape in events.shapes if shape.acts_on(name, members)]
            factors = allocate(len(labels), 1 + 2 * len(shapes)).T
            factors[0] = 1
            for row, s in enumerate(shapes, 1):
                factors[row], factors[row + len(shapes)] = (s.up - s.down) / 2, (s.up + s.down) / 2 - 1
            terms, noise = (events.counts_per_pb * x for x in sums_and_roots(weights, factors, labels, members, rng))
            noise[:, 1:] *= np.sqrt(events.noise_factor)

            sm, width = events.counts_per_pb * weights[:, 0] * members, np.sqrt(total[:, 0])
            for row, shape in enumerate(2 * shapes, 1):
                mean = np.divide(terms[row, :, 0], terms[0, :, 0], out=np.zeros(n_bins), where=terms[0, :, 0] != 0)
                variance = np.bincount(labels, (sm * (factors[row] - mean[labels])) ** 2, n_bins)
                learned = np.bincount(labels, sm * self.seen.observables.get(shape.name, 1.0), n_bins)
                span = mimics(basis, total, [terms[0, :, 0], learned])
                terms[row, :, 0] = width * smoothed(terms[row, :, 0] / width, variance / width**2, span)

            log_sizes = np.zeros(len(basis) + len(nuisances))
            for one in events.nuisances:
                if isinstance(one, Normalisation) and one.process in (None, name):
                    log_sizes[len(basis) + nuisances.index(one.name)] = one.log_size
            places = np.array([len(basis) + nuisances.index(shape.name) for shape in shapes], dtype=int)
            processes.append(Process(name, slice(first, first + n_bins), terms, places, log_sizes, noise))
        return processes


def mimics(basis: Basis, yields: np.ndarray, more: list[np.ndarray]) -> np.ndarray:
    """Orthonormal columns, (B, k), in Poisson errors, for the rate, each signal's shape and `more` templates, (B,)."""
    width = np.sqrt(yields[:, :1])
    rate, columns = width / np.linalg.norm(width), []
    groups = [template[:, None] / width for template in more]
    for name in basis.names:
        line = yields[:, basis.axis(name)[1:]]
        unit = binning.radii(yields[:, 0], *(line / yields[:, :1]).T[:, :, None])[0]
        groups += [line * [unit, unit**2] / width] if np.isfinite(unit) else []
    for group in groups:
        shape = group - rate @ (rate.T @ group)
        if (size := np.linalg.norm(shape, axis=0).max()) > 1e-9 * np.linalg.norm(group):
            columns.append(shape / size)
    return linalg.orth(np.hstack([rate, *columns]), rcond=0.03)


def _column(columns: Mapping[str, np.ndarray], name: str, group: str) -> np.ndarray:
    if name not in columns:
        raise EftlearnError(f"The bins use {name!r}, which these events lack. Give it as in Data({group}=...).")
    return columns[name]
