"""The Fisher matrix at the SM that an analysis with a given ratio attains.

The features f are a constant and the linear terms of the ratio. Their sums over the data have the covariance
H = sum_e n_e f f^T, plus that from the nuisances, and respond to the coefficients with G = sum_e f dn_e / dc. Then

    I = G^T H^-1 G,

which is the true Fisher matrix for the exact ratio and smaller for any other.
"""

import numpy as np
from scipy.linalg import lapack

from eftlearn.inference.arrays import Arrays
from eftlearn.inference.likelihood.noise import real_share
from eftlearn.inference.moments import feature_moments, whitening
from eftlearn.inference.neyman_pearson.reduced_sample import chunks
from eftlearn.inference.records import Fisher

FLAT = 1e-7  # a singular value this far below the largest is rounding


def fisher(source: Arrays, names: tuple[str, ...]) -> Fisher:
    """The matrix for some of the coefficients, with the others at 0."""
    linear = np.array([source.basis.term(name) for name in names])
    columns, d = np.append(0, linear), len(names)
    moments = feature_moments(source, columns, linear)
    whiten = whitening(moments.covariance, moments.slopes)
    response = whiten @ moments.response  # Y, with I = Y^T Y
    norms = np.linalg.norm(response, axis=0)
    units = 1 / np.where(norms > 0, norms, np.inf)

    def noise_along(directions: np.ndarray) -> np.ndarray:
        """The Monte Carlo covariance of Y v, (k, p, p), for the columns v of `directions`, (d, k)."""
        total = np.zeros((directions.shape[1], len(whiten), len(whiten)))
        for rows in chunks(len(source.weights), 8192):
            features = moments.features(source.ratio[rows]) @ whiten.T
            changes = source.counts_per_pb * source.weights[rows][:, linear] @ directions
            for covariance, change in zip(total, changes.T, strict=True):
                scaled = features * change[:, None]
                covariance += scaled.T @ scaled
        means = (response @ directions).T
        return source.noise_factor * (total - means[:, :, None] * means[:, None, :] / len(source.weights))

    # First each coefficient must stand above its own noise, and then each combination of them.
    each = noise_along(np.diag(units))
    units = units * [_trusted(covariance, 1) > 0 for covariance in each]
    left, values, right = np.linalg.svd(response * units, full_matrices=False)
    rank = np.count_nonzero(values > FLAT * values.max())
    left, values, right = left[:, :rank], values[:rank], right[:rank]
    to_unit = units[:, None] * right.T / values
    spread = np.zeros((rank, rank))
    for rows in chunks(len(source.weights), 8192):
        leverage = np.sum((moments.features(source.ratio[rows]) @ whiten.T) ** 2, axis=1, keepdims=True)
        changes = source.counts_per_pb * source.weights[rows][:, linear] @ to_unit
        spread += (leverage * changes).T @ changes
    modes = np.linalg.eigh(spread)[1]  # from the surest combination to the noisiest
    shares = []
    for surer, covariance in enumerate(noise_along(to_unit @ modes)):
        # The best of several combinations of pure noise is larger than any one of them: the edge of a Wishart law.
        edge = (np.sqrt(len(whiten) - surer) + np.sqrt(rank - surer - 1)) ** 2
        shares.append(_trusted(covariance, max(edge / len(whiten), 1)))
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
    for rows in chunks(len(source.weights), 8192):  # event e adds score_i rest_j + score_j rest_i to I_ij
        counts = source.counts_per_pb * source.weights[rows][:, columns]
        score = moments.features(source.ratio[rows]) @ (whiten.T @ response)
        rest = counts[:, 1:] - counts[:, :1] * score / 2
        squares += (score**2).T @ rest**2 + (score * rest).T @ (score * rest)
    plain = response.T @ response
    error = np.sqrt(source.noise_factor * np.maximum(squares + squares.T - plain**2 / len(source.weights), 0))
    return Fisher(names, matrix, error, plain, *eigen(root * norms), sigma, profiled, problems=tuple(problems))


def _trusted(covariance: np.ndarray, inflation: float) -> float:
    """The share of a unit vector's length squared that stands above noise of this covariance, (p, p)."""
    noise = float(np.trace(covariance))
    if noise <= 0:
        return 1.0
    return float(real_share(1.0, inflation * noise, inflation * max(noise**2 / np.sum(covariance**2), 1)))


def eigen(root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of root^T root. Jacobi's method keeps small ones beside huge ones."""
    rank, d = root.shape
    if rank == 0:
        return np.zeros(d), np.eye(d)
    padded = np.vstack([root, np.zeros((d - rank, d))])
    values, _, vectors, scale, _, _ = lapack.dgejsv(padded, joba=0, jobu=0, jobv=0, jobr=0, jobp=0)
    eigenvalues = np.where(np.arange(d) < rank, (values * scale[0] / scale[1]) ** 2, 0)
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(d)])
    return eigenvalues, (vectors * signs).T
