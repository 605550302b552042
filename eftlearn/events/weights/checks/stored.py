"""The weights of a file's first events, under one reading of what each of them is."""

from collections.abc import Sequence

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.events.raw import NOMINAL, Chunk, Weight
from eftlearn.events.weights.design import design_of
from eftlearn.events.weights.precision import rounding
from eftlearn.events.weights.solver import Solver

SM = Weight("SM")
EVENTS = 2000  # the first events stand for the file
TOLERANCE = 1e-3  # relative; well above the rounding of any format
_SHARE_WITH_THE_RATIO = 0.9  # of the events, since the reweighting of a few may have failed
_SHARE_PRECISE = 0.95  # of the events, since a few weights are small by cancellation


def constant_ratio(values: np.ndarray, reference: np.ndarray) -> float | None:
    """`values` over `reference`, if that is the same in nine events of ten and not 0. Nearly 1 counts as 1."""
    ratios = values[reference != 0] / reference[reference != 0]
    if not ratios.size:
        return None
    ratio = float(np.median(ratios))
    if ratio == 0:
        return None
    if np.quantile(np.abs(ratios / ratio - 1), _SHARE_WITH_THE_RATIO, method="higher") > TOLERANCE:
        return None
    return 1.0 if abs(ratio - 1) < TOLERANCE else ratio


class StoredWeights:
    """The k reweighting weights of n events, if the file's columns are `weights`.

    Attributes:
        is_reweighted: For each of the file's columns, whether it is one of these and not the nominal weight.
        weights, values: Their meanings, and their values, (n, k).
        nominal: (n,).
        ratios: Of each to the nominal weight, or None where that is not constant.
    """

    def __init__(self, weights: Sequence[Weight], chunk: Chunk, precision: float | None) -> None:
        assert chunk.weights is not None
        assert chunk.nominal is not None
        self.is_reweighted = np.array([weight.label != NOMINAL for weight in weights])
        self.weights = [weight for weight in weights if weight.label != NOMINAL]
        self.values = chunk.weights[:EVENTS, self.is_reweighted]
        self.nominal = chunk.nominal[:EVENTS]
        self.precision = precision or rounding(self.values)
        self.basis = Basis.of_points(weight.point for weight in weights)
        self.solver = Solver(self.basis, design_of(self.basis, self.weights))
        self.ratios = [constant_ratio(column, self.nominal) for column in self.values.T]

    @property
    def one_is_nominal(self) -> bool:
        """Whether one of them equals the nominal weight."""
        return 1 in self.ratios

    @property
    def one_has_another_shape(self) -> bool:
        """Whether one of them is no mere multiple of the nominal weight."""
        return None in self.ratios

    def at(self, weight: Weight) -> np.ndarray | None:
        """The values, (n,), that `weight` must have, if the stored ones give them precisely."""
        meaning = weight.meaning()
        for stored, column in zip(self.weights, self.values.T, strict=True):
            if stored.meaning() == meaning:
                return column
        return self._interpolated(weight)

    def ratio_at(self, weight: Weight) -> float | None:
        """Of `weight` to the nominal weight, if that is known and constant."""
        values = self.at(weight)
        return None if values is None else constant_ratio(values, self.nominal)

    def sizes(self) -> np.ndarray:
        """The median size of each total weight, in units of the nominal one."""
        is_total = [weight.degree is None and not weight.term for weight in self.weights]
        rows = self.nominal != 0
        if not (rows.any() and any(is_total)):
            return np.ones(1)
        return np.median(np.abs(self.values[rows][:, is_total] / self.nominal[rows, None]), axis=0)

    def _interpolated(self, weight: Weight) -> np.ndarray | None:
        needed = {name.lower() for name, c in weight.point.items() if c}
        if not needed <= {name.lower() for name in self.basis.names}:
            return None
        monomials = design_of(self.basis, [weight])
        if not self.solver.determines(monomials)[0]:
            return None
        shares = (monomials @ self.solver.inverse).toarray()[0]
        values = self.values @ shares
        error = self.precision * np.abs(self.values) @ np.abs(shares)
        is_precise = error <= TOLERANCE * np.abs(values)
        return values if is_precise.mean() > _SHARE_PRECISE else None
