"""The bins in tau at one point c as plain arrays, on the line mu * c where mu = 0 is the SM."""

from dataclasses import dataclass, replace

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError
from eftlearn.inference.likelihood.minimise import local_minima, minimise
from eftlearn.inference.likelihood.templates import Deviance, Process, Templates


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

    @classmethod
    def of(cls, templates: Templates, edges: np.ndarray, observed: np.ndarray | None) -> "BinnedModel":
        """From templates in mu. The normalisation of a single process becomes a shape."""
        if free := [name for name, constrained in templates.nuisances.items() if not constrained]:
            raise EftlearnError(f"The model at one point cannot hold the free normalisation {free[0]}. Give it a size.")
        names, nominal = np.array(list(templates.nuisances), dtype=object), templates.nominal
        logs = np.array([process.log_sizes[1:] for process in templates.processes])
        overall = np.all(logs == logs[0], axis=0) & (logs[0] != 0)
        moved = np.vstack([np.eye(1 + len(names))[1:][~overall] * sign for sign in (1, -1)])
        at = np.array([templates.yields(moved + mu * np.eye(1 + len(names))[0]) for mu in (0, 1, -1)])
        terms = np.stack([at[0], (at[1] - at[2]) / 2, (at[1] + at[2]) / 2 - at[0]], axis=1) - nominal.T
        error = np.zeros(len(nominal))
        if observed is not None:  # no smaller at the point than at the SM
            both = templates.theta(np.array([[0.0], [1.0]]))
            yields = np.maximum(templates.yields(both), nominal[:, 0] / 2)
            error = np.max(np.sqrt(templates.variance(both)[0]) / yields, axis=0)
        up, down = np.split(terms, 2)
        order, observed = (*names[~overall], *names[overall]), nominal[:, 0] if observed is None else observed
        return cls(edges, nominal.T, up, down, np.expm1(logs[0, overall]), order, error, observed)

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
        return self._objective().templates.slopes(np.eye(1, 1 + len(self.names)))[1][0, 1:]

    def fit(self, mu: float) -> BinnedFit:
        """Maximise the likelihood over the nuisances at a fixed mu."""
        objective = self._objective()
        return _fits(objective, *minimise(objective, mu * np.eye(1, 1 + len(self.names)), (0,)))[0]

    def local_fits(self) -> list[BinnedFit]:
        """The maxima over mu and the nuisances, best first. A quadratic yield can have two."""
        objective = self._objective()
        return _fits(objective, *local_minima(objective, np.eye(1, 1 + len(self.names)), 12))

    def _transformed(self, matrix: np.ndarray) -> "BinnedModel":
        return replace(self, terms=matrix @ self.terms, up=matrix @ self.up, down=matrix @ self.down)

    def _objective(self) -> Deviance:
        k = len(self.up)
        terms = np.concatenate([self.terms[None], (self.up - self.down) / 2, (self.up + self.down) / 2]).mT
        noise = np.pad(self.relative_error[:, None] * self.terms.T, ((0, 0), (0, k)))[:, None]
        logs = np.concatenate([np.zeros(1 + k), np.log1p(self.sizes)])
        process = Process("all", slice(0, self.n_bins), terms, 1 + np.arange(k), logs, noise)
        templates = Templates(Basis(["mu"]), np.ones(1), dict.fromkeys(self.names, True), (process,))
        return Deviance(templates, self.observed[None], np.zeros((1, len(logs))), bool(self.relative_error.any()))


def _fits(objective: Deviance, values: np.ndarray, theta: np.ndarray) -> list[BinnedFit]:
    found = zip(values.tolist(), theta, objective.templates.yields(theta), strict=True)
    return [BinnedFit(value, float(x[0]), x[1:], yields, bool(np.isfinite(value))) for value, x, yields in found]
