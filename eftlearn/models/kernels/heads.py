"""The built-in classifiers' `radii_and_angles`, as the data that the kernels of `polar.py` take.

A network's output o gives the argument z = gain o + offset. For a radius, gain_on_mean times the mean of the radii's
outputs is added. A radius is then z or scale sinh(z), and an angle is z or arctan(z).
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from eftlearn.models.power_law import GROWTH_GAIN, LARGEST_ARGUMENT, START, PowerLawClassifier
from eftlearn.models.quadratic import QuadraticClassifier
from eftlearn.models.ratio import Classifier


class Head(NamedTuple):
    """`gain` and `offset` are (O, 1), and `gain_on_mean` and `scale` are (d, 1). `largest` bounds |z| in sinh(z)."""

    gain: Tensor
    offset: Tensor
    gain_on_mean: Tensor
    scale: Tensor
    largest: float = math.inf
    sinh: bool = False
    arctan: bool = False


def head_of(model: Classifier) -> Head | None:
    """None for a classifier that makes its terms in another way."""
    if not isinstance(model, QuadraticClassifier) or type(model).excess_terms is not QuadraticClassifier.excess_terms:
        return None
    method = type(model).radii_and_angles
    if method is QuadraticClassifier.radii_and_angles:
        return _linear(model)
    if isinstance(model, PowerLawClassifier) and method is PowerLawClassifier.radii_and_angles:
        return _power_law(model)
    return None


def _linear(model: QuadraticClassifier) -> Head:
    zeros = model.gain.new_zeros(len(model.basis), 1)
    return Head(model.gain, model.offset, gain_on_mean=zeros, scale=zeros)


def _power_law(model: PowerLawClassifier) -> Head:
    d = len(model.basis)
    gain_on_growth = GROWTH_GAIN * model.gain[:d]
    return Head(
        gain=torch.cat([model.own * gain_on_growth, model.gain[d:]]),
        offset=torch.cat([torch.full_like(gain_on_growth, START), model.offset[d:]]),
        gain_on_mean=model.shrinkage * gain_on_growth,
        scale=model.radii / math.sinh(START),
        largest=LARGEST_ARGUMENT,
        sinh=True,
        arctan=bool(model.bounded),
    )
