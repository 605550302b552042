"""The principal directions: the eigenvectors of the Fisher matrix of the linear terms, with nuisances profiled."""

import numpy as np

from eftlearn.inference.fisher import FLAT, eigen
from eftlearn.inference.likelihood.intervals import LEAST_SHARE
from eftlearn.inference.likelihood.noise import noise_in
from eftlearn.inference.likelihood.templates import Templates, asimov_objective
from eftlearn.inference.records import Principal

_STEP = 1e-3  # in standard deviations: where the likelihood is a parabola
_NO_EFFECT = "It changes no yield at linear order, or a free normalisation absorbs the change."
_NOISE = "Its effect at linear order cannot be told from Monte Carlo noise."


def principal_of(templates: Templates, flat_above: float) -> Principal:
    """From the joint bins without quadratic terms. The eigenvectors are in the coefficients' own units."""
    d, sm = templates.d, templates.theta(np.zeros(templates.d))
    objective = asimov_objective(templates, sm, finite=False)
    slopes = templates.slopes(sm[None])[1][0] / np.sqrt(objective.counts)
    design = np.hstack([slopes, np.diag(templates.constrained)]).T
    signal, nuisances = design[:, :d] / templates.units, design[:, d:]
    following = -np.linalg.lstsq(nuisances, signal)[0]  # how the nuisances respond to each coefficient
    root = signal + nuisances @ following  # the Fisher matrix is root^T root

    def information(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along each of the directions, (k, d), its root and the share that is not noise, which is NaN for none."""
        sizes = np.linalg.norm(root @ directions.T, axis=0)
        some = sizes > FLAT * np.abs(directions) @ np.linalg.norm(signal, axis=0)
        c = _STEP * directions / np.where(some, sizes, np.inf)[:, None]
        theta = np.hstack([c / templates.units, c @ following.T])
        return sizes, np.where(some, noise_in(objective, theta, sm, tuple(range(d))).share, np.nan)

    # A coefficient with nothing but noise is left out first, or it would leak into every direction.
    norms, shares = information(np.eye(d))
    kept, found = shares > 0, np.eye(d)
    if kept.any():
        _, values, right = np.linalg.svd(root[:, kept] / norms[kept], full_matrices=False)
        reduced = (values[:, None] * right)[values > FLAT * values[0]] * norms[kept]
        found[np.ix_(kept, kept)] = eigen(reduced)[1]
    found[np.abs(found) * np.where(kept, norms, 1) < 1e-12 * (np.abs(found) @ (norms * kept))[:, None]] = 0
    sizes, shares = information(found)
    with np.errstate(all="ignore"):
        sigma = np.where(shares >= LEAST_SHARE, 1 / sizes / np.sqrt(shares), np.inf)
    names = [f"EV{number}" for number in range(1, d + 1)]
    order, flat = np.argsort(sigma, kind="stable"), {}
    for name, k in zip(names, order, strict=True):
        if np.isinf(sigma[k]):
            flat[name] = _NO_EFFECT if np.isnan(shares[k]) else _NOISE
        elif sigma[k] > flat_above:
            flat[name] = f"Its standard deviation, {sigma[k]:.3g}, is above {flat_above:g}."
    directions = dict(zip(names, map(templates.basis.named, found[order]), strict=True))
    return Principal(directions, dict(zip(names, sigma[order].tolist(), strict=True)), flat)
