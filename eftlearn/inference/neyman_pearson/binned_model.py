"""The binned likelihood on the line mu * c, where mu = 0 is the SM and mu = 1 is the tested point.

    N_b(mu, nu) = prod_j (1 + s_j)^nu_j * [N_b(mu) + sum_k shift_kb(mu, nu_k)]
    -2 log L = sum_b [Poisson deviance of n_b given beta_b N_b + ((beta_b - 1) / e_b)^2] + sum nu^2

Each constraint counts once. Shifts are interpolated in nu as HistFactory does by default (code 4p). beta_b stands for
the Monte Carlo error e_b of the predicted yield (Barlow and Beeston, one factor for each bin) and is found in closed
form.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

_SMALLEST_YIELD = 1e-6  # as a share of the SM yield of the bin


@dataclass(frozen=True, eq=False)
class BinnedFit:
    """A maximum of the likelihood: -2 log L above that of a perfect fit, and where it lies."""

    deviance: float
    mu: float
    nu: np.ndarray
    yields: np.ndarray
    converged: bool


@dataclass(frozen=True, eq=False)
class BinnedModel:
    """B bins in tau.

    Attributes:
        edges: The inner edges in tau, (B - 1,).
        terms: The terms 1, mu and mu^2 of the expected counts, (3, B).
        up, down: The terms of the shifts at nu = +1 and -1 for K shape variations, (K, 3, B).
        sizes: The relative sizes s of J normalisation uncertainties, (J,).
        names: Those of the K + J nuisances, shapes first.
        relative_error: e, (B,). It is 0 in an expected limit, which is that of an analysis with ample simulation.
        observed: n, (B,): the data, or else the SM expectation.
    """

    edges: np.ndarray
    terms: np.ndarray
    up: np.ndarray
    down: np.ndarray
    sizes: np.ndarray
    names: tuple[str, ...]
    relative_error: np.ndarray
    observed: np.ndarray

    @property
    def n_bins(self) -> int:
        return self.terms.shape[1]

    @property
    def sm(self) -> np.ndarray:
        return self.terms[0]

    @property
    def at_point(self) -> np.ndarray:
        return self.terms.sum(axis=0)

    def mixture(self) -> "BinnedModel":
        """The same two hypotheses joined by N(mu) = N(0) + mu [N(c) - N(0)], which HistFactory can express."""
        return self._transformed(np.array([[1, 0, 0], [0, 1, 1], [0, 0, 0]]))

    def scaled(self, share: float) -> "BinnedModel":
        """The model with only a share of the change from the SM."""
        return self._transformed(np.diag([1, share, share]))

    def slopes(self) -> np.ndarray:
        """dN / dnu at the tested point and nu = 0, (K + J, B)."""
        return self._yields(1.0, np.zeros(len(self.names)))[1][1:]

    def fit(self, mu: float) -> BinnedFit:
        """Maximise the likelihood over the nuisances at a fixed mu."""
        return self._minimise(mu, np.zeros(len(self.names)), free=False)

    def local_fits(self) -> list[BinnedFit]:
        """The maxima over mu and the nuisances, best first. A quadratic yield can have two."""
        whiten = 1 / np.sqrt(self.sm + (self.relative_error * self.sm) ** 2)
        vectors = np.vstack([self.sm - self.observed, self.terms[1:]]) * whiten
        slopes = self._yields(0.0, np.zeros(len(self.names)))[1][1:] * whiten
        overlap = slopes @ vectors.T
        g = vectors @ vectors.T - overlap.T @ np.linalg.solve(np.eye(len(slopes)) + slopes @ slopes.T, overlap)
        # In the Gaussian approximation the deviance is a quartic in mu, whose stationary points are the starts.
        roots = np.roots([2 * g[2, 2], 3 * g[1, 2], g[1, 1] + 2 * g[0, 2], g[0, 1]]).real
        starts = {1.0, *(float(mu) for mu in roots)}
        fits = [self._minimise(mu, self.fit(mu).nu, free=True) for mu in starts]
        return sorted(fits, key=lambda fit: (round(fit.deviance, 6), abs(fit.mu)))

    def _transformed(self, matrix: np.ndarray) -> "BinnedModel":
        return replace(self, terms=matrix @ self.terms, up=matrix @ self.up, down=matrix @ self.down)

    def _yields(self, mu: float, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """N, (B,), and its derivatives by mu and nu, (1 + K + J, B)."""
        powers = np.array([[1, mu, mu**2], [0, 1, 2 * mu]])
        alpha, logs = nu[: len(self.up)], np.log1p(self.sizes)
        odd, even = powers @ (self.up - self.down) / 2, powers @ (self.up + self.down) / 2
        inner = np.clip(alpha, -1, 1)
        bend = np.where(np.abs(alpha) < 1, inner**2 * (15 - 10 * inner**2 + 3 * inner**4) / 8, np.abs(alpha))
        bend_slope = inner * (15 - 20 * inner**2 + 9 * inner**4) / 4
        n, by_mu = powers @ self.terms + np.einsum("k,kpb->pb", alpha, odd) + np.einsum("k,kpb->pb", bend, even)
        slopes = np.vstack([by_mu, odd[:, 0] + bend_slope[:, None] * even[:, 0], logs[:, None] * n])
        factor = np.exp(np.clip(logs @ nu[len(self.up) :], -50, 50))
        return factor * n, factor * slopes

    def _residuals(self, mu: float, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals whose squares sum to the deviance, (B + K + J,), and their derivatives by mu and nu."""
        n, slopes = self._yields(mu, nu)
        slopes = slopes * (n > _SMALLEST_YIELD * self.sm)
        n, seen, variance = np.maximum(n, _SMALLEST_YIELD * self.sm), self.observed, self.relative_error**2
        # beta solves beta^2 + (n e^2 - 1) beta - seen e^2 = 0
        half = (1 - n * variance) / 2
        root = np.sqrt(half**2 + seen * variance)
        beta = np.where(half >= 0, half + root, seen * variance / np.maximum(root - half, 1e-300))
        excess = (beta * n - seen) / np.where(seen > 0, seen, 1)
        deviance = 2 * np.where(seen > 0, seen * (excess - np.log1p(np.maximum(excess, 1e-15 - 1))), beta * n)
        deviance += (beta - 1) ** 2 / np.where(variance > 0, variance, np.inf)
        residual = np.sign(n - seen) * np.sqrt(np.maximum(deviance, 0))
        close = np.abs(residual) < 1e-4
        gain = np.where(close, (n + variance * n**2) ** -0.5, (beta - seen / n) / np.where(close, 1, residual))
        return np.concatenate([residual, nu]), np.vstack([(gain * slopes).T, np.eye(len(nu) + 1)[1:]])

    def _minimise(self, mu: float, nu: np.ndarray, free: bool) -> BinnedFit:
        fixed, converged = ([] if free else [mu]), True
        x = np.array([mu, *nu])[len(fixed) :]

        def evaluate(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            full = np.concatenate([fixed, x])
            residuals, jacobian = self._residuals(full[0], full[1:])
            return residuals, jacobian[:, len(fixed) :]

        if len(x):
            result = optimize.least_squares(
                lambda x: evaluate(x)[0], x, lambda x: evaluate(x)[1], method="lm", x_scale="jac", ftol=1e-10
            )
            x, converged = result.x, result.success
        full = np.concatenate([fixed, x])
        deviance = float(np.sum(evaluate(x)[0] ** 2))
        return BinnedFit(deviance, float(full[0]), full[1:], self._yields(full[0], full[1:])[0], converged)
