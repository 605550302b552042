"""The reweighting weights against the nominal one, which they must equal at the generation point."""

from collections.abc import Sequence

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.raw import NOMINAL, Chunk, Source, Weight
from eftlearn.events.weights.design import design_of
from eftlearn.events.weights.fit import rounding
from eftlearn.events.weights.solver import Solver

SM = Weight("SM")
_ALIKE = 1e-3  # well above the rounding of any format
_FAR = 10
_EVENTS = 2000
_IF_RATIOS = (
    "Set relative=true if they are ratios to it; if they are in pb, name their SM column with the option weight"
)


def constant_ratio(values: np.ndarray, reference: np.ndarray) -> float | None:
    """`values` over `reference`, if that is the same in nine events of ten and not 0. Nearly 1 counts as 1."""
    ratios = values[reference != 0] / reference[reference != 0]
    if not ratios.size or not (ratio := float(np.median(ratios))):
        return None
    if np.quantile(np.abs(ratios / ratio - 1), 0.9, method="higher") > _ALIKE:
        return None
    return 1.0 if abs(ratio - 1) < _ALIKE else ratio


class Stored:
    """The reweighting weights of a file's first events, without the nominal one, on the reading `weights`.

    Attributes:
        ratios: Of each to the nominal weight, where that is constant.
    """

    def __init__(self, weights: Sequence[Weight], chunk: Chunk, precision: float | None) -> None:
        assert chunk.weights is not None
        assert chunk.nominal is not None
        self.columns = np.array([weight.label != NOMINAL for weight in weights])
        self.weights = [weight for weight in weights if weight.label != NOMINAL]
        self.values, self.nominal = chunk.weights[:_EVENTS, self.columns], chunk.nominal[:_EVENTS]
        self.precision = precision or rounding(self.values)
        self.basis = Basis.of_points(weight.point for weight in weights)
        self.solver = Solver(self.basis, design_of(self.basis, self.weights))
        self.ratios = [constant_ratio(column, self.nominal) for column in self.values.T]

    def at(self, weight: Weight) -> np.ndarray | None:
        """The values that `weight` must have, if the stored ones give them precisely."""
        meaning = weight.meaning()
        for own, column in zip(self.weights, self.values.T, strict=True):
            if own.meaning() == meaning:
                return column
        if not {name.lower() for name, c in weight.point.items() if c} <= set(map(str.lower, self.basis.names)):
            return None
        row = design_of(self.basis, [weight])
        if not self.solver.determines(row)[0]:
            return None
        shares = (row @ self.solver.inverse).toarray()[0]
        values, noise = self.values @ shares, self.precision * np.abs(self.values) @ np.abs(shares)
        return values if np.mean(noise <= _ALIKE * np.abs(values)) > 0.95 else None

    def ratio_at(self, weight: Weight) -> float | None:
        values = self.at(weight)
        return None if values is None else constant_ratio(values, self.nominal)

    def sizes(self) -> np.ndarray:
        """The median size of each total weight, in units of the nominal one."""
        totals = [weight.degree is None and not weight.term for weight in self.weights]
        rows = self.nominal != 0
        if not (rows.any() and any(totals)):
            return np.ones(1)
        return np.median(np.abs(self.values[rows][:, totals] / self.nominal[rows, None]), axis=0)


def to_nominal_scale(source: Source, stored: Stored) -> np.ndarray:
    """The factor, (k,), that puts each weight on the scale of the nominal one. Refuses weights that contradict it."""
    ratio = (_at_generation_point if source.nominal else _at_sm)(source, stored) if source.compares_nominal else 1.0
    if ratio == 1:
        return np.ones(len(stored.columns))
    finding = f"its reweighting weights are on another scale than the nominal weight, by a factor {ratio:.6g}"
    if source.rescales:
        source.warn(f"{finding}. They are brought to the scale of the nominal weight.")
    elif source.options.cross_section is None:
        raise EftlearnError(
            f"{finding}. "
            + ("Unless they are ratios to it, leave relative out" if source.options.relative else _IF_RATIOS)
            + "; or give cross_section."
        )
    return np.where(stored.columns, 1 / ratio, 1.0)


def variation_scales(source: Source, chunk: Chunk, scale: float) -> dict[str, float]:
    """The factor on each variation: `scale`, that of the reweighting weights, if it shares theirs, and else 1."""
    scales, far = {}, {}
    for name, factor in chunk.variations.items():
        size = float(np.median(np.abs(factor[:_EVENTS]))) or 1
        scales[name] = scale if abs(np.log(abs(size * scale))) < abs(np.log(size)) else 1.0
        if not 1 / _FAR < size * scales[name] < _FAR:
            far[name] = size
    if far:
        source.warn(
            f"the variation {first_few(far, 3)} is typically {next(iter(far.values())):.3g} times the nominal weight, "
            "so it seems to be on another scale. Do not use it as a systematic uncertainty."
        )
    return scales


def _at_generation_point(source: Source, stored: Stored) -> float:
    assert source.nominal is not None
    if (values := stored.at(source.nominal)) is None:
        sizes = stored.sizes()
        if sizes.max() < 1 / _FAR:  # far above it they may well be, at large coefficients
            finding = f"its reweighting weights are all far below the nominal weight, {np.median(sizes):.3g} times it"
            if not any(source.nominal.point.values()):
                raise EftlearnError(f"{finding}, so they are on another scale. Reweight at the SM too, which fixes it.")
            source.warn(f"{finding}. If they are on another scale, the fit is wrong: reweight at the generation point.")
        return 1.0
    ratio = constant_ratio(values, stored.nominal)
    # Another weight that equals the nominal one shows that the scale is right, and the points are not.
    if ratio == 1 or (ratio and 1 not in stored.ratios):
        return ratio
    if stored.columns.all():  # otherwise the nominal weight is in the fit, whose residual judges it
        finding = "its weight at the generation point is not the nominal weight"
        if source.by_position or source.options.generation_point is not None:
            raise EftlearnError(f"{finding}. Check generation_point, the order of the points, and offset.")
        if (gap := np.abs(values - stored.nominal).sum() / np.abs(stored.nominal).sum()) > 10 * _ALIKE:
            source.warn(f"{finding}, but {gap:.1%} off on average. Check that the header belongs to these events.")
    return 1.0


def _at_sm(source: Source, stored: Stored) -> float:
    """Without a generation point, an SM weight that follows the nominal one shows that it is the SM."""
    if 1 in stored.ratios:
        return 1.0
    ratio, sizes = stored.ratio_at(SM), stored.sizes()
    far = sizes.max() < 1 / _FAR or sizes.min() > _FAR
    # The events may also have been generated along a coefficient that only rescales, if there is one.
    others = [own for own, weight in zip(stored.ratios, stored.weights, strict=True) if any(weight.point.values())]
    if ratio and (far or not 1 / _FAR < abs(ratio) < _FAR or (source.rescales and not any(others))):
        return ratio
    if ratio not in (None, 1) and None in stored.ratios:
        source.warn(
            f"its SM weight is {ratio:.4g} times the nominal one in every event. If the events were generated at the "
            "SM, give generation_point={} to put both on one scale."
        )
    elif far and source.rescales and source.options.cross_section is None:
        raise EftlearnError(
            f"its reweighting weights are about {np.median(sizes):.3g} times the nominal weight, and may be on "
            "another scale. Give generation_point, which allows a check, or cross_section."
        )
    return 1.0
