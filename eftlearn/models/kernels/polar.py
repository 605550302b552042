"""From the networks' outputs to the terms of the ratio and back, as in `quadratic.py`, for one vector of events.

An output o gives the argument z = gain o + pooled m + offset, where m is the sum of the outputs for the radii. A radius
is z or scale sinh(z), and an angle is z or arctan(z). Coefficient j has column j of lambda, with the angles 0 to j.
"""

from typing import NamedTuple

from eftlearn.models.kernels.blocks import GRAIN, STRIDE
from eftlearn.models.kernels.compiler import kernel
from eftlearn.models.kernels.language import Code, Variable
from eftlearn.models.kernels.values import Array, Number

# What the forward pass keeps for each element of lambda: itself, the radius left after it, its angle's sine and cosine,
# and that angle's derivative in its output. A diagonal element has its radius's derivative instead.
_ELEMENT, _LEFT, _SINE, _COSINE, _DERIVATIVE, _KEPT = (k * GRAIN for k in range(6))


class Polar(NamedTuple):
    """`largest` holds the one bound on the argument of sinh."""

    d: Number
    gain: Array
    offset: Array
    pooled: Array
    scale: Array
    largest: Array


def room(d: int) -> int:
    """The numbers that are `kept`."""
    return d * (d + 1) * _KEPT


@kernel
def to_terms(code: Code, polar: Polar, outputs: Array, kept: Array, terms: Array, *, sinh: bool, arctan: bool) -> None:
    d, total = polar.d, Variable(code.zeros())
    for j in code.range(0, d):
        total.add(outputs.vector(j * STRIDE))
    for j in code.range(0, d):
        z = outputs.vector(j * STRIDE) * polar.gain[j] + total.now * polar.pooled[j] + polar.offset[j]
        radius, derivative = _sinh(z, polar.scale[j], polar.largest[0]) if sinh else (z, z.like(1.0))
        left = Variable(radius)
        for i in code.range(0, j + 1):
            row, own = _pair(d, i, j), _place(kept, d, i, j)
            sine, cosine, rate = _angle(outputs.vector(row * STRIDE) * polar.gain[row] + polar.offset[row], arctan)
            own[_ELEMENT], own[_SINE], own[_COSINE] = left.now * sine, sine, cosine
            left.set(left.now * cosine)
            own[_LEFT], own[_DERIVATIVE] = left.now, rate * polar.gain[row]
        diagonal = _place(kept, d, j + 1, j)
        diagonal[_ELEMENT], diagonal[_DERIVATIVE] = left.now, derivative
        terms[j * STRIDE] = 2 * _place(kept, d, 0, j).vector(_ELEMENT)
        for k in code.range(0, j + 1):
            product = Variable(code.zeros())
            for i in code.range(0, k + 2):
                product.add(_place(kept, d, i, k).vector(_ELEMENT) * _place(kept, d, i, j).vector(_ELEMENT))
            terms[_pair(d, k, j) * STRIDE] = product.now.unless(k < j, 2 * product.now)


@kernel
def to_outputs(code: Code, polar: Polar, slopes: Array, kept: Array, result: Array) -> None:
    """From the `slopes` in the terms to those in the outputs."""
    d, in_total = polar.d, Variable(code.zeros())

    def in_element(i: Number, j: Number) -> Number:
        found = Variable(code.zeros().unless(i < 1, slopes.vector(j * STRIDE)))
        for k in code.range((i - 1).at_least(0), d):
            row = _pair(d, k.at_most(j), k.at_least(j))
            found.add(slopes.vector(row * STRIDE) * _place(kept, d, i, k).vector(_ELEMENT))
        return 2 * found.now

    for j in code.range(0, d):
        in_left = Variable(in_element(j + 1, j))
        for done in code.range(0, j + 1):
            own, slope = _place(kept, d, j - done, j), in_element(j - done, j)
            in_angle = slope * own.vector(_LEFT) - in_left.now * own.vector(_ELEMENT)
            result[_pair(d, j - done, j) * STRIDE] = in_angle * own.vector(_DERIVATIVE)
            in_left.set(slope * own.vector(_SINE) + in_left.now * own.vector(_COSINE))
        in_argument = in_left.now * _place(kept, d, j + 1, j).vector(_DERIVATIVE)
        result[j * STRIDE] = in_argument * polar.gain[j]
        in_total.add(in_argument * polar.pooled[j])
    for j in code.range(0, d):
        result[j * STRIDE] = result.vector(j * STRIDE) + in_total.now


def _pair(d: Number, i: Number, j: Number) -> Number:
    """The row of the angle theta_ij among the outputs, and of the term c_i c_j among the terms, for i <= j."""
    return d + i * d - i * (i + 1) // 2 + j


def _place(kept: Array, d: Number, i: Number | int, j: Number) -> Array:
    return kept + (i * d + j) * _KEPT


def _sinh(z: Number, scale: Number, largest: Number) -> tuple[Number, Number]:
    """A radius and its derivative, which is 0 beyond the bound."""
    rising = z.at_least(0 - largest).at_most(largest).exp()
    falling = 1 / rising
    derivative = ((rising + falling) * (scale / 2)).unless(z * z > largest * largest, 0.0)
    return (rising - falling) * (scale / 2), derivative


def _angle(z: Number, arctan: bool) -> tuple[Number, Number, Number]:
    """An angle's sine, cosine and derivative."""
    if not arctan:
        return *z.sin_and_cos(), z.like(1.0)
    cosine = 1 / (1 + z * z).sqrt()
    return z * cosine, cosine, cosine * cosine
