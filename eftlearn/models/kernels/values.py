"""Numbers and arrays of a kernel. Arithmetic on them and indexing do not compute, but write LLVM's instructions."""

from collections.abc import Callable
from functools import cache
from typing import Any, Self

from llvmlite import ir

FLOAT = ir.FloatType()
INTEGER = ir.IntType(64)
INT32 = ir.IntType(32)
POINTER = ir.PointerType()
_FLOAT_BYTES = 4
_FUSE = ("contract",)  # a * b + c may round once; NaN and the order of sums are respected


@cache
def vector_of_zeros(element: Any, lanes: int) -> Any:
    return ir.VectorType(element, lanes)(None)


def _operator(of_integers: str, of_floats: str) -> Callable[["Number", Any], "Number"]:
    """A method that writes one of these two instructions of LLVM."""

    def apply(self: "Number", other: Any) -> "Number":
        right = self.like(other).value
        if self.value.type == INTEGER:
            return Number(self.code, getattr(self.code.builder, of_integers)(self.value, right))
        return Number(self.code, getattr(self.code.builder, of_floats)(self.value, right, flags=_FUSE))

    return apply


class Number:
    """An integer, a float32, or a vector of float32 with one event in each lane.

    A result has the type of the left operand, so a vector must stand to the left of a scalar `Number`.

    Attributes:
        code: The `Code` that the instructions go to.
        value: LLVM's name for the number.
    """

    def __init__(self, code: Any, value: Any) -> None:
        self.code = code
        self.value = value

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__ = _operator("sub", "fsub")
    __floordiv__ = __truediv__ = _operator("sdiv", "fdiv")

    def __rsub__(self, other: Any) -> "Number":
        return self.like(other) - self

    def __rtruediv__(self, other: Any) -> "Number":
        return self.like(other) / self

    def __neg__(self) -> "Number":
        return 0 - self

    def __lt__(self, other: Any) -> Any:
        builder = self.code.builder
        compare = builder.icmp_signed if self.value.type == INTEGER else builder.fcmp_ordered
        return compare("<", self.value, self.like(other).value)

    def __gt__(self, other: Any) -> Any:
        return self.like(other) < self

    def like(self, other: Any) -> "Number":
        """`other`, a `Number` or a Python number, with this type. A scalar fills every lane."""
        kind = self.value.type
        scalar_kind = kind.element if isinstance(kind, ir.VectorType) else kind
        value = other.value if isinstance(other, Number) else scalar_kind(other)
        if value.type == kind:
            return Number(self.code, value)
        builder = self.code.builder
        in_first_lane = builder.insert_element(kind(ir.Undefined), value, INT32(0))
        in_all_lanes = builder.shuffle_vector(in_first_lane, in_first_lane, vector_of_zeros(INT32, kind.count))
        return Number(self.code, in_all_lanes)

    def at_most(self, limit: Any) -> "Number":
        return where(self > limit, limit, self)

    def at_least(self, limit: Any) -> "Number":
        return where(self < limit, limit, self)

    def clamp(self, low: Any, high: Any) -> "Number":
        return self.at_least(low).at_most(high)

    def sum(self) -> "Number":
        """Over the lanes."""
        name = f"llvm.vector.reduce.fadd.v{self.value.type.count}f32"
        return Number(self.code, self.code.call(name, FLOAT, FLOAT(-0.0), self.value, fastmath=("reassoc",)))


def where(condition: Any, if_true: Any, if_false: Number) -> Number:
    """As NumPy's function of this name, with the type of `if_false`."""
    code = if_false.code
    return Number(code, code.builder.select(condition, if_false.like(if_true).value, if_false.value))


class Array:
    """An address in an array of float32. `array + i` is another, and `array[i]` a number."""

    kind: Any = FLOAT

    def __init__(self, code: Any, value: Any) -> None:
        self.code = code
        self.value = value

    def __add__(self, offset: Number | int) -> Self:
        index = offset.value if isinstance(offset, Number) else INTEGER(offset)
        return type(self)(self.code, self.code.builder.gep(self.value, [index], inbounds=True, source_etype=self.kind))

    def __getitem__(self, offset: Number | int) -> Number:
        return self._load(offset, self.kind)

    def __setitem__(self, offset: Number | int, number: Number) -> None:
        """A vector fills as many places as it has lanes."""
        self.code.builder.store(number.value, (self + offset).value, align=_FLOAT_BYTES)

    def vector(self, offset: Number | int, lanes: int | None = None) -> Number:
        """The numbers from `offset` on, by default `code.span` of them."""
        return self._load(offset, self.code.zeros(lanes).value.type)

    def copy_from(self, source: "Array", count: Number) -> None:
        n_bytes = _FLOAT_BYTES * count
        volatile = ir.IntType(1)(0)
        self.code.call("llvm.memcpy.p0.p0.i64", ir.VoidType(), self.value, source.value, n_bytes.value, volatile)

    def _load(self, offset: Number | int, kind: Any) -> Number:
        return Number(self.code, self.code.builder.load((self + offset).value, align=_FLOAT_BYTES, typ=kind))


class Integers(Array):
    """An address in an array of int64."""

    kind = INTEGER
