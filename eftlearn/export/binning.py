"""The joint bins of one channel as a function of the observables alone, in torch so that ONNX can hold it too.

An event's features are sqrt r(x; c) at some points c, and its learned response to each nuisance. They are projected,
and the nearest centre is the event's cell. With fixed edges the cell is that of the grid. Each cell belongs to a bin.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import linear

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.records import Learned, Region
from eftlearn.evaluation.systematics import Responses
from eftlearn.events.fingerprints import deal_into_folds, fingerprints
from eftlearn.events.sample import EventSample
from eftlearn.export.inputs import InputRanges
from eftlearn.inference.likelihood.binning.bins import Bins, ClusterCells
from eftlearn.inference.records import Data
from eftlearn.inference.validity import EnergyCut
from eftlearn.models.features import as_columns
from eftlearn.models.folds import fold_models
from eftlearn.models.ratio import RatioModel

NO_BIN = -1
_CHUNK = 16_384
_NO_RANGES = (
    "These bins were saved without the ranges of their inputs, so observables in a wrong unit will go unnoticed. "
    "Evaluate the run again to add them."
)


class UpperCut(NamedTuple):
    """Events in which an `energy`, an expression in the observables `columns`, is above `upper` have no bin."""

    energy: str
    upper: float
    columns: list[str]

    def passes(self, observables: Mapping[str, np.ndarray], n_events: int) -> np.ndarray:
        missing = [name for name in self.columns if name not in observables]
        if missing:
            raise EftlearnError(f"The bins have a cut on {self.energy}, but the events lack {missing[0]}. Give it too.")
        events = Data(np.empty((n_events, 0)), spectators={name: observables[name] for name in self.columns})
        return EnergyCut(self.energy, self.upper).passes(events)


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins of a channel. A cross-fitted model has K folds, each of which places events by networks of its own.

    Attributes:
        kind: `learned`, `histogram`, `fixed` or `rate`.
        events: What the channel's events say of themselves, such as their `selection`.
        axes: The observable of each fixed axis, or that of each fold's histogram.
        arrays: `labels`, the bin of each cell, and what the kind needs of these:
            `edges_k`, the inner edges of each of the `axes`, and `terms_k`, the ratio in each bin of a histogram;
            `probes`, which takes the ratio's terms to r at the points;
            `responses` and `sizes`, the terms of a model of the nuisances that are features, and their factors;
            `mean`, `matrix` and `centres`;
            `known` and `folds`, the sorted fingerprints of a cross-fitted run's events, and the fold of each.
        model: That of the ratio. A control region has none.
        responses: Each fold's model of the nuisances.
        dealt_in_turn: Whether new events go to the folds by their position, as in files of format version 1.
        ranges: Those of the `inputs`, which files before format version 3 lack.
        cut: For the validity of the EFT.
    """

    kind: str
    n_folds: int
    events: dict[str, Any]
    axes: list[str]
    arrays: dict[str, np.ndarray]
    model: RatioModel | None = None
    responses: list[RatioModel] = field(default_factory=list)
    dealt_in_turn: bool = False
    ranges: InputRanges | None = None
    cut: UpperCut | None = None

    @classmethod
    def of(cls, bins: Bins, region: Region, cut: UpperCut | None = None) -> "Binning":
        """The `bins` that a likelihood has chosen for the region's events."""
        binning = cls._of_cells(bins, region)
        return replace(binning, ranges=InputRanges.of(region.events, binning.inputs), cut=cut)

    @classmethod
    def _of_cells(cls, bins: Bins, region: Region) -> "Binning":
        learned = region.learned
        labels = {"labels": bins.labels.astype(np.int64)}
        if learned is None:
            edges = bins.channel.edges
            inner = {f"edges_{k}": np.array(values[1:-1], dtype=float) for k, values in enumerate(edges.values())}
            events = {key: value for key, value in region.events.metadata.items() if key in ("selection", "files")}
            return cls("fixed", 1, events, list(edges), labels | inner)
        rate = cls("rate", 1, learned.model.metadata.get("events", {}), [], labels, learned.model)
        if bins.size == 1 or not isinstance(bins.cells, ClusterCells):
            return rate
        return replace(rate, kind=bins.kind)._with_clusters(bins.cells, learned, region.events)

    def _with_clusters(self, cells: ClusterCells, learned: Learned, events: EventSample) -> "Binning":
        """With all that finds an event's cell. The run's own `events` keep their folds."""
        arrays = self.arrays | _cluster_arrays(cells, learned)
        coefficient = cells.features.source.histogram
        histograms = [scorer.histograms[coefficient] for scorer in learned.scorers] if coefficient else []
        for fold, histogram in enumerate(histograms):
            arrays[f"edges_{fold}"] = histogram.edges[1:-1]
            arrays[f"terms_{fold}"] = histogram.terms
        nuisances = cells.features.observables
        responses = [cast(Responses, scorer.responses) for scorer in learned.scorers] if nuisances else []
        if responses:
            arrays |= _response_arrays(responses[0], nuisances)
        if len(learned.scorers) > 1:
            arrays |= _fold_arrays(events, learned)
        return replace(
            self,
            n_folds=len(learned.scorers),
            axes=[histogram.observable for histogram in histograms],
            arrays=arrays,
            responses=[response.model for response in responses],
        )

    @property
    def size(self) -> int:
        """The number of bins."""
        return int(self.arrays["labels"].max()) + 1

    @property
    def observables(self) -> tuple[str, ...]:
        """The `inputs`, and then any others that the cut needs."""
        return tuple(dict.fromkeys([*self.inputs, *(self.cut.columns if self.cut else ())]))

    @property
    def inputs(self) -> tuple[str, ...]:
        """The observables of the model, and then any others that place an event."""
        models = [self.model, *self.responses] if self.model else []
        return tuple(dict.fromkeys([*(name for model in models for name in model.observables), *self.axes]))

    def folds(self, observables: Mapping[str, np.ndarray], first: int = 0) -> np.ndarray:
        """The fold of each event, (n,), after `first` earlier ones.

        An event of the run goes to the fold that was not trained on it. Others are dealt out as data are.
        """
        n = len(observables[self.inputs[0]])
        if self.n_folds == 1 or self.model is None or n == 0:
            return np.zeros(n, int)
        if self.dealt_in_turn:
            dealt = (first + np.arange(n)) % self.n_folds
        else:
            dealt = deal_into_folds(observables, self.model.observables, self.n_folds)
        known = self.arrays["known"]
        if not len(known):
            return dealt
        prints = fingerprints(observables, self.model.observables)
        places = np.searchsorted(known, prints) % len(known)
        return np.where(known[places] == prints, self.arrays["folds"][places], dealt)

    def __call__(self, observables: Mapping[str, np.ndarray], folds: np.ndarray | None = None) -> np.ndarray:
        """The bin of each event, (n,), counted from 0. By default the events are in their `folds`.

        It is -1 for an event that fails the cut, and for one that lies far outside the simulated events.
        """
        columns = as_columns(observables, self.inputs)
        arrays = {name: x.numpy() for name, x in columns.items()}
        folds = self.folds(arrays) if folds is None else np.asarray(folds) % self.n_folds
        has_bin = self._accepts(arrays, len(folds))
        if self.cut:
            has_bin &= self.cut.passes(observables, len(folds))
        found = np.full(len(folds), NO_BIN, np.int64)
        for fold in range(self.n_folds):
            own = np.flatnonzero(has_bin & (folds == fold))
            for start in range(0, len(own), _CHUNK):
                rows = own[start : start + _CHUNK]
                found[rows] = self._place(fold, {name: x[rows] for name, x in columns.items()})
        return found

    def in_fold(self, fold: int, columns: Mapping[str, Tensor], terms_of: Callable[[RatioModel], Tensor]) -> Tensor:
        """The bins, (n,), by one fold. `terms_of` gives a model's terms, (n, T), for these events."""
        if self.kind == "fixed":
            cells = self._grid_cells(columns)
        elif self.kind == "rate":
            cells = _first_cell(columns)
        else:
            cells = self._nearest_centres(self._features(fold, columns, terms_of))
        return self._tensor("labels")[cells]

    def _accepts(self, observables: Mapping[str, np.ndarray], n_events: int) -> np.ndarray:
        if self.ranges is None:
            warnings.warn(_NO_RANGES, EftlearnWarning, stacklevel=3)
            return np.ones(n_events, bool)
        return self.ranges.accepts(observables, n_events)

    def _grid_cells(self, columns: Mapping[str, Tensor]) -> Tensor:
        cells = _first_cell(columns)
        for axis in range(len(self.axes)):
            n_inner_edges = len(self.arrays[f"edges_{axis}"])
            if n_inner_edges:
                cells = cells * (n_inner_edges + 1) + self._position(axis, columns)
        return cells

    def _features(self, fold: int, columns: Mapping[str, Tensor], terms_of: Callable[[RatioModel], Tensor]) -> Tensor:
        """sqrt r at the points, and then the responses, (n, K)."""
        # Not `@` or `[...]`: older ONNX runtimes fuse their transposes with the products, and then fail.
        if self.kind == "learned":
            terms = terms_of(fold_models(cast(RatioModel, self.model), self.n_folds)[fold])
        else:
            terms = self._tensor(f"terms_{fold}").index_select(0, self._position(fold, columns))
        features = [linear(terms, self._tensor("probes").T).clamp_min(0).sqrt()]
        if self.responses:
            features.append(terms_of(self.responses[fold])[:, self._tensor("responses")] * self._tensor("sizes"))
        return torch.cat(features, dim=1)

    def _nearest_centres(self, features: Tensor) -> Tensor:
        x = linear(features - self._tensor("mean"), self._tensor("matrix").T)
        centres = self._tensor("centres")
        return linear(x, centres, -(centres * centres).sum(dim=1) / 2).argmax(dim=1)

    def _position(self, axis: int, columns: Mapping[str, Tensor]) -> Tensor:
        """Each event's place, (n,), among the edges of one of the `axes`."""
        return (columns[self.axes[axis]][:, None] >= self._tensor(f"edges_{axis}")).sum(dim=1)

    def _tensor(self, name: str) -> Tensor:
        return torch.tensor(self.arrays[name])

    def _place(self, fold: int, columns: Mapping[str, Tensor]) -> np.ndarray:
        observables = {name: x.numpy() for name, x in columns.items()}
        return self.in_fold(fold, columns, lambda model: torch.from_numpy(model.terms(observables))).numpy()


def _first_cell(columns: Mapping[str, Tensor]) -> Tensor:
    return torch.zeros_like(next(iter(columns.values())), dtype=torch.int64)


def _cluster_arrays(cells: ClusterCells, learned: Learned) -> dict[str, np.ndarray]:
    source = cells.features.source
    basis = source.own_basis
    probes = source.target.terms(basis, np.eye(basis.n_terms)) @ cells.features.monomials.T
    if source.histogram is None and learned.to_parameters is not None:
        probes = learned.to_parameters @ probes
    return {"probes": probes, "mean": cells.clusters.mean, "matrix": cells.clusters.matrix, "centres": cells.centres}


def _response_arrays(responses: Responses, nuisances: list[str]) -> dict[str, np.ndarray]:
    return {
        "responses": np.array([responses.model.basis.term(name) for name in nuisances]),
        "sizes": np.array([responses.sizes.get(name, 1.0) for name in nuisances]),
    }


def _fold_arrays(events: EventSample, learned: Learned) -> dict[str, np.ndarray]:
    """The fingerprints that belong to one event alone, and the fold of each."""
    folds = np.empty(len(events), np.int16)
    for fold, rows in enumerate(learned.rows):
        folds[rows] = fold
    prints = np.unique_all(fingerprints(events.observables, learned.model.observables))
    single = prints.counts == 1
    return {"known": prints.values[single], "folds": folds[prints.indices[single]]}
