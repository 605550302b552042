"""The reweighting weights against the nominal one, which they must equal at the generation point.

The "scale ratio" is the factor by which all reweighting weights are too large, as when they are in other units.
"""

from collections.abc import Mapping

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights.checks.stored import EVENTS, SM, TOLERANCE, StoredWeights, constant_ratio

_FAR = 10  # weights that typically differ by this factor are more likely in other units than changed by physics
_NOTABLE_GAP = 10 * TOLERANCE  # between the nominal weight and that at the generation point


def to_nominal_scale(source: Source, stored: StoredWeights) -> np.ndarray:
    """The factor, (k,), that puts each weight on the scale of the nominal one. Refuses weights that contradict it."""
    ratio = _scale_ratio(source, stored)
    if ratio == 1:
        return np.ones(len(stored.is_reweighted))
    finding = f"its reweighting weights are on another scale than the nominal weight, by a factor {ratio:.6g}"
    if source.rescales:
        source.warn(f"{finding}. They are brought to the scale of the nominal weight.")
    elif source.options.cross_section is None:
        if source.options.relative:
            remedy = "Unless they are ratios to it, leave relative out"
        else:
            remedy = (
                "Set relative=true if they are ratios to it; if they are in pb, name their SM column with the option "
                "weight"
            )
        raise EftlearnError(f"{finding}. {remedy}; or give cross_section.")
    return np.where(stored.is_reweighted, 1 / ratio, 1.0)


def variation_scales(source: Source, factors: Mapping[str, np.ndarray], scale: float) -> dict[str, float]:
    """The factor on each variation: `scale`, that of the reweighting weights, if it shares theirs, and else 1."""
    scales = {}
    far_sizes = {}
    for name, factor in factors.items():
        size = float(np.median(np.abs(factor[:EVENTS]))) or 1
        scaling_brings_it_nearer = abs(np.log(abs(size * scale))) < abs(np.log(size))
        scales[name] = scale if scaling_brings_it_nearer else 1.0
        if source.keeps(name) and not _is_near_one(size * scales[name]):
            far_sizes[name] = size
    if far_sizes:
        first_size = next(iter(far_sizes.values()))
        source.warn(
            f"the variation {first_few(far_sizes, 3)} is typically {first_size:.3g} times the nominal weight, "
            "so it seems to be on another scale. Do not use it as a systematic uncertainty."
        )
    return scales


def _scale_ratio(source: Source, stored: StoredWeights) -> float:
    if not source.compares_nominal:
        return 1.0
    if source.nominal:
        return _ratio_at_generation_point(source, stored, source.nominal)
    return _ratio_at_sm(source, stored)


def _ratio_at_generation_point(source: Source, stored: StoredWeights, nominal: Weight) -> float:
    values = stored.at(nominal)
    if values is None:
        _check_sizes(source, stored, nominal)
        return 1.0
    ratio = constant_ratio(values, stored.nominal)
    # Another weight that equals the nominal one shows that the scale is right, and the points are not.
    if ratio == 1 or (ratio and not stored.one_is_nominal):
        return ratio
    if stored.is_reweighted.all():  # otherwise the nominal weight is in the fit, whose residual judges it
        _report_mismatch(source, values, stored.nominal)
    return 1.0


def _check_sizes(source: Source, stored: StoredWeights, nominal: Weight) -> None:
    """Not all weights should be far below the nominal one. Far above it they may well be, at large coefficients."""
    sizes = stored.sizes()
    if sizes.max() < 1 / _FAR:
        finding = f"its reweighting weights are all far below the nominal weight, {np.median(sizes):.3g} times it"
        if not any(nominal.point.values()):
            raise EftlearnError(f"{finding}, so they are on another scale. Reweight at the SM too, which fixes it.")
        source.warn(f"{finding}. If they are on another scale, the fit is wrong: reweight at the generation point.")


def _report_mismatch(source: Source, at_generation_point: np.ndarray, nominal: np.ndarray) -> None:
    """Refuse if the points rest on an order or on the user's word, and warn if they are the header's."""
    finding = "its weight at the generation point is not the nominal weight"
    if source.by_position or source.options.generation_point is not None:
        raise EftlearnError(f"{finding}. Check generation_point, the order of the points, and offset.")
    gap = np.abs(at_generation_point - nominal).sum() / np.abs(nominal).sum()
    if gap > _NOTABLE_GAP:
        source.warn(f"{finding}, but {gap:.1%} off on average. Check that the header belongs to these events.")


def _ratio_at_sm(source: Source, stored: StoredWeights) -> float:
    """Without a generation point, an SM weight that follows the nominal one shows that it is the SM."""
    if stored.one_is_nominal:
        return 1.0
    ratio = stored.ratio_at(SM)
    sizes = stored.sizes()
    all_far = sizes.max() < 1 / _FAR or sizes.min() > _FAR
    if ratio and (all_far or not _is_near_one(abs(ratio))):
        return ratio
    if ratio and source.rescales and not _has_rescaling_point(stored):
        return ratio
    if ratio not in (None, 1) and stored.one_has_another_shape:
        source.warn(
            f"its SM weight is {ratio:.4g} times the nominal one in every event. If the events were generated at the "
            "SM, give generation_point={} to put both on one scale."
        )
    elif all_far and source.rescales and source.options.cross_section is None:
        raise EftlearnError(
            f"its reweighting weights are about {np.median(sizes):.3g} times the nominal weight, and may be on "
            "another scale. Give generation_point, which allows a check, or cross_section."
        )
    elif ratio is None and source.rescales and source.options.cross_section is None and _are_units(stored.nominal):
        source.warn(
            "its nominal weights are all 1 in size, but its SM weights vary. If the nominal ones have lost the weight "
            "of the LHE file, the cross section is wrong: give cross_section, or generation_point to confirm."
        )
    return 1.0


def _has_rescaling_point(stored: StoredWeights) -> bool:
    """Whether some coefficient only rescales the weights. The events may then have been generated along it."""
    return any(
        ratio and any(weight.point.values()) for ratio, weight in zip(stored.ratios, stored.weights, strict=True)
    )


def _are_units(weights: np.ndarray) -> bool:
    return bool((np.abs(weights) == 1).all())


def _is_near_one(factor: float) -> bool:
    return 1 / _FAR < factor < _FAR
