"""The best bins of one channel for one target.

A candidate's power at a point, measured on the binning sample, is its real power plus that sample's noise. A limit then
loses the noise of the events that fill the bins. So the merit is

    power - noise (1 + binning events / filling events),

which for samples of one size is Akaike's criterion. It is averaged over the points, each relative to its best power.
A point at which it is negative has no limit in any case, and counts as 0: it must not outvote those that can have one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from eftlearn.common.streaming import by_blocks, row_blocks
from eftlearn.inference.likelihood.binning.bins import (
    Bins,
    ClusterCells,
    Features,
    OneCell,
    PatchedRatio,
    Placement,
    RatioSource,
)
from eftlearn.inference.likelihood.binning.clusters import Clusters, cell_sums, cluster
from eftlearn.inference.likelihood.binning.fixed import fixed_bins
from eftlearn.inference.likelihood.binning.holes import partners_of_holes
from eftlearn.inference.likelihood.binning.merging import CellLayout, Occupancy, coarser_binnings
from eftlearn.inference.likelihood.binning.merit import ShapePower, shape_power
from eftlearn.inference.likelihood.binning.probes import RatioSample, points_near_the_limit, subsample_with_tails
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.target import LEAST_SIMULATED, Target

_CELLS_PER_PARAMETER = 48  # enough to come within a few percent of the unbinned limits, by the optimality benchmark
_MOST_CELLS = 320  # the time of every fit grows with the bins
_MOST_CELLS_WITH_KEY_POINTS = 200  # such bins are made for each coefficient, and serve a few points only
# The merit sees one point at a time. But the linear and quadratic terms of d coefficients can cancel in up to 2 d bins.
# Twice that many leaves a profiled fit as much to go on as it spends.
_BINS_PER_COEFFICIENT = 4
_OUTLIERS = 2  # this many of the largest changes in the binning sample are capped, lest one event decide the merit
_EQUAL_YIELDS = 12  # shares of the SM yield that agree to this many decimals differ by rounding alone
_AS_GOOD = 2e-3  # a merit this close to the best makes a limit 0.1% wider
# A cell is background if at every point its events say this little beside the average event. Together such cells hold
# at most this part of the information, and so half of it of a limit.
_BACKGROUND = 0.01
_NO_POWER = 1e-6  # below this -2 log L at a point, no binning is better than another


@dataclass(frozen=True, eq=False)
class _Candidate:
    placement: Placement
    separation: ShapePower


def choose_bins(channel: Channel, target: Target) -> Placement:
    """The best bins for a target, and where the channel's simulated events lie in them."""
    target = channel.unmapped(target)
    if channel.edges:
        return fixed_bins(channel)
    sample = channel.binning_sample or channel
    sources = _ratio_sources(channel, target)
    if not sources or np.sum(sample.sm * sample.keeps_eft) <= 0:
        return Placement(Bins(channel, OneCell(), np.zeros(1, int)), np.zeros(len(channel.sm), int))
    search = _Search(channel, target, sources)
    candidates = [candidate for source in sources for candidate in search.cluster_and_merge(source)]
    best = _fewest_bins_among_the_best(candidates, search.merits(candidates), _fewest_useful_bins(target))
    return _by_falling_yield(best)


def _by_falling_yield(placement: Placement) -> Placement:
    """With the bins numbered by their SM yield, the largest first. Results, figures and exports all keep this order."""
    bins = placement.bins
    yields = np.bincount(placement.event_bins, bins.channel.sm, bins.size)
    shares = np.round(yields / np.abs(bins.channel.sm).sum(), _EQUAL_YIELDS)
    order = np.argsort(-shares, kind="stable")
    return replace(placement, bins=replace(bins, labels=np.argsort(order)[bins.labels]))


def _ratio_sources(channel: Channel, target: Target) -> list[RatioSource]:
    """The ratios whose clusters compete."""
    basis = channel.events.basis
    histograms = [RatioSource(target, basis, name) for name in channel.histograms(target)]
    if target.baseline == "rate":
        return []
    if target.baseline == "histogram":
        return histograms
    sources = [RatioSource(target, basis), *histograms]
    if target.helped_by_histogram:
        alone = target.alone(target.helped_by_histogram)
        patches = [RatioSource(alone, basis, name) for name in channel.histograms(alone)]
        sources += [PatchedRatio(target, basis, patch=patch) for patch in patches]
    return sources


def _fewest_useful_bins(target: Target) -> int:
    d = len(target.basis)
    return _BINS_PER_COEFFICIENT * d if d > 1 else 1


def _fewest_bins_among_the_best(candidates: list[_Candidate], merits: np.ndarray, fewest: int) -> Placement:
    """If any has merit, those with fewer bins than `fewest` are passed over, as far as others are there."""
    sizes = np.array([candidate.placement.bins.size for candidate in candidates])
    if merits.max() > 0:
        merits = np.where(sizes >= min(fewest, sizes.max()), merits, -np.inf)
    best = np.flatnonzero(merits >= (1 - _AS_GOOD) * merits.max())
    return candidates[best[sizes[best].argmin()]].placement


class _Search:
    """What the candidates share: the binning sample, and the K hypotheses that the bins must tell from the SM.

    Those are the points near the limit, and a shift of each nuisance that has a learned response.

    Attributes:
        subsample: Of the events that have EFT terms, on which the clusters are spent. Clipped ones join the nearest.
        importance: Of each hypothesis, (K,).
        products: For each event w, w w(0) and w^2, at the SM and under each hypothesis, (n, 3 (1 + K)).
    """

    def __init__(self, channel: Channel, target: Target, sources: list[RatioSource]) -> None:
        self.channel = channel
        self.target = target
        self.sample = sample = channel.binning_sample or channel
        self.counts_per_weight = channel.events.n_expected / sample.events.weights[:, 0].sum()
        self.ratios = {source: source.terms(sample.seen) for source in sources}
        self.observables = [] if target.baseline else list(channel.seen.observables)
        counts = self.counts_per_weight * (sample.sm * sample.keeps_eft)
        self.subsample = subsample_with_tails(target.basis, counts, list(self.ratios.values()))

        weights = sample.weights(target)
        probes = points_near_the_limit(target.basis, self._ratio_samples(weights), target.key_points)
        self.monomials = target.basis.monomials(probes.points)

        # A response matters as far as the data can measure its nuisance, and all together as much as the signal.
        responses = self._centred_responses()
        information = responses[:, self.subsample.rows] ** 2 @ self.subsample.counts
        measured = information / (1 + information)
        self.importance = np.append(probes.importance, measured / max(measured.sum(), 1))
        self.n_cells = self._number_of_cells(measured.sum())
        self.products = self._products(weights, responses.T / np.sqrt(1 + information))

    def cluster_and_merge(self, source: RatioSource) -> Iterator[_Candidate]:
        """Ever coarser binnings in one ratio."""
        channel = self.channel
        features = Features(source, self.monomials, self.observables)
        clustered = features.of(self.sample.seen, self.ratios[source], self.subsample.rows)
        rule = ClusterCells(features, self._cluster(clustered))
        cells = rule(channel.seen)
        sample_cells = cells if self.sample is channel else rule(self.sample.seen)
        in_cells = cell_sums(sample_cells, len(rule.centres), self.products)
        layout = self._layout(rule.clusters, clustered)
        occupancy = Occupancy.of(cells, len(rule.centres), channel.sm)
        partners = partners_of_holes(layout, cells, channel.sm)
        for labels in coarser_binnings(layout, occupancy, self.target.least_simulated, partners):
            bins = Bins(channel, rule, labels)
            in_bins = cell_sums(labels, bins.size, in_cells).reshape(bins.size, 3, -1)
            yield _Candidate(Placement(bins, cells), shape_power(in_bins))

    def merits(self, candidates: list[_Candidate]) -> np.ndarray:
        power = np.array([candidate.separation.power for candidate in candidates])
        noise = np.array([candidate.separation.noise for candidate in candidates])
        usable_power = power - noise * (1 + len(self.sample.sm) / len(self.channel.sm))
        return np.maximum(usable_power, 0) @ (self.importance / np.maximum(power.max(axis=0), _NO_POWER))

    def _cluster(self, features: np.ndarray) -> Clusters:
        """Of the subsample's `features`, (m, K). Many responses are clustered by their leading combinations."""
        mixing = self.channel.response_mixing
        if mixing is None or not self.observables:
            return cluster(features, self.subsample.counts, self.importance, self.n_cells)
        to_leading = linalg.block_diag(np.eye(len(self.monomials)), mixing)
        leading = cluster(features @ to_leading, self.subsample.counts, self.importance, self.n_cells)
        return Clusters(to_leading @ leading.mean, to_leading @ leading.matrix, leading.centres)

    def _layout(self, clusters: Clusters, features: np.ndarray) -> CellLayout:
        """From the `features` of the subsample, (m, K)."""
        counts = self.subsample.counts
        cells = clusters.cells(features)
        sizes = np.bincount(cells, counts, len(clusters.centres))
        changes = features[:, : len(self.monomials)] - 1  # of sqrt r from the SM
        mean_squares = counts @ changes**2 / counts.sum()
        in_cells = cell_sums(cells, len(sizes), counts[:, None] * changes) / np.where(sizes > 0, sizes, 1)[:, None]
        is_background = np.all(in_cells**2 <= _BACKGROUND * mean_squares, axis=1)
        return CellLayout(clusters.centres, sizes, is_background)

    def _ratio_samples(self, weights: np.ndarray) -> list[RatioSample]:
        """The subsample under each ratio, and the total rate of the `weights`, (n, T), as one bin."""
        counts = self.subsample.counts
        rate = weights.sum(axis=0) / weights[:, 0].sum()
        samples = [RatioSample(counts, ratio[self.subsample.rows]) for ratio in self.ratios.values()]
        return [*samples, RatioSample(counts.sum()[None], rate[None])]

    def _centred_responses(self) -> np.ndarray:
        """d log sigma / d nu of each event for k nuisances, (k, n), less that of the total rate."""
        n_events = len(self.sample.sm)
        if not self.observables:
            return np.empty((0, n_events))
        blocks = row_blocks(n_events, len(self.observables))
        responses = np.vstack([self.channel.responses(self.sample.seen, rows) for rows in blocks]).T
        counts = self.subsample.counts
        return responses - (responses[:, self.subsample.rows] @ counts / counts.sum())[:, None]

    def _number_of_cells(self, n_measured_nuisances: float) -> int:
        wanted = _CELLS_PER_PARAMETER * (1 + len(self.target.basis) + 2 * n_measured_nuisances)
        affordable = _MOST_CELLS_WITH_KEY_POINTS if len(self.target.key_points) else _MOST_CELLS
        twice_the_possible_bins = 2 * len(self.channel.sm) / LEAST_SIMULATED + 1
        return int(min(wanted, affordable, twice_the_possible_bins))

    def _products(self, weights: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """From the terms of the weights, (n, T), and their relative shifts at one error of each nuisance, (n, k)."""

        caps = _largest_ordinary_change(weights, self.monomials)

        def in_block(rows: slice) -> np.ndarray:
            sm = weights[rows, :1]
            changes = np.clip(weights[rows, 1:] @ self.monomials[:, 1:].T, -caps, caps)
            w = self.counts_per_weight * np.hstack([sm, sm + changes, sm * (1 + shifts[rows])])
            return np.hstack([w, w * w[:, :1], w * w])

        return by_blocks(in_block, len(weights), 3 * (1 + len(self.importance)))


def _largest_ordinary_change(weights: np.ndarray, monomials: np.ndarray) -> np.ndarray:
    """The largest |w(c) - w(0)| but for a few, (K,), from the terms of `weights`, (n, T), and `monomials`, (K, T)."""
    largest = np.zeros((len(monomials), _OUTLIERS + 1))
    for rows in row_blocks(*weights.shape):
        changes = np.hstack([largest, np.abs(monomials[:, 1:] @ weights[rows, 1:].T)])
        largest = np.partition(changes, -_OUTLIERS - 1, axis=1)[:, -_OUTLIERS - 1 :]
    return np.asarray(largest.min(axis=1))
