"""The Gaussian description of a channel: how sums of some features over its data vary, and respond to c."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from eftlearn.inference.likelihood.channel import Channel, Target
from eftlearn.inference.neyman_pearson.reduced_sample import chunks
from eftlearn.inference.nuisances import Normalisation

_FREE = 30.0  # a normalisation this uncertain is as good as free


class Moments:
    """Sums over a channel's events of p features f, for the d coefficients `names`.

    The features are a constant, the ratio's linear terms and the responses to nuisances; or else, with fixed bins,
    whether the event is in each.

    Attributes:
        covariance: The sum of n f f^T, (p, p).
        response: The sum of f dn / dc, (p, d).
        slopes: The sum of f dn / dnu for each of the `nuisances`, (p, K).
    """

    def __init__(self, channel: Channel, names: Sequence[str], nuisances: Sequence[str]) -> None:
        self.channel, self.events = channel, (events := channel.events)
        target = Target({name: {name: 1.0} for name in names}, np.empty(0))
        self._axes = np.array([events.basis.known_part(axis) for axis in channel.unmapped(target).axes.values()]).T
        self._bins = channel.choose_bins(target) if channel.edges else None
        self._centre = np.median(self._functions(slice(None, None, 1 + len(events.ratio) // 1000)), axis=0)
        p = self._bins[0].size if self._bins else 1 + len(self._centre)
        self.covariance, self.response, self.slopes = (np.zeros((p, k)) for k in (p, len(names), len(nuisances)))
        for rows, features, counts in self.blocks():
            self.covariance += features.T @ (counts[:, :1] * features)
            self.response += features.T @ counts[:, 1:]
            for one in events.nuisances:
                if isinstance(one, Normalisation):
                    size = _FREE if one.free else one.log_size
                else:
                    size = (one.up[rows] - one.down[rows]) / 2
                members = events.processes[one.process][rows] if one.process else 1
                self.slopes[:, nuisances.index(one.name)] += (counts[:, 0] * size * members) @ features

    def blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Runs of m events: their rows, their features, (m, p), and their counts n and dn / dc, (m, 1 + d)."""
        channel, events = self.channel, self.events
        for rows in chunks(len(events.weights), 8192):
            linear = events.weights[rows, 1 : 1 + len(events.basis)] @ self._axes * channel.with_eft[rows, None]
            yield rows, self._features(rows), events.counts_per_pb * np.column_stack([channel.sm[rows], linear])

    def _functions(self, rows: slice) -> np.ndarray:
        scores = self.events.ratio[rows, 1 : 1 + len(self.events.basis)] @ self._axes
        return np.column_stack([scores, *(x[rows] for x in self.channel.seen.observables.values())])

    def _features(self, rows: slice) -> np.ndarray:
        if self._bins:
            bins, labels = self._bins
            return np.eye(bins.size)[labels[rows]]
        centred = self._functions(rows) - self._centre
        centred[np.abs(centred) < 1e-9 * np.abs(self._centre)] = 0  # or else rounding would pass for a feature
        return np.column_stack([np.ones(len(centred)), centred])


def whitening(channels: Sequence[Moments]) -> list[np.ndarray]:
    """For each channel a matrix, (k, p). Summed, they take features to k independent ones of unit variance.

    That variance includes the nuisances, which the channels share.
    """
    whiten = linalg.block_diag(*(_poisson_whitening(one.covariance) for one in channels))
    pulled = whiten @ np.vstack([one.slopes for one in channels])
    whiten = np.linalg.solve(np.linalg.cholesky(np.eye(len(whiten)) + pulled @ pulled.T), whiten)
    return np.split(whiten, np.cumsum([len(one.slopes) for one in channels[:-1]], dtype=int), axis=1)


def _poisson_whitening(covariance: np.ndarray) -> np.ndarray:
    width = np.sqrt(np.abs(np.diag(covariance)))
    unit = 1 / np.where(width > 0, width, np.inf)
    values, vectors = np.linalg.eigh(covariance * unit * unit[:, None])
    # Negative weights can leave a direction with no positive variance, and redundant features one with none.
    keep = values > max(1e-10 * values[-1], -2 * values[0])
    keep[-1] = True
    return np.asarray((vectors[:, keep] / np.sqrt(values[keep])).T * unit)
