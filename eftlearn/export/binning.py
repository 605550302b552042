"""The joint bins of one channel as a function of the observables alone, in torch so that ONNX can hold it too.

An event's features are sqrt r(x; c) at some points c, and its learned response to each nuisance. They are projected,
and the nearest centre is the event's cell. With fixed edges the cell is that of the grid. Each cell belongs to a bin.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import linear

from eftlearn.common.polynomial import Basis
from eftlearn.evaluation.records import Region
from eftlearn.evaluation.systematics import Responses
from eftlearn.events.sample import EventSample
from eftlearn.inference.likelihood.channel import Bins
from eftlearn.models.features import as_columns
from eftlearn.models.folds import fold_models
from eftlearn.models.ratio import RatioModel
from eftlearn.training.trace import fingerprints

_CHUNK = 16_384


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
    """

    kind: str
    n_folds: int
    events: dict[str, Any]
    axes: list[str]
    arrays: dict[str, np.ndarray]
    model: RatioModel | None = None
    responses: list[RatioModel] = field(default_factory=list)

    @classmethod
    def of(cls, bins: Bins, region: Region) -> "Binning":
        """The `bins` that a likelihood has chosen for the region's events."""
        learned, arrays = region.learned, {"labels": bins.labels.astype(np.int64)}
        if learned is None:
            edges = bins.channel.edges
            arrays |= {f"edges_{k}": np.array(values[1:-1], dtype=float) for k, values in enumerate(edges.values())}
            events = {key: region.events.metadata[key] for key in ("selection",) if key in region.events.metadata}
            return cls("fixed", 1, events, list(edges), arrays)
        model, scorers, events = learned.model, learned.scorers, learned.model.metadata.get("events", {})
        if bins.kind == "rate":
            return cls("rate", 1, events, [], arrays, model)

        kind, axes, basis = bins.kind, [], bins.channel.events.basis
        if kind == "histogram":
            histograms = [scorer.histograms[bins.source] for scorer in scorers]
            axes, basis = [one.observable for one in histograms], Basis([bins.source])
            for k, one in enumerate(histograms):
                arrays |= {f"edges_{k}": one.edges[1:-1], f"terms_{k}": one.terms}
        probes = bins.target.terms(basis, np.eye(basis.n_terms)) @ bins.monomials.T
        if kind == "learned" and learned.to_parameters is not None:
            probes = learned.to_parameters @ probes
        arrays |= {"probes": probes, "mean": np.asarray(bins.mean), "matrix": bins.matrix, "centres": bins.centres}
        responses = [cast(Responses, scorer.responses) for scorer in scorers if bins.responses]
        if responses:
            arrays["responses"] = np.array([responses[0].model.basis.term(name) for name in bins.responses])
            arrays["sizes"] = np.array([responses[0].sizes.get(name, 1.0) for name in bins.responses])
        if len(scorers) > 1:
            folds = np.empty(len(region.events), np.int16)
            for k, rows in enumerate(learned.rows):
                folds[rows] = k
            prints = fingerprints(region.events, model.observables)
            known, first, counts = np.unique(prints, return_index=True, return_counts=True)
            arrays |= {"known": known[counts == 1], "folds": folds[first[counts == 1]]}
        return cls(kind, len(scorers), events, axes, arrays, model, [one.model for one in responses])

    @property
    def size(self) -> int:
        """The number of bins."""
        return int(self.arrays["labels"].max()) + 1

    @property
    def observables(self) -> tuple[str, ...]:
        """Those of the model, and then any others that the bins need."""
        models = [self.model, *self.responses] if self.model else []
        return tuple(dict.fromkeys([*(name for model in models for name in model.observables), *self.axes]))

    def folds(self, observables: Mapping[str, np.ndarray], first: int = 0) -> np.ndarray:
        """The fold of each event, (n,), after `first` earlier ones.

        An event of the run goes to the fold that was not trained on it. Others are dealt out in turn, as data are.
        """
        n, known = len(observables[self.observables[0]]), self.arrays.get("known", ())
        dealt = (first + np.arange(n)) % self.n_folds
        if not (n and len(known) and self.model):
            return dealt
        columns = {name: np.asarray(observables[name]) for name in self.model.observables}
        prints = fingerprints(EventSample(columns, np.ones((n, 1)), ()), list(columns))
        places = np.searchsorted(known, prints) % len(known)
        return np.where(self.arrays["known"][places] == prints, self.arrays["folds"][places], dealt)

    def __call__(self, observables: Mapping[str, np.ndarray], folds: np.ndarray | None = None) -> np.ndarray:
        """The bin of each event, (n,), counted from 0. By default the events are in their `folds`."""
        columns = as_columns(observables, self.observables)
        folds = self.folds({name: x.numpy() for name, x in columns.items()}) if folds is None else folds
        found = np.empty(len(folds), np.int64)
        for fold in range(self.n_folds):
            own = np.flatnonzero(folds == fold)
            for start in range(0, len(own), _CHUNK):
                rows = own[start : start + _CHUNK]
                found[rows] = self._place(fold, {name: x[rows] for name, x in columns.items()})
        return found

    def in_fold(self, fold: int, columns: Mapping[str, Tensor], terms_of: Callable[[RatioModel], Tensor]) -> Tensor:
        """The bins, (n,), by one fold. `terms_of` gives a model's terms, (n, T), for these events."""

        def array(name: str) -> Tensor:
            return torch.tensor(self.arrays[name])

        def index(axis: int) -> Tensor:
            return (columns[self.axes[axis]][:, None] >= array(f"edges_{axis}")).sum(dim=1)

        cells = torch.zeros_like(next(iter(columns.values())), dtype=torch.int64)
        if self.kind == "fixed":
            for axis in range(len(self.axes)):
                if n_edges := len(self.arrays[f"edges_{axis}"]):
                    cells = cells * (n_edges + 1) + index(axis)
        elif self.kind != "rate" and self.model:
            model = fold_models(self.model, self.n_folds)[fold]
            # Not `@` or `[...]`: older ONNX runtimes fuse their transposes with the products, and then fail.
            terms = terms_of(model) if self.kind == "learned" else array(f"terms_{fold}").index_select(0, index(fold))
            features = [linear(terms, array("probes").T).clamp_min(0).sqrt()]
            if self.responses:
                features.append(terms_of(self.responses[fold])[:, array("responses")] * array("sizes"))
            x, centres = linear(torch.cat(features, dim=1) - array("mean"), array("matrix").T), array("centres")
            cells = linear(x, centres, -(centres * centres).sum(dim=1) / 2).argmax(dim=1)
        return array("labels")[cells]

    def _place(self, fold: int, columns: Mapping[str, Tensor]) -> np.ndarray:
        plain = {name: x.numpy() for name, x in columns.items()}
        return self.in_fold(fold, columns, lambda model: torch.from_numpy(model.terms(plain))).numpy()
