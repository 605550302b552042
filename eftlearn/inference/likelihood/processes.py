"""The templates of a channel's processes: their yields in given bins, their variations, and their noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import allocate
from eftlearn.inference.likelihood.binning.clusters import cell_sums
from eftlearn.inference.likelihood.binning.probes import rough_reach
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.filling import sums_and_roots
from eftlearn.inference.likelihood.noise import smoothed
from eftlearn.inference.likelihood.target import Target
from eftlearn.inference.likelihood.templates import Process
from eftlearn.inference.nuisances import Normalisation, Shape
from eftlearn.inference.simulation import Simulation

_ONLY_RATE = 1e-9  # a template whose shape is this small a part of it differs from the rate by rounding
_MIRRORED = 1e-12  # an even part below this is the rounding of a mirrored variation
_SAME_DIRECTION = 0.03  # unit shapes that differ by less than this span one direction, not two


def fill_processes(
    channel: Channel, target: Target, labels: np.ndarray, first_bin: int, nuisances: list[str]
) -> list[Process]:
    """The templates of each process.

    Args:
        labels: The bin of each simulated event, (n,).
        first_bin: Where the channel's bins begin among those of all channels.
        nuisances: Those of all channels, which follow the coefficients in theta.
    """
    filler = _Filler(channel, target, labels)
    places = {name: place for place, name in enumerate(nuisances, len(target.basis))}
    bins = slice(first_bin, first_bin + filler.n_bins)
    return [_process(part, filler, bins, places) for part in _parts(channel.events)]


class _Part(NamedTuple):
    """The events of a `process`, marked in `members`, (n,), on which the same `normalisations` act."""

    process: str
    members: np.ndarray
    normalisations: tuple[Normalisation, ...]

    @property
    def name(self) -> str:
        return " ".join([self.process, *(one.name for one in self.normalisations if one.where is not None)])

    def under(self, normalisation: Normalisation) -> list["_Part"]:
        """Itself with one more normalisation, or two parts if that acts on only some of its events."""
        more = (*self.normalisations, normalisation)
        if normalisation.where is None:
            return [self._replace(normalisations=more)]
        inside = _Part(self.process, self.members & normalisation.where, more)
        outside = self._replace(members=self.members & ~normalisation.where)
        return [part for part in (inside, outside) if part.members.any()]


def _parts(events: Simulation) -> Iterator[_Part]:
    """Each process, or its parts."""
    for process, members in events.processes.items():
        parts = [_Part(process, members, ())]
        for nuisance in events.nuisances:
            if isinstance(nuisance, Normalisation) and nuisance.process in (None, process):
                parts = [piece for part in parts for piece in part.under(nuisance)]
        yield from parts


class _Filler:
    """A channel's n events in their B bins, with the terms of the `total` yields, (B, T)."""

    def __init__(self, channel: Channel, target: Target, labels: np.ndarray) -> None:
        self.channel = channel
        self.basis = target.basis
        self.labels = labels
        self.n_bins = int(labels.max()) + 1
        self.weights = channel.weights(channel.unmapped(target))
        self.total = channel.events.counts_per_pb * cell_sums(labels, self.n_bins, self.weights)
        self.rng = np.random.default_rng(0)

    def templates(self, shapes: list[Shape], members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `terms` and the `noise` of the `Process` whose events are marked in `members`, (n,)."""
        events = self.channel.events
        factors = _odd_and_even_factors(shapes, len(members))
        sums, roots = sums_and_roots(self.weights, factors, self.labels, members, self.rng)
        terms = events.counts_per_pb * sums
        noise = events.counts_per_pb * roots
        noise[:, 1:] *= np.sqrt(events.noise_factor)  # the first row holds the SM's noise, which no training affects

        counts = events.counts_per_pb * self.weights[:, 0] * members
        for row, shape in enumerate([*shapes, *shapes], 1):
            shift = terms[row, :, 0]
            if shift.any():
                shift[:] = self._smoothed_shift(shift, terms[0, :, 0], shape.name, counts, factors[row])
        return terms, noise

    def _smoothed_shift(
        self, shift: np.ndarray, nominal: np.ndarray, nuisance: str, counts: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        """A `shift` of the `nominal` SM yields, each (B,), less its noise. It sums `counts` * `factors`, each (n,)."""
        mean_factor = np.divide(shift, nominal, out=np.zeros(self.n_bins), where=nominal != 0)
        variance = np.bincount(self.labels, (counts * (factors - mean_factor[self.labels])) ** 2, self.n_bins)
        response = self.channel.seen.observables.get(nuisance, 1.0)
        learned_shift = np.bincount(self.labels, counts * response, self.n_bins)
        kept_whole = signal_like_directions(self.basis, self.total, [nominal, learned_shift])
        poisson_error = np.sqrt(self.total[:, 0])
        return poisson_error * smoothed(shift / poisson_error, variance / poisson_error**2, kept_whole)


def _process(part: _Part, filler: _Filler, bins: slice, places: dict[str, int]) -> Process:
    """`places` has the position in theta of each nuisance."""
    shapes = [shape for shape in filler.channel.events.shapes if shape.acts_on(part.process, part.members)]
    terms, noise = filler.templates(shapes, part.members)
    log_sizes, log_bends = np.zeros((2, len(filler.basis) + len(places)))
    for normalisation in part.normalisations:
        log_sizes[places[normalisation.name]] = normalisation.log_size
        log_bends[places[normalisation.name]] = normalisation.log_bend
    return Process(
        name=part.name,
        bins=bins,
        terms=terms,
        shapes=np.array([places[shape.name] for shape in shapes], dtype=int),
        log_sizes=log_sizes,
        log_bends=log_bends,
        noise=noise,
        part_of=None if part.name == part.process else part.process,
    )


def signal_like_directions(basis: Basis, yields: np.ndarray, more: list[np.ndarray]) -> np.ndarray:
    """Orthonormal columns, (B, k), in units of the Poisson errors, along which a variation could pass for a signal.

    They span the rate, each coefficient's terms in `yields`, (B, T), and `more` templates, each (B,).
    """
    sm = yields[:, :1]
    poisson_error = np.sqrt(sm)
    groups = [template[:, None] / poisson_error for template in more]
    for name in basis.names:
        terms = yields[:, basis.axis(name)[1:]]
        (reach,) = rough_reach(sm[:, 0], terms[:, :1] / sm, terms[:, 1:] / sm)
        if np.isfinite(reach):
            groups.append(terms * [reach, reach**2] / poisson_error)

    rate = poisson_error / np.linalg.norm(poisson_error)
    columns = [rate]
    for group in groups:
        shapes = group - rate @ (rate.T @ group)
        size = np.linalg.norm(shapes, axis=0).max()
        if size > _ONLY_RATE * np.linalg.norm(group):
            columns.append(shapes / size)
    return linalg.orth(np.hstack(columns), rcond=_SAME_DIRECTION)


def _odd_and_even_factors(shapes: list[Shape], n_events: int) -> np.ndarray:
    """For each event 1, then the odd part of each of K variations, then the even part of each, (1 + 2 K, n)."""
    factors = allocate(n_events, 1 + 2 * len(shapes)).T
    factors[0] = 1
    for row, shape in enumerate(shapes, 1):
        factors[row] = (shape.up - shape.down) / 2
        even = (shape.up + shape.down) / 2 - 1
        factors[row + len(shapes)] = even if np.abs(even).max() > _MIRRORED else 0
    return factors
