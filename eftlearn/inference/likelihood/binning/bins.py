"""Rules that put any event, simulated or observed, in a bin by what is seen of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import gather
from eftlearn.errors import EftlearnError
from eftlearn.inference.arrays import chunks
from eftlearn.inference.likelihood.binning.clusters import Clusters
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.target import Target
from eftlearn.inference.records import Data

_CACHED_ROWS = 8192  # their features stay in the processor's cache


@dataclass(frozen=True, eq=False)
class RatioSource:
    """A ratio in the coefficients of a `target`.

    Attributes:
        basis: The coefficients of the learned ratio.
        histogram: A coefficient whose histogram of one observable stands in for the learned ratio.
    """

    target: Target
    basis: Basis
    histogram: str | None = None

    @property
    def own_basis(self) -> Basis:
        """The coefficients in which events give this ratio."""
        return self.basis if self.histogram is None else Basis([self.histogram])

    def terms(self, events: Data) -> np.ndarray:
        """The ratio of each event, (n, T)."""
        own = events.ratio if self.histogram is None else _column(events.histograms, self.histogram, "histograms")
        return self.target.terms(self.own_basis, own)


@dataclass(frozen=True, eq=False)
class PatchedRatio(RatioSource):
    """The learned ratio, with the terms c and c^2 of one coefficient from a `patch`, which is a ratio in that alone."""

    patch: RatioSource = field(kw_only=True)

    def terms(self, events: Data) -> np.ndarray:
        terms = gather(super().terms(events))
        (name,) = self.patch.target.axes
        terms[:, self.target.basis.axis(name)] = self.patch.terms(events)
        return terms


@dataclass(frozen=True, eq=False)
class Features:
    """What events are clustered by: sqrt r at K points with these `monomials`, (K, T), and then some `observables`."""

    source: RatioSource
    monomials: np.ndarray
    observables: list[str]

    def of(self, events: Data, ratio: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """The features of some `rows` of the events, given the terms of the `ratio` of all, (n, T)."""
        at_points = np.sqrt(np.maximum(ratio[rows] @ self.monomials.T, 0))
        columns = [_column(events.observables, name, "observables")[rows] for name in self.observables]
        return np.column_stack([at_points, *columns])


@dataclass(frozen=True, eq=False)
class ClusterCells:
    """An event's cell is the cluster that is nearest to its features."""

    features: Features
    clusters: Clusters

    @property
    def centres(self) -> np.ndarray:
        return self.clusters.centres

    def __call__(self, events: Data) -> np.ndarray:
        ratio = self.features.source.terms(events)
        cells = np.empty(len(ratio), np.intp)
        for rows in chunks(len(cells), _CACHED_ROWS):
            cells[rows] = self.clusters.cells(self.features.of(events, ratio, rows))
        return cells


@dataclass(frozen=True, eq=False)
class GridCells:
    """An event's cell is its place among the `edges` of each observable. The outer cells take the overflow."""

    edges: Mapping[str, Sequence[float]]

    @property
    def shape(self) -> list[int]:
        return [len(edges) - 1 for edges in self.edges.values()]

    @property
    def centres(self) -> np.ndarray:
        """The position of each of the C cells along each of the k axes, (C, k)."""
        return np.indices(self.shape).reshape(len(self.edges), -1).T

    def __call__(self, events: Data) -> np.ndarray:
        positions = [
            np.digitize(_column(events.observables, name, "observables"), edges[1:-1])
            for name, edges in self.edges.items()
        ]
        return np.asarray(np.ravel_multi_index(positions, self.shape))


class OneCell:
    """All events are counted together."""

    centres = np.empty(0)

    def __call__(self, events: Data) -> np.ndarray:
        return np.zeros(len(events.ratio), int)


@dataclass(frozen=True, eq=False)
class Bins:
    """The bins of a `channel`: `cells` gives each event's cell, and `labels`, (C,), the bin of each cell."""

    channel: Channel
    cells: ClusterCells | GridCells | OneCell
    labels: np.ndarray

    @property
    def size(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def centres(self) -> np.ndarray:
        return self.cells.centres

    @property
    def kind(self) -> str:
        """`learned`, `histogram`, `rate` or `fixed`."""
        if self.size == 1:
            return "rate"
        if isinstance(self.cells, ClusterCells):
            return "learned" if self.cells.features.source.histogram is None else "histogram"
        return "fixed"

    @property
    def edges(self) -> dict[str, list[float]]:
        """Those of fixed bins in one observable, after thin ones are merged. Other bins have none."""
        if not isinstance(self.cells, GridCells) or len(self.cells.edges) != 1 or np.any(np.diff(self.labels) < 0):
            return {}
        between_bins = np.diff(self.labels, prepend=-1, append=-1) != 0
        return {name: np.array(edges, float)[between_bins].tolist() for name, edges in self.cells.edges.items()}

    def counts(self, data: Data) -> np.ndarray:
        """The events that pass the channel's cuts in each bin, (B,)."""
        if not len(data.ratio):
            return np.zeros(self.size)
        counts = np.where(self.channel.selected(data), 1.0 if data.counts is None else data.counts, 0)
        return np.bincount(self.labels[self.cells(data)], counts, self.size)


@dataclass(frozen=True, eq=False)
class Placement:
    """Some `bins`, and the `cells` in which the simulated events of their channel lie, (n,)."""

    bins: Bins
    cells: np.ndarray

    @classmethod
    def of(cls, bins: Bins) -> "Placement":
        return cls(bins, bins.cells(bins.channel.seen))

    @property
    def event_bins(self) -> np.ndarray:
        """The bin of each simulated event, (n,)."""
        return self.bins.labels[self.cells]


def _column(columns: Mapping[str, np.ndarray], name: str, group: str) -> np.ndarray:
    if name not in columns:
        raise EftlearnError(f"The bins use {name!r}, which these events lack. Give it as in Data({group}=...).")
    return columns[name]
