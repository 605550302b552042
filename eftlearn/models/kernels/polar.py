"""From the networks' outputs to the terms of the ratio and back, as in `quadratic.py`, for one vector of events.

Here the coefficients are counted from 0. So coefficient j has column j of lambda, with the angles theta_0j to theta_jj,
and its diagonal element is in row j + 1. `heads.py` says how an output gives a radius or an angle.
"""

from typing import Any, NamedTuple

from eftlearn.models.kernels.blocks import LONGEST_VECTOR, Rows
from eftlearn.models.kernels.compiler import kernel, record
from eftlearn.models.kernels.elementary import exp, sin_and_cos, sqrt
from eftlearn.models.kernels.heads import Head
from eftlearn.models.kernels.language import Code, Variable
from eftlearn.models.kernels.values import Array, Number, where


class Polar(NamedTuple):
    """A `Head` for d coefficients. Its gain on the mean output is here one on their sum. `largest` holds one number."""

    d: Number
    gain: Array
    offset: Array
    gain_on_sum: Array
    scale: Array
    largest: Array

    def row(self, i: Number, j: Number) -> Number:
        """That of the angle theta_ij among the outputs, and of the term c_i c_j among the terms, for i <= j."""
        return self.d + i * self.d - i * (i + 1) // 2 + j


def polar_of(head: Head) -> Any:
    d = len(head.scale)
    return record(
        Polar,
        d=d,
        gain=head.gain.contiguous(),
        offset=head.offset.contiguous(),
        gain_on_sum=(head.gain_on_mean / d).contiguous(),
        scale=head.scale.contiguous(),
        largest=head.gain.new_tensor([head.largest]),
    )


class _Table:
    """A vector for each element of lambda: `table[i, j]`."""

    def __init__(self, start: Array, d: Number) -> None:
        self.start = start
        self.d = d

    def __getitem__(self, element: tuple[Any, Any]) -> Number:
        return self.start.vector(self._place(*element))

    def __setitem__(self, element: tuple[Any, Any], vector: Number) -> None:
        self.start[self._place(*element)] = vector

    def _place(self, i: Any, j: Any) -> Number:
        return (i * self.d + j) * _NUMBERS_PER_ELEMENT


class _Kept(NamedTuple):
    """What the forward pass keeps for the backward one, for each element of lambda.

    Attributes:
        remaining: The column's radius times its cosines, down to this element's.
        sine, cosine: Those of the element's angle.
        derivative: That of the angle in its output. A diagonal element has that of the radius in its argument.
    """

    lambda_: _Table
    remaining: _Table
    sine: _Table
    cosine: _Table
    derivative: _Table

    @classmethod
    def within(cls, space: Array, d: Number) -> "_Kept":
        return cls(*(_Table(space + position * LONGEST_VECTOR, d) for position in range(len(cls._fields))))


_NUMBERS_PER_ELEMENT = len(_Kept._fields) * LONGEST_VECTOR


def kept_size(d: int) -> int:
    """The numbers in the working `space` of the two kernels."""
    return (d + 1) * d * _NUMBERS_PER_ELEMENT


@kernel
def to_terms(code: Code, polar: Polar, outputs: Rows, space: Array, terms: Rows, *, sinh: bool, arctan: bool) -> None:
    """The terms of r - 1: 2 lambda_0j for c_j, and (lambda^T lambda)_kj for c_k c_j, twice if k < j."""
    kept = _Kept.within(space, polar.d)
    sum_of_outputs = Variable(code.zeros())
    for j in code.range(0, polar.d):
        sum_of_outputs.add(outputs[j])
    for j in code.range(0, polar.d):
        z = outputs[j] * polar.gain[j] + sum_of_outputs.now * polar.gain_on_sum[j] + polar.offset[j]
        rho, kept.derivative[j + 1, j] = _sinh(z, polar.scale[j], polar.largest[0]) if sinh else (z, z.like(1.0))
        _fill_column(code, polar, kept, j, rho, outputs, arctan)
        terms[j] = 2 * kept.lambda_[0, j]
        for k in code.range(0, j + 1):
            product = _product_of_columns(code, kept.lambda_, k, j)
            terms[polar.row(k, j)] = where(k < j, 2 * product, product)


def _fill_column(code: Code, polar: Polar, kept: _Kept, j: Number, rho: Number, outputs: Rows, arctan: bool) -> None:
    remaining = Variable(rho)
    for i in code.range(0, j + 1):
        row = polar.row(i, j)
        angle = _angle(outputs[row] * polar.gain[row] + polar.offset[row], arctan)
        kept.lambda_[i, j] = remaining.now * angle.sine
        remaining.set(remaining.now * angle.cosine)
        kept.remaining[i, j] = remaining.now
        kept.sine[i, j] = angle.sine
        kept.cosine[i, j] = angle.cosine
        kept.derivative[i, j] = angle.derivative * polar.gain[row]
    kept.lambda_[j + 1, j] = remaining.now


def _product_of_columns(code: Code, lambda_: _Table, k: Number, j: Number) -> Number:
    """For k <= j. Column k ends at row k + 1."""
    product = Variable(code.zeros())
    for i in code.range(0, k + 2):
        product.add(lambda_[i, k] * lambda_[i, j])
    return product.now


@kernel
def to_outputs(code: Code, polar: Polar, slopes: Rows, space: Array, result: Rows) -> None:
    """From the loss's `slopes` in the terms to those in the outputs. `in_x` is the slope of the loss in x."""
    kept = _Kept.within(space, polar.d)
    in_sum_of_outputs = Variable(code.zeros())
    for j in code.range(0, polar.d):
        in_rho = _back_up_column(code, polar, kept, j, slopes, result)
        in_z = in_rho * kept.derivative[j + 1, j]
        result[j] = in_z * polar.gain[j]
        in_sum_of_outputs.add(in_z * polar.gain_on_sum[j])
    for j in code.range(0, polar.d):
        result[j] += in_sum_of_outputs.now


def _back_up_column(code: Code, polar: Polar, kept: _Kept, j: Number, slopes: Rows, result: Rows) -> Number:
    """Write the slopes in the outputs for the angles of column j to `result`, and return the slope in its radius."""
    in_remaining = Variable(_slope_in_element(code, polar, kept.lambda_, slopes, j + 1, j))
    for i in code.countdown(j + 1):
        in_element = _slope_in_element(code, polar, kept.lambda_, slopes, i, j)
        in_angle = in_element * kept.remaining[i, j] - in_remaining.now * kept.lambda_[i, j]
        result[polar.row(i, j)] = in_angle * kept.derivative[i, j]
        in_remaining.set(in_element * kept.sine[i, j] + in_remaining.now * kept.cosine[i, j])
    return in_remaining.now


def _slope_in_element(code: Code, polar: Polar, lambda_: _Table, slopes: Rows, i: Number, j: Number) -> Number:
    """lambda_ij enters the term c_j if i = 0, and the term c_j c_k for each column k that reaches down to row i."""
    total = Variable(where(i < 1, slopes[j], code.zeros()))
    for k in code.range((i - 1).at_least(0), polar.d):
        total.add(slopes[polar.row(k.at_most(j), k.at_least(j))] * lambda_[i, k])
    return 2 * total.now


def _sinh(z: Number, scale: Number, largest: Number) -> tuple[Number, Number]:
    """A radius and its derivative, which is 0 beyond the bound."""
    rising = exp(z.clamp(-largest, largest))
    falling = 1 / rising
    derivative = where(z * z > largest * largest, 0.0, (rising + falling) * (scale / 2))
    return (rising - falling) * (scale / 2), derivative


class _Angle(NamedTuple):
    """`derivative` is that of the angle itself in its argument z."""

    sine: Number
    cosine: Number
    derivative: Number


def _angle(z: Number, arctan: bool) -> _Angle:
    if not arctan:
        return _Angle(*sin_and_cos(z), derivative=z.like(1.0))
    cosine = 1 / sqrt(1 + z * z)
    return _Angle(sine=z * cosine, cosine=cosine, derivative=cosine * cosine)
