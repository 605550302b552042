"""The bins in tau at one point c as plain arrays, on the line mu * c where mu = 0 is the SM."""

from dataclasses import dataclass, replace

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.inference.deprecated import DeprecatedBinnedModelMethods
from eftlearn.inference.likelihood.templates import Templates


@dataclass(frozen=True, eq=False)
class BinnedModel(DeprecatedBinnedModelMethods):
    """B bins in tau.

    Attributes:
        edges: The inner edges in tau, (B - 1,).
        terms: The terms 1, mu and mu^2 of the expected counts, (3, B).
        up, down: The terms of the shifts at nu = +1 and -1 for K shape variations, (K, 3, B).
        sizes: The relative sizes of J normalisation uncertainties, (J,).
        names: Those of the K + J nuisances, shapes first.
        relative_error: That of the simulation, (B,). It is 0 in an expected limit, which assumes ample simulation.
        observed: The data, or else the SM expectation, (B,).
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
        """From templates in mu. A normalisation that is asymmetric or differs among processes becomes a shape."""
        free = [name for name, constrained in templates.nuisances.items() if not constrained]
        if free:
            raise EftlearnError(f"The model at one point cannot hold the free normalisation {free[0]}. Give it a size.")
        names = np.array(list(templates.nuisances), dtype=object)
        log_sizes = np.array([process.log_sizes[1:] for process in templates.processes])
        scales_everything = np.all(log_sizes == log_sizes[0], axis=0) & (log_sizes[0] != 0)
        scales_everything[templates.bent - 1] = False
        for process in templates.processes:
            scales_everything[process.shapes - 1] = False
        one_shape_up = np.eye(1 + len(names))[1:][~scales_everything]
        sm = templates.nominal[:, 0]
        return cls(
            edges=edges,
            terms=templates.nominal.T,
            up=_shifts(templates, one_shape_up),
            down=_shifts(templates, -one_shape_up),
            sizes=np.expm1(log_sizes[0, scales_everything]),
            names=(*names[~scales_everything], *names[scales_everything]),
            relative_error=np.zeros(len(sm)) if observed is None else _relative_error(templates),
            observed=sm if observed is None else observed,
        )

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

    def _transformed(self, matrix: np.ndarray) -> "BinnedModel":
        """The model whose terms in mu are `matrix`, (3, 3), times these."""
        return replace(self, terms=matrix @ self.terms, up=matrix @ self.up, down=matrix @ self.down)


def _shifts(templates: Templates, varied: np.ndarray) -> np.ndarray:
    """The terms in mu, (K, 3, B), by which the yields change at K settings of the parameters, (K, P), with mu = 0."""
    if not len(varied):
        return np.empty((0, *templates.nominal.T.shape))
    unit_mu = np.eye(varied.shape[1])[0]
    at_zero = templates.yields(varied)
    at_plus_one = templates.yields(varied + unit_mu)
    at_minus_one = templates.yields(varied - unit_mu)
    linear = (at_plus_one - at_minus_one) / 2
    quadratic = (at_plus_one + at_minus_one) / 2 - at_zero
    return np.stack([at_zero, linear, quadratic], axis=1) - templates.nominal.T


def _relative_error(templates: Templates) -> np.ndarray:
    """The larger of the simulation's at the SM and at the point, (B,). A yield counts as at least half the SM's."""
    sm_and_point = templates.theta(np.array([[0.0], [1.0]]))
    yields = np.maximum(templates.yields(sm_and_point), templates.nominal[:, 0] / 2)
    variance, _ = templates.variance(sm_and_point)
    return np.max(np.sqrt(variance) / yields, axis=0)
