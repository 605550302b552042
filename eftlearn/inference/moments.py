"""The Gaussian description of a channel: how sums of some features over its data vary, and respond to c."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from eftlearn.common.streaming import gather_columns
from eftlearn.inference.arrays import chunks
from eftlearn.inference.likelihood.binning.choice import choose_bins
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.shifted import EventSums, differences, odd_part, without_noise
from eftlearn.inference.likelihood.target import Target
from eftlearn.inference.nuisances import Normalisation, Shape
from eftlearn.inference.records import Data
from eftlearn.inference.shifts import Shift

_FREE = 30.0  # a normalisation this uncertain is as good as free
_CACHED_ROWS = 8192  # their features stay in the processor's cache
_EVENTS_FOR_CENTRE = 1000  # the centre only keeps the sums from losing digits, so a rough one will do
_CONSTANT = 1e-9  # a function this close to its centre differs from it by rounding, which must not pass for a feature
_REDUNDANT = 1e-10  # an eigenvalue of the features' correlations this far below the largest is rounding


@dataclass(frozen=True, eq=False)
class EventBlock:
    """A run of m events.

    Attributes:
        features: f, (m, p).
        counts: n, (m, 1).
        slopes: dn / dc, (m, d).
    """

    rows: slice
    features: np.ndarray
    counts: np.ndarray
    slopes: np.ndarray


class Moments:
    """Sums over a channel's events of p features f, for the d coefficients `names`.

    The features are a constant, the ratio's linear terms and the responses to nuisances; or else, with fixed bins,
    whether the event is in each.

    Attributes:
        covariance: The sum of n f f^T, (p, p).
        response: The sum of f dn / dc, (p, d).
        nuisance_response: The sum of f dn / dnu for each of the K `nuisances`, (p, K).
    """

    def __init__(self, channel: Channel, names: Sequence[str], nuisances: Sequence[str]) -> None:
        self.channel = channel
        self.events = events = channel.events
        target = Target.of(names)
        self._axes = channel.unmapped(target).axes_in(events.basis).T
        self._linear_terms = slice(1, 1 + len(events.basis))
        self._fixed = choose_bins(channel, target).bins if channel.edges else None
        some_rows = slice(None, None, 1 + len(events.ratio) // _EVENTS_FOR_CENTRE)
        self._centre = np.median(self._functions(channel.seen, some_rows), axis=0)

        n_features = self._fixed.size if self._fixed else 1 + len(self._centre)
        self.covariance = np.zeros((n_features, n_features))
        self.response = np.zeros((n_features, len(names)))
        self.nuisance_response = np.zeros((n_features, len(nuisances)))
        for block in self.blocks():
            self.covariance += block.features.T @ (block.counts * block.features)
            self.response += block.features.T @ block.slopes
            for nuisance in events.nuisances:
                if not isinstance(nuisance, Shift):
                    changes = block.counts[:, 0] * self._relative_change(nuisance, block.rows)
                    self.nuisance_response[:, nuisances.index(nuisance.name)] += changes @ block.features
        for shift in events.shifts:
            self.nuisance_response[:, nuisances.index(shift.name)] += self._response_to(shift)

    def blocks(self) -> Iterator[EventBlock]:
        events = self.events
        for rows in chunks(len(events.weights), _CACHED_ROWS):
            linear = events.weights[rows, self._linear_terms] @ self._axes * self.channel.keeps_eft[rows, None]
            counts = events.counts_per_pb * self.channel.sm[rows, None].astype(np.float64)
            yield EventBlock(rows, self._features(self.channel.seen, rows), counts, events.counts_per_pb * linear)

    def _response_to(self, shift: Shift) -> np.ndarray:
        """The change in the sums of the features, (p,), without the noise that the bins too take off it."""
        whiten = _poisson_whitening(self.covariance)
        sides = {}
        for nu, side in shift.sides.items():
            members = np.any(list(self.events.members_at(shift, side).values()), axis=0)
            sides[nu] = EventSums(self._by_event(side.seen, side.weights[:, 0] * members, whiten), side.nominal_rows)
        shifted = np.any([self.events.processes[name] for name in self.events.shifted_processes(shift)], axis=0)
        nominal = self._by_event(self.channel.seen, self.channel.sm * shifted, whiten)
        by_event = odd_part(differences(nominal, sides))
        smoothed = without_noise(by_event, whiten @ self.response, smooth=np.empty((len(whiten), 0)))
        return np.asarray(self.covariance @ whiten.T @ smoothed.values)

    def _by_event(self, seen: Data, sm: np.ndarray, whiten: np.ndarray) -> sparse.csr_array:
        """What events with the SM weights `sm`, (m,), add after the cuts to the sums of whitened features, (m, k)."""
        counts = self.events.counts_per_pb * sm * self.channel.selected(seen)
        parts = [counts[rows, None] * self._features(seen, rows) @ whiten.T for rows in chunks(len(sm), _CACHED_ROWS)]
        return sparse.csr_array(np.vstack(parts))

    def _relative_change(self, nuisance: Normalisation | Shape, rows: slice) -> np.ndarray | float:
        """d log n / d nu of some events."""
        size: np.ndarray | float
        if isinstance(nuisance, Normalisation):
            size = _FREE if nuisance.free else nuisance.log_size
            if nuisance.where is not None:
                size = np.where(nuisance.where[rows], size, 0)
        else:
            size = (nuisance.up[rows] - nuisance.down[rows]) / 2
        if nuisance.process is None:
            return size
        return np.where(self.events.processes[nuisance.process][rows], size, 0)

    def _functions(self, seen: Data, rows: slice) -> np.ndarray:
        """The learned linear terms and the responses to nuisances, (m, p - 1)."""
        scores = seen.ratio[rows, self._linear_terms] @ self._axes
        return np.hstack([scores, self.channel.responses(seen, rows)])

    def _features(self, seen: Data, rows: slice) -> np.ndarray:
        if self._fixed:
            in_rows = Data(seen.ratio[rows], observables=gather_columns(seen.observables, rows))
            return np.eye(self._fixed.size)[self._fixed.labels[self._fixed.cells(in_rows)]]
        centred = self._functions(seen, rows) - self._centre
        centred[np.abs(centred) < _CONSTANT * np.abs(self._centre)] = 0
        return np.column_stack([np.ones(len(centred)), centred])


def whitening(channels: Sequence[Moments]) -> list[np.ndarray]:
    """For each channel a matrix, (k, p). Summed, they take features to k independent ones of unit variance.

    That variance includes the nuisances, which the channels share.
    """
    poisson = linalg.block_diag(*(_poisson_whitening(channel.covariance) for channel in channels))
    shifts = poisson @ np.vstack([channel.nuisance_response for channel in channels])
    covariance = np.eye(len(poisson)) + shifts @ shifts.T
    whiten = np.linalg.solve(np.linalg.cholesky(covariance), poisson)
    ends = np.cumsum([len(channel.covariance) for channel in channels])
    return np.split(whiten, ends[:-1], axis=1)


def _poisson_whitening(covariance: np.ndarray) -> np.ndarray:
    """W, (k, p), such that W covariance W^T = 1. It leaves out the directions that have no variance to speak of."""
    width = np.sqrt(np.abs(np.diag(covariance)))
    unit = 1 / np.where(width > 0, width, np.inf)
    values, vectors = np.linalg.eigh(covariance * unit * unit[:, None])
    # Negative weights can give a direction a negative variance. A positive one of that size is no surer.
    keep = values > max(_REDUNDANT * values[-1], -2 * values[0])
    keep[-1] = True
    return np.asarray((vectors[:, keep] / np.sqrt(values[keep])).T * unit)
