"""Elementary functions of a vector, to float32's precision. LLVM's own would call the C library for each lane.

Each reduces its argument to a short range, on which a few terms of a series are enough. A float32 is 2^n m with m
between 1 and 2: its last 23 bits hold m, and the bits above them hold n + 127.
"""

import math
from typing import Any

from llvmlite import ir

from eftlearn.models.kernels.values import INT32, Number

_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127
_ROUNDING = 1.5 * 2**_MANTISSA_BITS  # in a sum with this, the last bit of a float32 is worth 1
_BITS_OF_ROOT_HALF = 0x3F3504F3
_LARGEST_EXPONENT = 60.0  # far from an overflow, and from the slow subnormal numbers
_SHORT_PI = 3.140625  # it has so few bits that its product with an integer is exact
_BEYOND_RIGHT_ANGLE = 1.6  # a bound on r that matters only for angles too large for float32 to reduce


def exp(x: Number) -> Number:
    """2^n exp(r), where x = n log 2 + r with |r| < 0.35."""
    x = x.clamp(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    offset = _ROUNDING + _EXPONENT_BIAS
    shifted = x * (1 / math.log(2)) + offset  # its last bits hold n + 127
    n = shifted - offset
    r = x - n * math.log(2)
    bits = _bits_of(shifted)
    two_to_the_n = _from_bits(x.code.builder.shl(bits.value, bits.like(_MANTISSA_BITS).value), like=x)
    return _polynomial(r, [1 / math.factorial(k) for k in range(7)]) * two_to_the_n


def log(x: Number) -> Number:
    """n log 2 + 2 artanh((m - 1) / (m + 1)), where x = 2^n m with m between 0.71 and 1.42. x must be positive."""
    builder = x.code.builder
    bits = _bits_of(x)
    shift = bits.like(_MANTISSA_BITS).value
    exponent = builder.ashr(builder.sub(bits.value, bits.like(_BITS_OF_ROOT_HALF).value), shift)
    m = _from_bits(builder.sub(bits.value, builder.shl(exponent, shift)), like=x)
    s = (m - 1) / (m + 1)
    n = Number(x.code, builder.sitofp(exponent, x.value.type))
    return n * math.log(2) + s * _polynomial(s * s, [2, 2 / 3, 2 / 5, 2 / 7])


def sin_and_cos(x: Number) -> tuple[Number, Number]:
    """(-1)^n sin r and (-1)^n cos r, where x = n pi + r with |r| < pi / 2."""
    n = _nearest_integer(x * (1 / math.pi))
    r = x - n * _SHORT_PI - n * (math.pi - _SHORT_PI)
    r = r.clamp(-_BEYOND_RIGHT_ANGLE, _BEYOND_RIGHT_ANGLE)
    parity = n - 2 * _nearest_integer(n * 0.5)  # 0 or +-1
    square = r * r
    sign = 1 - 2 * parity * parity
    sine_series = [(-1) ** k / math.factorial(2 * k + 1) for k in range(7)]
    cosine_series = [(-1) ** k / math.factorial(2 * k) for k in range(7)]
    return sign * r * _polynomial(square, sine_series), sign * _polynomial(square, cosine_series)


def sqrt(x: Number) -> Number:
    return Number(x.code, x.code.call(f"llvm.sqrt.v{x.value.type.count}f32", x.value.type, x.value))


def _polynomial(x: Number, coefficients: list[float]) -> Number:
    """By Horner's rule. The constant comes first."""
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _nearest_integer(x: Number) -> Number:
    return x + _ROUNDING - _ROUNDING


def _bits_of(x: Number) -> Number:
    return Number(x.code, x.code.builder.bitcast(x.value, ir.VectorType(INT32, x.value.type.count)))


def _from_bits(bits: Any, like: Number) -> Number:
    return Number(like.code, like.code.builder.bitcast(bits, like.value.type))
