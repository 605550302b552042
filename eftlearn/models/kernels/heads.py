"""The built-in classifiers' `radii_and_angles`, as the data that the kernels of `polar.py` take."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from eftlearn.models import power_law
from eftlearn.models.power_law import PowerLawClassifier
from eftlearn.models.quadratic import QuadraticClassifier


class Head(NamedTuple):
    """`gain` and `offset` are (O, 1). `pooled`, a factor on the radii's mean output, and `scale` are (d, 1)."""

    gain: Tensor
    offset: Tensor
    pooled: Tensor
    scale: Tensor
    largest: float = math.inf
    sinh: bool = False
    arctan: bool = False


def head_of(model: Any) -> Head | None:
    """None for a classifier that makes its terms in another way."""
    kind = type(model)
    describe = _HEADS.get((getattr(kind, "radii_and_angles", None), kind.excess_terms))
    return describe(model) if describe else None


def _linear(model: QuadraticClassifier) -> Head:
    nothing = model.gain.new_zeros(len(model.basis), 1)
    return Head(model.gain, model.offset, nothing, nothing)


def _power_law(model: PowerLawClassifier) -> Head:
    d = len(model.basis)
    growth = power_law._GAIN * model.gain[:d]
    gain = torch.cat([model.own * growth, model.gain[d:]])
    offset = torch.cat([torch.full_like(growth, power_law._START), model.offset[d:]])
    scale = model.radii / math.sinh(power_law._START)
    return Head(
        gain, offset, (1 - model.own) * growth, scale, power_law._LARGEST, sinh=True, arctan=bool(model.bounded)
    )


_HEADS: dict[tuple[Any, Any], Callable[[Any], Head]] = {
    (QuadraticClassifier.radii_and_angles, QuadraticClassifier.excess_terms): _linear,
    (PowerLawClassifier.radii_and_angles, PowerLawClassifier.excess_terms): _power_law,
}
