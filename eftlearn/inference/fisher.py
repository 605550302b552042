"""The Fisher matrix at the SM that an analysis with a given ratio attains.

The features f are those of `Moments`, chiefly the linear terms of the ratio. Their sums over the data have the
covariance H = sum_e n_e f f^T, plus that from the nuisances, and respond to the coefficients with
G = sum_e f dn_e / dc. Then

    I = G^T H^-1 G = Y^T Y,    with Y = H^-1/2 G,

which is the true Fisher matrix for the exact ratio and smaller for any other. Monte Carlo noise in Y adds to I, so its
expected size is taken off, and a direction that does not stand above it has no information.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from eftlearn.common.polynomial import Basis
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.noise import fraction_not_noise
from eftlearn.inference.moments import EventBlock, Moments, whitening
from eftlearn.inference.records import Fisher, Principal

_FLAT = 1e-7  # a singular value this far below the largest is rounding
_IN_THE_SPAN = 1e-9  # a coefficient is determined if no more than this of its axis lies along flat directions
_NO_COMPONENT = 1e-12  # of a unit vector: rounding
_NO_EFFECT = "At linear order it changes nothing that the analysis measures."
_NOISE = "Its effect at linear order cannot be told from Monte Carlo noise."


def fisher(channels: Iterable[Channel], names: tuple[str, ...]) -> Fisher:
    """The matrix for some of the coefficients, with the others at 0."""
    response = _Response([channel for channel in channels if not channel.empty], names)
    sensitivities = np.linalg.norm(response.matrix, axis=0)
    root = _root_above_noise(response, sensitivities)  # in units of each coefficient's own sensitivity
    scaled_root = root * sensitivities
    matrix = scaled_root.T @ scaled_root

    inverse = np.linalg.pinv(root)
    determined = np.abs(np.diag(inverse @ root) - 1) < _IN_THE_SPAN
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = 1 / np.sqrt(np.diag(matrix))
        sigma_profiled = np.where(determined, np.linalg.norm(inverse, axis=1) / sensitivities, np.inf)
    eigen = _eigen(scaled_root)
    return Fisher(
        names,
        matrix,
        error=response.information_error(),
        plain=response.matrix.T @ response.matrix,
        eigenvalues=eigen.values,
        directions=eigen.directions,
        sigma=sigma,
        sigma_profiled=sigma_profiled,
        problems=_flat_problems(names, len(root), determined),
    )


def principal_of(information: Fisher, flat_above: float = np.inf) -> Principal:
    """Its eigenvectors by name. Those without information are turned so that mere noise and no effect come apart."""
    rank = np.count_nonzero(information.eigenvalues)
    without_information = _ordered_by_noise(information.directions[rank:], information.plain)
    vectors = np.vstack([information.directions[:rank], without_information])
    directions = {}
    sigma = {}
    flat = {}
    for number, (eigenvalue, vector) in enumerate(zip(information.eigenvalues, vectors, strict=True), 1):
        name = f"EV{number}"
        directions[name] = Basis(information.names).named(vector)
        sigma[name] = float(eigenvalue**-0.5) if eigenvalue else np.inf
        if not eigenvalue:
            flat[name] = _NOISE if _has_an_effect(vector, information.plain) else _NO_EFFECT
        elif sigma[name] > flat_above:
            flat[name] = f"Its standard deviation, {sigma[name]:.3g}, is above {flat_above:g}."
    return Principal(directions, sigma, flat)


@dataclass(frozen=True, eq=False)
class _ChannelResponse:
    """One channel's `moments`, the matrix that will `whiten` its features, (p, its features), and its `part` of Y."""

    moments: Moments
    whiten: np.ndarray
    part: np.ndarray

    @property
    def mean_share(self) -> float:
        """The number of simulated events is fixed, so this much of the square of a sum is no part of its variance."""
        events = self.moments.events
        return events.noise_factor / len(events.weights)


class _Response:
    """Y, the `matrix`, (p, d), of all channels together, and its Monte Carlo noise."""

    def __init__(self, channels: list[Channel], names: tuple[str, ...]) -> None:
        nuisances = list(dict.fromkeys(one.name for channel in channels for one in channel.events.nuisances))
        moments = [Moments(channel, names, nuisances) for channel in channels]
        self.channels = [
            _ChannelResponse(own, whiten, whiten @ own.response)
            for own, whiten in zip(moments, whitening(moments), strict=True)
        ]
        self.matrix = np.sum([channel.part for channel in self.channels], axis=0)

    def noise_along(self, directions: np.ndarray) -> np.ndarray:
        """The Monte Carlo covariance of Y v, (k, p, p), for the columns v of `directions`, (d, k)."""
        n_features = len(self.matrix)
        covariances = np.zeros((directions.shape[1], n_features, n_features))
        for block in self._blocks():
            for covariance, slopes in zip(covariances, (block.slopes @ directions).T, strict=True):
                contributions = block.features * slopes[:, None]
                covariance += contributions.T @ contributions
        for channel in self.channels:
            sums = (channel.part @ directions).T
            covariances -= channel.mean_share * sums[:, :, None] * sums[:, None, :]
        return covariances

    def noise_modes(self, directions: np.ndarray) -> np.ndarray:
        """Orthonormal combinations, (k, k), of the columns of `directions`, (d, k), from the surest to the noisiest."""
        noise = np.zeros((directions.shape[1], directions.shape[1]))
        for block in self._blocks():
            leverage = np.sum(block.features**2, axis=1, keepdims=True)
            slopes = block.slopes @ directions
            noise += (leverage * slopes).T @ slopes
        return np.linalg.eigh(noise).eigenvectors

    def information_error(self) -> np.ndarray:
        """The Monte Carlo error of each entry of I, (d, d). An event adds score_i rest_j + score_j rest_i to I_ij."""
        d = self.matrix.shape[1]
        squares = np.zeros((d, d))
        for block in self._blocks():
            score = block.features @ self.matrix
            rest = block.slopes - block.counts * score / 2
            squares += (score**2).T @ rest**2 + (score * rest).T @ (score * rest)
        squared_means = sum(
            channel.mean_share * (self.matrix.T @ channel.part) * (channel.part.T @ self.matrix)
            for channel in self.channels
        )
        return np.sqrt(np.maximum(squares + squares.T - squared_means, 0))

    def _blocks(self) -> Iterator[EventBlock]:
        """The events with whitened features, and with counts and slopes at the size of their Monte Carlo noise."""
        for channel in self.channels:
            scale = np.sqrt(channel.moments.events.noise_factor)
            for block in channel.moments.blocks():
                features = block.features @ channel.whiten.T
                yield replace(block, features=features, counts=scale * block.counts, slopes=scale * block.slopes)


def _root_above_noise(response: _Response, sensitivities: np.ndarray) -> np.ndarray:
    """R, (rank, d), such that R^T R is the part of I that stands above the noise, in units of 1 / `sensitivities`.

    First each coefficient must stand above its own noise, and then each combination of them.
    """
    units = 1 / np.where(sensitivities > 0, sensitivities, np.inf)
    above_noise = np.array([_fraction_above(noise) > 0 for noise in response.noise_along(np.diag(units))])
    units = np.where(above_noise, units, 0)

    _, singular_values, axes = np.linalg.svd(response.matrix * units, full_matrices=False)
    rank = np.count_nonzero(singular_values > _FLAT * singular_values.max())
    singular_values = singular_values[:rank]
    axes = axes[:rank]
    unit_information = units[:, None] * axes.T / singular_values  # columns v with |Y v| = 1

    modes = response.noise_modes(unit_information)
    fractions = _fractions_of_modes(response.noise_along(unit_information @ modes))
    root = np.sqrt(fractions)[:, None] * modes.T @ (singular_values[:, None] * axes)
    return np.where(units > 0, root, 0)[fractions > 0]


def _fractions_of_modes(noises: np.ndarray) -> np.ndarray:
    """The real part of the information of k modes, (k,), whose covariances, (k, p, p), begin with the surest.

    The best of several combinations of pure noise is larger than any one of them: it lies at the edge of a Wishart law.
    """
    n_modes, n_features, _ = noises.shape
    fractions = []
    for n_surer, noise in enumerate(noises):
        wishart_edge = (np.sqrt(n_features - n_surer) + np.sqrt(n_modes - n_surer - 1)) ** 2
        fractions.append(_fraction_above(noise, inflation=max(wishart_edge / n_features, 1)))
    return np.array(fractions)


def _fraction_above(noise: np.ndarray, inflation: float = 1) -> float:
    """The part of a unit vector's squared length that stands above `noise` of this covariance, (p, p)."""
    mean = float(np.trace(noise))
    if mean <= 0:
        return 1.0
    degrees_of_freedom = max(mean**2 / np.sum(noise**2), 1)  # Satterthwaite's
    return float(fraction_not_noise(1.0, inflation * mean, inflation * degrees_of_freedom))


def _flat_problems(names: tuple[str, ...], rank: int, determined: np.ndarray) -> tuple[str, ...]:
    if rank == len(names):
        return ()
    return (
        f"At linear order {len(names) - rank} of {len(names)} directions have no information that stands above the "
        f"Monte Carlo noise. They involve {', '.join(np.array(names)[~determined])}.",
    )


class _Eigen(NamedTuple):
    """Descending eigenvalues, (d,), and their unit vectors as rows, (d, d)."""

    values: np.ndarray
    directions: np.ndarray


def _eigen(root: np.ndarray) -> _Eigen:
    """Of root^T root. Jacobi's method keeps small eigenvalues beside huge ones."""
    rank, d = root.shape
    if rank == 0:
        return _Eigen(np.zeros(d), np.eye(d))
    padded = np.vstack([root, np.zeros((d - rank, d))])
    scaled_values, _, vectors, scale, _, _ = lapack.dgejsv(padded, joba=0, jobu=0, jobv=0, jobr=0, jobp=0)
    singular_values = scaled_values * scale[0] / scale[1]
    return _Eigen(np.where(np.arange(d) < rank, singular_values**2, 0), _with_positive_lead(vectors.T))


def _ordered_by_noise(directions: np.ndarray, uncorrected: np.ndarray) -> np.ndarray:
    """Another basis, (k, d), of these `directions`, in falling order of the `uncorrected` information, (d, d)."""
    rotation = np.linalg.eigh(directions @ uncorrected @ directions.T).eigenvectors.T[::-1]
    turned = rotation @ directions
    turned[np.abs(turned) < _NO_COMPONENT] = 0
    return _with_positive_lead(turned)


def _with_positive_lead(directions: np.ndarray) -> np.ndarray:
    """Each row, (k, d), with the sign that makes its largest component positive."""
    leads = np.take_along_axis(directions, np.abs(directions).argmax(axis=1, keepdims=True), axis=1)
    return directions * np.sign(leads)


def _has_an_effect(direction: np.ndarray, uncorrected: np.ndarray) -> bool:
    """Whether the `uncorrected` information, (d, d), along a direction, (d,), is more than rounding."""
    without_cancellations = np.abs(direction) @ np.sqrt(np.diag(uncorrected))
    return bool(direction @ uncorrected @ direction > (_FLAT * without_cancellations) ** 2)
