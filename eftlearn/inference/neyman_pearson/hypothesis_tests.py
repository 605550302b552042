"""The tests as functions of the point t on a line: a z-score, which excludes the point above a critical value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from eftlearn.inference.neyman_pearson import p_value
from eftlearn.inference.neyman_pearson.reduced_sample import ReducedSample
from eftlearn.inference.neyman_pearson.tau_bins import asimov_model, bin_point
from eftlearn.inference.nuisances import Nuisance

NOT_CONVERGED = "The fit of the binned likelihood did not converge. Check the sizes of the systematic uncertainties."


class Criterion(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def cl(self) -> float: ...

    @property
    def critical(self) -> float: ...

    def z(self, line: ReducedSample, t: float, plain: bool = False) -> float:
        """The z-score with Monte Carlo noise accounted for, or with `plain` without."""

    def examine(self, line: ReducedSample, t: float) -> tuple[float, list[str]]:
        """The Monte Carlo error of z, and what is wrong with the test at this point."""


@dataclass(frozen=True)
class NeymanPearson:
    """The median p-value of the unbinned likelihood ratio. It knows no nuisances."""

    cl: float
    method: str = "exact"
    bins: int | None = None
    name = "neyman_pearson"

    @property
    def critical(self) -> float:
        return float(special.ndtri(self.cl))

    def z(self, line: ReducedSample, t: float, plain: bool = False) -> float:
        return p_value.conservative_z(line.histogram(t), self.method, self.bins, plain=plain)

    def examine(self, line: ReducedSample, t: float) -> tuple[float, list[str]]:
        histogram = p_value.discretised(line.histogram(t), self.method, self.bins)
        problems = [p_value.NEGATIVE_YIELD] if p_value.has_negative_yield(histogram) else []
        if self.method == "skew_normal":
            problems += p_value.skew_normal(histogram)[1]
        return p_value.z_score_error(histogram, self.critical), problems


@dataclass(frozen=True)
class Asimov:
    """The square root of the binned maximum-likelihood ratio on the SM expectation, with nuisances profiled."""

    cl: float
    nuisances: Sequence[Nuisance] = ()
    bins: int | None = None
    for_data: bool = False
    name = "asimov"

    @property
    def critical(self) -> float:
        return float(special.ndtri((1 + self.cl) / 2))

    def z(self, line: ReducedSample, t: float, plain: bool = False) -> float:
        binning = bin_point(line, t, self.nuisances, self.bins, for_data=self.for_data)
        if plain:
            return float(np.sqrt(asimov_model(binning).fit(1).deviance))
        if binning.share == 0:
            return 0.0
        return max(float(np.sqrt(asimov_model(binning).scaled(binning.share).fit(1).deviance)) - binning.bias, 0)

    def examine(self, line: ReducedSample, t: float) -> tuple[float, list[str]]:
        binning = bin_point(line, t, self.nuisances, self.bins, for_data=self.for_data)
        model = asimov_model(binning).scaled(binning.share)
        fit = model.fit(1)
        problems = yield_problems(model.sm, model.at_point) + ([] if fit.converged else [NOT_CONVERGED])
        ratio = np.maximum(fit.yields / model.sm, 0.01)
        weight = 1 / (1 + model.relative_error**2 * model.sm) / self.critical
        by_change = 1 - 1 / ratio
        return binning.histogram.error(weight * (by_change - np.log(ratio)), weight * by_change), problems


def yield_problems(sm: np.ndarray, at_point: np.ndarray) -> list[str]:
    """Why the chi-squared formula fails for bins with these expected counts, (B,), if it does."""
    if at_point.min() <= 0:
        return [p_value.NEGATIVE_YIELD]
    if sm.min() < 4.9:
        return [
            f"A bin expects only {sm.min():.2g} events, too few for the chi-squared formula. "
            "Use fewer bins, or the Neyman-Pearson test."
        ]
    return []
