"""The Fisher matrix at the SM that an analysis with a given ratio attains.

The features f are those of `Moments`, chiefly the linear terms of the ratio. Their sums over the data have the
covariance H = sum_e n_e f f^T, plus that from the nuisances, and respond to the coefficients with
G = sum_e f dn_e / dc. Then

    I = G^T H^-1 G,

which is the true Fisher matrix for the exact ratio and smaller for any other.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import lapack

from eftlearn.common.polynomial import Basis
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.noise import real_share
from eftlearn.inference.moments import Moments, whitening
from eftlearn.inference.records import Fisher, Principal

_FLAT = 1e-7  # a singular value this far below the largest is rounding
_NO_EFFECT = "At linear order it changes nothing that the analysis measures."
_NOISE = "Its effect at linear order cannot be told from Monte Carlo noise."


def fisher(channels: Iterable[Channel], names: tuple[str, ...]) -> Fisher:
    """The matrix for some of the coefficients, with the others at 0."""
    channels, d = [channel for channel in channels if not channel.empty], len(names)
    nuisances = list(dict.fromkeys(one.name for channel in channels for one in channel.events.nuisances))
    moments = [Moments(channel, names, nuisances) for channel in channels]
    whiten = whitening(moments)
    parts = [own @ one.response for own, one in zip(whiten, moments, strict=True)]
    response = np.sum(parts, axis=0)  # Y, with I = Y^T Y
    n_features = len(response)
    # The number of simulated events is fixed, so the square of a channel's mean is no part of its variance.
    fixed = [
        (part, one.events.noise_factor / len(one.events.weights)) for part, one in zip(parts, moments, strict=True)
    ]
    norms = np.linalg.norm(response, axis=0)
    units = 1 / np.where(norms > 0, norms, np.inf)

    def blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The whitened features, and the counts at the size of their Monte Carlo noise."""
        for own, one in zip(whiten, moments, strict=True):
            for _, features, counts in one.blocks():
                yield features @ own.T, np.sqrt(one.events.noise_factor) * counts

    def noise_along(directions: np.ndarray) -> np.ndarray:
        """The Monte Carlo covariance of Y v, (k, p, p), for the columns v of `directions`, (d, k)."""
        total = np.zeros((directions.shape[1], n_features, n_features))
        for features, counts in blocks():
            for covariance, change in zip(total, (counts[:, 1:] @ directions).T, strict=True):
                scaled = features * change[:, None]
                covariance += scaled.T @ scaled
        for part, share in fixed:
            means = (part @ directions).T
            total -= share * means[:, :, None] * means[:, None, :]
        return total

    # First each coefficient must stand above its own noise, and then each combination of them.
    each = noise_along(np.diag(units))
    units = units * [_trusted(covariance, 1) > 0 for covariance in each]
    left, values, right = np.linalg.svd(response * units, full_matrices=False)
    rank = np.count_nonzero(values > _FLAT * values.max())
    left, values, right = left[:, :rank], values[:rank], right[:rank]
    to_unit = units[:, None] * right.T / values
    spread = np.zeros((rank, rank))
    for features, counts in blocks():
        leverage, changes = np.sum(features**2, axis=1, keepdims=True), counts[:, 1:] @ to_unit
        spread += (leverage * changes).T @ changes
    modes = np.linalg.eigh(spread)[1]  # from the surest combination to the noisiest
    shares = []
    for surer, covariance in enumerate(noise_along(to_unit @ modes)):
        # The best of several combinations of pure noise is larger than any one of them: the edge of a Wishart law.
        edge = (np.sqrt(n_features - surer) + np.sqrt(rank - surer - 1)) ** 2
        shares.append(_trusted(covariance, max(edge / n_features, 1)))
    root = np.sqrt(shares)[:, None] * modes.T @ (values[:, None] * right) * (units > 0)
    root = root[np.array(shares) > 0]  # I = root^T root, in units of each coefficient's own sensitivity

    matrix = (root * norms).T @ (root * norms)
    determined = np.abs(np.diag(np.linalg.pinv(root) @ root) - 1) < 1e-9
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = 1 / np.sqrt(np.diag(matrix))
        profiled = np.where(determined, np.linalg.norm(np.linalg.pinv(root), axis=1) / norms, np.inf)
    problems = []
    if len(root) < d:
        problems.append(
            f"At linear order {d - len(root)} of {d} directions have no information that stands above the Monte Carlo "
            f"noise. They involve {', '.join(np.array(names)[~determined])}."
        )

    squares = np.zeros((d, d))
    for features, counts in blocks():  # event e adds score_i rest_j + score_j rest_i to I_ij
        score = features @ response
        rest = counts[:, 1:] - counts[:, :1] * score / 2
        squares += (score**2).T @ rest**2 + (score * rest).T @ (score * rest)
    plain = response.T @ response
    means = sum(share * (response.T @ part) * (part.T @ response) for part, share in fixed)
    error = np.sqrt(np.maximum(squares + squares.T - means, 0))
    return Fisher(names, matrix, error, plain, *_eigen(root * norms), sigma, profiled, problems=tuple(problems))


def principal_of(found: Fisher, flat_above: float = np.inf) -> Principal:
    """Its eigenvectors by name. Those without information are turned so that mere noise and no effect come apart."""
    rank, directions = np.count_nonzero(found.eigenvalues), found.directions.copy()
    sizes = np.sqrt(np.diag(found.plain))
    null = directions[rank:]
    null[:] = np.linalg.eigh(null @ found.plain @ null.T)[1].T[::-1] @ null
    null[np.abs(null) < 1e-12] = 0
    null *= np.sign(null[np.arange(len(null)), np.abs(null).argmax(axis=1)])[:, None]
    names, sigma, flat = [f"EV{number + 1}" for number in range(len(directions))], {}, {}
    for name, value, direction in zip(names, found.eigenvalues, directions, strict=True):
        sigma[name] = float(value**-0.5) if value else np.inf
        if not value:
            noise = direction @ found.plain @ direction > (_FLAT * np.abs(direction) @ sizes) ** 2
            flat[name] = _NOISE if noise else _NO_EFFECT
        elif sigma[name] > flat_above:
            flat[name] = f"Its standard deviation, {sigma[name]:.3g}, is above {flat_above:g}."
    return Principal(dict(zip(names, map(Basis(found.names).named, directions), strict=True)), sigma, flat)


def _trusted(covariance: np.ndarray, inflation: float) -> float:
    """The share of a unit vector's length squared that stands above noise of this covariance, (p, p)."""
    noise = float(np.trace(covariance))
    if noise <= 0:
        return 1.0
    return float(real_share(1.0, inflation * noise, inflation * max(noise**2 / np.sum(covariance**2), 1)))


def _eigen(root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of root^T root. Jacobi's method keeps small ones beside huge ones."""
    rank, d = root.shape
    if rank == 0:
        return np.zeros(d), np.eye(d)
    padded = np.vstack([root, np.zeros((d - rank, d))])
    values, _, vectors, scale, _, _ = lapack.dgejsv(padded, joba=0, jobu=0, jobv=0, jobr=0, jobp=0)
    eigenvalues = np.where(np.arange(d) < rank, (values * scale[0] / scale[1]) ** 2, 0)
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(d)])
    return eigenvalues, (vectors * signs).T
