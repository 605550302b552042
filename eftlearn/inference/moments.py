"""The Gaussian description of an experiment: how sums of the ratio's terms over the data vary and respond to c."""

from dataclasses import dataclass

import numpy as np

from eftlearn.inference.arrays import Arrays
from eftlearn.inference.neyman_pearson.reduced_sample import chunks
from eftlearn.inference.nuisances import Normalisation

_FREE = 30.0  # a normalisation this uncertain is as good as free


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over events of p features f, which are terms of the ratio less their rough centres, and a constant first.

    Attributes:
        covariance: The sum of n f f^T, (p, p).
        response: The sum of f times q terms of the counts, (p, q).
        slopes: The sum of f dn / dnu for each nuisance, (p, K).
    """

    columns: np.ndarray
    centre: np.ndarray
    covariance: np.ndarray
    response: np.ndarray
    slopes: np.ndarray

    def features(self, ratio: np.ndarray) -> np.ndarray:
        """f, (n, p), from ratio terms, (n, T). A term that differs from its centre by rounding is at its centre."""
        centred = ratio[:, self.columns] - self.centre
        centred[np.abs(centred) < 1e-9 * np.abs(self.centre)] = 0
        centred[:, 0] = 1
        return centred


def feature_moments(source: Arrays, columns: np.ndarray, terms: np.ndarray) -> Moments:
    """The moments of the ratio's `columns` (0 first) and the weights' `terms`."""
    p = len(columns)
    centre = np.median(source.ratio[:: 1 + len(source.ratio) // 1000][:, columns], axis=0).astype(np.float64)
    covariance, response = np.zeros((p, p)), np.zeros((p, len(terms)))
    slopes = np.zeros((p, len(source.nuisances)))
    moments = Moments(columns, centre, covariance, response, slopes)
    for rows in chunks(len(source.weights), 4096):
        features, sm = moments.features(source.ratio[rows]), source.weights[rows, :1]
        scaled = features * source.counts_per_pb
        covariance += scaled.T @ (sm * features)
        response += scaled.T @ source.weights[rows][:, terms]
        for k, one in enumerate(source.nuisances):
            if isinstance(one, Normalisation):
                size = _FREE if one.free else one.log_size
            else:
                size = (one.up[rows] - one.down[rows]) / 2
            slopes[:, k] += (sm[:, 0] * size * (source.processes[one.process][rows] if one.process else 1)) @ scaled
    return moments


def whitening(covariance: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """A matrix, (k, p), that takes features to k independent ones of unit variance, nuisances included."""
    width = np.sqrt(np.abs(np.diag(covariance)))
    unit = 1 / np.where(width > 0, width, np.inf)
    values, vectors = np.linalg.eigh(covariance * unit * unit[:, None])
    # Negative weights can leave a direction with no positive variance, and redundant features one with none.
    keep = values > max(1e-10 * values[-1], -2 * values[0])
    keep[-1] = True
    whiten = (vectors[:, keep] / np.sqrt(values[keep])).T * unit
    pulled = whiten @ slopes
    return np.linalg.solve(np.linalg.cholesky(np.eye(len(whiten)) + pulled @ pulled.T), whiten)
