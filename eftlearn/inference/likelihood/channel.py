"""The simulated events of one channel, as its cuts and its maps of the coefficients leave them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import gather, row_blocks
from eftlearn.inference.likelihood.target import Target
from eftlearn.inference.linear_map import LinearMap
from eftlearn.inference.nuisances import Normalisation, Nuisance, Shape
from eftlearn.inference.records import Data
from eftlearn.inference.simulation import Simulation
from eftlearn.inference.validity import EnergyCut

_MOST_RESPONSES = 16  # a few hundred bins leave fewer than two for each of that many directions


@dataclass(frozen=True, eq=False)
class Channel:
    """One selection of events.

    Attributes:
        events: The n simulated events that make the predictions.
        seen: What an experiment would see of each, which is all that its bin may depend on.
        binning_sample: Other simulated events, on which the bins are chosen. Without them `events` serve for that too.
        edges: Fixed bins by observable, in place of learned ones.
        cuts: Upper cuts on an energy, and clippings.
        maps: From the events' coefficients to other parameters, one after the other.
    """

    events: Simulation
    seen: Data
    binning_sample: "Channel | None" = None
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

    @property
    def has_eft(self) -> bool:
        return bool(self.with_eft_terms.any())

    @cached_property
    def with_eft_terms(self) -> np.ndarray:
        """Which simulated events have a weight that depends on a coefficient, before the cuts, (n,)."""
        weights = self.events.weights
        return np.concatenate([weights[rows, 1:].any(axis=1) for rows in row_blocks(*weights.shape)])

    @cached_property
    def keeps_eft(self) -> np.ndarray:
        """Which simulated events keep their EFT terms, (n,): those that are neither cut nor clipped."""
        return _passing_all(self.cuts, self.seen)

    @cached_property
    def sm(self) -> np.ndarray:
        """The SM weights after the cuts, (n,)."""
        sm = self.events.weights[:, 0]
        return np.where(self.selected(self.seen), sm, 0) if self.cuts else sm

    @cached_property
    def response_mixing(self) -> np.ndarray | None:
        """With many learned responses, what takes them to their leading combinations, (K, k).

        Those are the combinations of nuisances that the data measure best. The bins could resolve no more of them.
        """
        names = list(self.seen.observables)
        if self.edges or len(names) <= _MOST_RESPONSES:
            return None
        sample = self.binning_sample or self
        sizes = np.abs(sample.sm) / np.abs(sample.sm).sum()
        mean = np.array([sizes @ sample.seen.observables[name] for name in names])
        covariance = np.zeros((len(names), len(names)))
        for rows in row_blocks(len(sizes), len(names)):
            centred = np.column_stack([sample.seen.observables[name][rows] for name in names]) - mean
            covariance += centred.T @ (sizes[rows, None] * centred)
        return np.linalg.eigh(covariance).eigenvectors[:, -_MOST_RESPONSES:]

    def responses(self, events: Data, rows: slice) -> np.ndarray:
        """The learned responses of some `rows` of any events, (m, k), or else their leading combinations."""
        columns = [events.observables[name][rows] for name in self.seen.observables]
        responses = np.array(columns).reshape(len(columns), len(events.ratio[rows])).T
        return responses if self.response_mixing is None else responses @ self.response_mixing

    def selected(self, events: Data) -> np.ndarray:
        """Which of some simulated or observed events pass the cuts, (m,). A clipping drops none."""
        return _passing_all([cut for cut in self.cuts if not cut.clipping], events)

    def with_cut(self, cut: EnergyCut) -> "Channel":
        binning_sample = self.binning_sample.with_cut(cut) if self.binning_sample else None
        return replace(self, cuts=(*self.cuts, cut), binning_sample=binning_sample)

    def without_systematics(self) -> "Channel":
        """Without the nuisances, and without the learned responses to them."""
        responses = {nuisance.name for nuisance in self.events.nuisances} - set(self.edges)
        observables = {name: x for name, x in self.seen.observables.items() if name not in responses}
        return replace(self, events=self.events.changed(nuisances=()), seen=replace(self.seen, observables=observables))

    def on_binning_sample(self) -> "Channel":
        """This channel as the binning sample would predict it.

        That sample has no variations and no processes, so a nuisance acts through its learned response. One without a
        response is left out, unless it scales every process.
        """
        sample = self.binning_sample
        if sample is None:
            return self
        responses = {name: x for name, x in sample.seen.observables.items() if name in self.seen.observables}
        nuisances: dict[str, Nuisance] = {}
        for nuisance in self.events.nuisances:
            if isinstance(nuisance, Normalisation) and nuisance.process is None and nuisance.where is None:
                nuisances[nuisance.name] = nuisance
            elif nuisance.name in responses:  # under another name, since it is constrained even if the original is free
                name = f"response to {nuisance.name}"
                nuisances[name] = Shape(name, 1 + responses[nuisance.name])
        luminosity = sample.events.luminosity * self.events.n_expected / sample.events.n_expected
        events = sample.events.changed(luminosity=luminosity, nuisances=list(nuisances.values()))
        return replace(self, events=events, seen=replace(sample.seen, observables=responses), binning_sample=None)

    def unmapped(self, target: Target) -> Target:
        """The target with its axes in the events' own coefficients."""
        axes = target.axes
        for linear_map in reversed(self.maps):
            axes = {name: linear_map.point(axis) for name, axis in axes.items()}
        return replace(target, axes=axes)

    def weights(self, target: Target) -> np.ndarray:
        """The terms of the weights, (n, T), after the cuts, for an `unmapped` target."""
        return self.weights_after_cuts(target, self.events.weights, self.seen)

    def weights_after_cuts(self, target: Target, weights: np.ndarray, seen: Data) -> np.ndarray:
        """The same for any events with these `weights`, (m, T), such as shifted ones."""
        terms = target.terms(self.events.basis, weights)
        if self.cuts:
            terms = gather(terms, scale=_passing_all(self.cuts, seen)[:, None])
            terms[:, 0] = np.where(self.selected(seen), weights[:, 0], 0)
        return terms

    def histograms(self, target: Target) -> list[str]:
        """The coefficient whose histogram of one observable can serve an `unmapped` target, if there is one."""
        involved = [name for axis in target.axes.values() for name in axis]
        if len(target.axes) == len(involved) == 1 and involved[0] in self.seen.histograms:
            return involved
        return []


def _passing_all(cuts: Sequence[EnergyCut], events: Data) -> np.ndarray:
    passing = np.ones(len(events.ratio), bool)
    for cut in cuts:
        passing &= cut.passes(events)
    return passing
