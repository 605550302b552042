"""What a set of bins is chosen for."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import gather
from eftlearn.inference.arrays import project_terms

LEAST_SIMULATED = 10  # effective events in a bin, the usual bound for one Barlow-Beeston parameter
Baseline = Literal["histogram", "rate"]


@dataclass(frozen=True, eq=False)
class Target:
    """The d coefficients that a binning serves, with the others at 0.

    Attributes:
        axes: The point that a unit of each stands for.
        key_points: The points that matter most, such as the ends of a profiled interval, (K, d).
        linear: Whether the quadratic terms are left out.
        baseline: What to take in place of learned bins.
        helped_by_histogram: A coefficient whose own terms in the learned ratio may give way to its histogram's.
        least_simulated: The fewest effective simulated events that a bin may have. Fixed bins keep the default.
    """

    axes: dict[str, dict[str, float]]
    key_points: np.ndarray = field(default_factory=lambda: np.empty(0))
    linear: bool = False
    baseline: Baseline | None = None
    helped_by_histogram: str | None = None
    least_simulated: int = LEAST_SIMULATED

    @classmethod
    def of(cls, names: Iterable[str], linear: bool = False) -> "Target":
        """The coefficients themselves."""
        return cls({name: {name: 1.0} for name in names}, linear=linear)

    @property
    def basis(self) -> Basis:
        return Basis(self.axes)

    def alone(self, name: str) -> "Target":
        """One of the coefficients."""
        return Target({name: self.axes[name]}, linear=self.linear)

    def axes_in(self, basis: Basis) -> np.ndarray:
        """The axes as rows, (d, len(basis))."""
        return np.array([basis.known_part(axis) for axis in self.axes.values()])

    def terms(self, basis: Basis, terms: np.ndarray) -> np.ndarray:
        """Polynomials in `basis`, (n, T), as polynomials in these coefficients."""
        projected = project_terms(basis, terms, self.axes_in(basis))
        return gather(projected, scale=self.basis.degrees < 2) if self.linear else projected
