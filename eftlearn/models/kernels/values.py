"""Numbers and arrays of a kernel. Arithmetic on them and indexing do not compute, but write LLVM's instructions."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir

FLOAT, INTEGER, POINTER = ir.FloatType(), ir.IntType(64), ir.PointerType()
_INT32 = ir.IntType(32)
_ROUNDING = 1.5 * 2**23  # in a sum with this, the last bit of a float32 is worth 1
_FUSE = ("contract",)  # a * b + c may round once; NaN and the order of sums are respected


@cache
def zeros(element: Any, lanes: int) -> Any:
    return ir.VectorType(element, lanes)(None)


def _operator(of_integers: str, of_floats: str, reflected: bool = False) -> Callable[["Number", Any], "Number"]:
    def apply(self: "Number", other: Any) -> "Number":
        operands = (self.value, self.like(other).value)[:: -1 if reflected else 1]
        if self.value.type == INTEGER:
            return Number(self.code, getattr(self.code.builder, of_integers)(*operands))
        return Number(self.code, getattr(self.code.builder, of_floats)(*operands, flags=_FUSE))

    return apply


class Number:
    """An integer, a float32, or a vector of float32 with one event in each lane."""

    def __init__(self, code: Any, value: Any) -> None:
        self.code, self.value = code, value

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", reflected=True)
    __floordiv__ = __truediv__ = _operator("sdiv", "fdiv")
    __rtruediv__ = _operator("sdiv", "fdiv", reflected=True)

    def like(self, other: Any) -> "Number":
        """`other` with this type. A scalar fills every lane."""
        builder, kind = self.code.builder, self.value.type
        value = other.value if isinstance(other, Number) else getattr(kind, "element", kind)(other)
        if value.type == kind:
            return Number(self.code, value)
        first = builder.insert_element(kind(ir.Undefined), value, _INT32(0))
        return Number(self.code, builder.shuffle_vector(first, first, zeros(_INT32, kind.count)))

    def __lt__(self, other: Any) -> Any:
        compare = self.code.builder.icmp_signed if self.value.type == INTEGER else self.code.builder.fcmp_ordered
        return compare("<", self.value, self.like(other).value)

    def __gt__(self, other: Any) -> Any:
        return self.like(other) < self

    def unless(self, condition: Any, other: Any) -> "Number":
        return Number(self.code, self.code.builder.select(condition, self.like(other).value, self.value))

    def at_most(self, limit: Any) -> "Number":
        return self.unless(self > limit, limit)

    def at_least(self, limit: Any) -> "Number":
        return self.unless(self < limit, limit)

    def sum(self) -> "Number":
        """Over the lanes."""
        name = f"llvm.vector.reduce.fadd.v{self.value.type.count}f32"
        return Number(self.code, self.code.call(name, FLOAT, FLOAT(-0.0), self.value, fastmath=("reassoc",)))

    def exp(self) -> "Number":
        """2^n exp(r) with |r| < 0.35, to float32's precision. The argument is held within +-60."""
        builder, x = self.code.builder, self.at_least(-60.0).at_most(60.0)
        rounding = _ROUNDING + 127  # leaves the biased exponent n + 127 in the last bits
        rounded = x * (1 / math.log(2)) + rounding
        r = x - (rounded - rounding) * math.log(2)
        bits = rounded._bits()
        power = builder.bitcast(builder.shl(bits.value, bits.like(23).value), x.value.type)
        return r._series([1 / math.factorial(k) for k in range(7)]) * Number(self.code, power)

    def log(self) -> "Number":
        """n log 2 + 2 artanh((m - 1) / (m + 1)) of a positive 2^n m, with m between 0.71 and 1.42."""
        builder, bits = self.code.builder, self._bits()
        shift, root_half = bits.like(23).value, bits.like(0x3F3504F3).value
        n = builder.ashr(builder.sub(bits.value, root_half), shift)
        m = Number(self.code, builder.bitcast(builder.sub(bits.value, builder.shl(n, shift)), self.value.type))
        s = (m - 1) / (m + 1)
        whole = Number(self.code, builder.sitofp(n, self.value.type))
        return whole * math.log(2) + s * (s * s)._series([2, 2 / 3, 2 / 5, 2 / 7])

    def sin_and_cos(self) -> tuple["Number", "Number"]:
        """Those of n pi + r, with |r| < pi / 2."""
        n = (self * (1 / math.pi))._rounded()
        r = (self - n * 3.140625 - n * (math.pi - 3.140625)).at_least(-1.6).at_most(1.6)  # the first product is exact
        odd, square = n - 2 * (n * 0.5)._rounded(), r * r
        sign, series = 1 - 2 * odd * odd, [(-1) ** (k // 2) / math.factorial(k) for k in range(14)]
        return sign * r * square._series(series[1::2]), sign * square._series(series[::2])

    def sqrt(self) -> "Number":
        return Number(self.code, self.code.call(f"llvm.sqrt.v{self.value.type.count}f32", self.value.type, self.value))

    def _rounded(self) -> "Number":
        return self + _ROUNDING - _ROUNDING

    def _bits(self) -> "Number":
        return Number(self.code, self.code.builder.bitcast(self.value, ir.VectorType(_INT32, self.value.type.count)))

    def _series(self, coefficients: list[float]) -> "Number":
        total = self.like(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = total * self + coefficient
        return total


class Array:
    """An address in an array of float32. `array + i` is another, and `array[i]` a number."""

    kind: Any = FLOAT

    def __init__(self, code: Any, value: Any) -> None:
        self.code, self.value = code, value

    def __add__(self, offset: Number | int) -> "Array":
        index = offset.value if isinstance(offset, Number) else INTEGER(offset)
        return type(self)(self.code, self.code.builder.gep(self.value, [index], inbounds=True, source_etype=self.kind))

    def __getitem__(self, offset: Number | int) -> Number:
        return Number(self.code, self.code.builder.load((self + offset).value, align=4, typ=self.kind))

    def __setitem__(self, offset: Number | int, number: Number) -> None:
        """A vector fills as many places as it has lanes."""
        self.code.builder.store(number.value, (self + offset).value, align=4)

    def vector(self, offset: Number | int, lanes: int | None = None) -> Number:
        kind = self.code.zeros(lanes).value.type
        return Number(self.code, self.code.builder.load((self + offset).value, align=4, typ=kind))

    def copy_from(self, source: "Array", count: Number) -> None:
        self.code.call(
            "llvm.memcpy.p0.p0.i64", ir.VoidType(), self.value, source.value, (4 * count).value, ir.IntType(1)(0)
        )


class Integers(Array):
    """An address in an array of int64."""

    kind = INTEGER
