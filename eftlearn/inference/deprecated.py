"""Methods that earlier releases offered and that nothing here needs. Each still works, and names its replacement."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.minimise import minimise
from eftlearn.inference.likelihood.search import local_minima
from eftlearn.inference.likelihood.templates import Process, Templates

if TYPE_CHECKING:
    from eftlearn.inference.experiment import Experiment
    from eftlearn.inference.neyman_pearson.binned_model import BinnedModel
    from eftlearn.inference.neyman_pearson.reduced_sample import ReducedSample
    from eftlearn.inference.records import Data

_STARTS = 12  # of the search for local maxima


def _warn(method: str, replacement: str) -> None:
    warnings.warn(f"{method} is deprecated. Use {replacement}.", DeprecationWarning, stacklevel=3)


class DeprecatedExperimentMethods:
    """Inherited by `Experiment`. Neither result depends on the `data`."""

    def line(self, u: np.ndarray, data: "Data | None" = None) -> "ReducedSample":
        """Deprecated: the cells of the line t * u."""
        _warn("Experiment.line", "Experiment.reach")
        return cast("Experiment", self)._reducer.line(u)

    def point(self, c: np.ndarray, data: "Data | None" = None) -> "ReducedSample":
        """Deprecated: the cells of the point c."""
        _warn("Experiment.point", "Experiment.p_value")
        return cast("Experiment", self)._reducer.point(c)


@dataclass(frozen=True, eq=False)
class BinnedFit:
    """A maximum of the likelihood: -2 log L above that of a perfect fit, and where it lies."""

    deviance: float
    mu: float
    nu: np.ndarray
    yields: np.ndarray
    converged: bool


class DeprecatedBinnedModelMethods:
    """Inherited by `BinnedModel`."""

    def scaled(self, share: float) -> "BinnedModel":
        """Deprecated: the model with only a share of the change from the SM."""
        _warn("BinnedModel.scaled", "Experiment.binned_model at another point")
        return cast("BinnedModel", self)._transformed(np.diag([1, share, share]))

    def slopes(self) -> np.ndarray:
        """Deprecated: dN / dnu at the tested point and nu = 0, (K + J, B)."""
        _warn("BinnedModel.slopes", "the fields up, down and sizes")
        model = cast("BinnedModel", self)
        _, slopes = _deviance(model).templates.slopes(_nominal_at(model, 1))
        return slopes[0, 1:]

    def fit(self, mu: float) -> BinnedFit:
        """Deprecated: maximise the likelihood over the nuisances at a fixed mu."""
        _warn("BinnedModel.fit", "Experiment.binned_test, or Likelihood.test")
        model = cast("BinnedModel", self)
        deviance = _deviance(model)
        values, theta = minimise(deviance, _nominal_at(model, mu), (0,))
        return _fits(deviance, values, theta)[0]

    def local_fits(self) -> list[BinnedFit]:
        """Deprecated: the maxima over mu and the nuisances, best first. A quadratic yield can have two."""
        _warn("BinnedModel.local_fits", "Likelihood.fit, or Likelihood.scan")
        model = cast("BinnedModel", self)
        deviance = _deviance(model)
        values, theta = local_minima(deviance, _nominal_at(model, 1), _STARTS)
        return _fits(deviance, values, theta)


def _nominal_at(model: "BinnedModel", mu: float) -> np.ndarray:
    """The parameters, (1, 1 + K + J), with every nuisance at 0."""
    return mu * np.eye(1, 1 + len(model.names))


def _deviance(model: "BinnedModel") -> Deviance:
    n_shapes = len(model.up)
    odd = (model.up - model.down) / 2
    even = (model.up + model.down) / 2
    terms = np.concatenate([model.terms[None], odd, even]).mT
    noise = (model.relative_error[:, None] * model.terms.T)[:, None]
    log_sizes = np.concatenate([np.zeros(1 + n_shapes), np.log1p(model.sizes)])
    process = Process(
        "all", slice(0, model.n_bins), terms, 1 + np.arange(n_shapes), log_sizes, np.zeros_like(log_sizes), noise
    )
    templates = Templates(Basis(["mu"]), np.ones(1), dict.fromkeys(model.names, True), (process,))
    return Deviance(templates, model.observed[None], np.zeros((1, len(log_sizes))), bool(model.relative_error.any()))


def _fits(deviance: Deviance, values: np.ndarray, theta: np.ndarray) -> list[BinnedFit]:
    yields = deviance.templates.yields(theta)
    return [
        BinnedFit(value, mu=float(theta[k, 0]), nu=theta[k, 1:], yields=yields[k], converged=bool(np.isfinite(value)))
        for k, value in enumerate(values.tolist())
    ]
