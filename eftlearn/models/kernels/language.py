"""A small language for kernels, in which running a Python function writes LLVM's instructions.

    @kernel
    def add_up(code: Code, x: Array, n: Number, result: Array) -> None:
        total = Variable(code.zeros())
        for i in code.range(0, n, code.span):
            total.add(x.vector(i))
        result[0] = total.now.sum()

The function runs once, when it is compiled. So `code.range` writes a loop, whereas Python's own `range` unrolls one,
and `code.when` writes a branch, whereas Python's `if` chooses what is compiled. A Python name that is assigned within
a `code.range` cannot carry a value out of the loop or into its next turn: a `Variable` does.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from llvmlite import ir

from eftlearn.models.kernels.values import FLOAT, INTEGER, Array, Number, vector_of_zeros

_VECTORS_IN_REGISTERS = 8  # the six sums of a tile of `products.multiply`, and their operands


class VectorUnit(NamedTuple):
    """A processor's vector registers: the floats in each, and their number."""

    lanes: int
    registers: int


class Variable:
    """A number that a loop changes."""

    def __init__(self, start: Number) -> None:
        self.code = start.code
        self.kind = start.value.type
        with self.code.builder.goto_entry_block():
            self.address = self.code.builder.alloca(self.kind)
        self.set(start)

    @property
    def now(self) -> Number:
        return Number(self.code, self.code.builder.load(self.address, typ=self.kind))

    def set(self, number: Number) -> None:
        self.code.builder.store(number.value, self.address)

    def add(self, change: Number) -> None:
        self.set(self.now + change)


class Code:
    """The body of one function.

    Attributes:
        span: The lanes of a vector, unless it is given others. It takes several registers, whose work overlaps.
    """

    def __init__(self, function: Any, unit: VectorUnit) -> None:
        self.unit = unit
        self.span = unit.lanes * unit.registers // _VECTORS_IN_REGISTERS
        self.builder = ir.IRBuilder(function.append_basic_block())  # the entry, which holds only the variables
        body = function.append_basic_block()
        self.builder.branch(body)
        self.builder.position_at_end(body)

    def zeros(self, lanes: int | None = None) -> Number:
        return Number(self, vector_of_zeros(FLOAT, lanes or self.span))

    def integer(self, value: Any) -> Any:
        """Makes a `Number` of a Python integer, and leaves anything else as it is."""
        return Number(self, INTEGER(value)) if isinstance(value, int) else value

    def range(self, start: Number | int, stop: Number | int, step: int = 1) -> Iterator[Number]:
        counter = Variable(self.integer(start))
        test = self.builder.append_basic_block()
        body = self.builder.append_basic_block()
        end = self.builder.append_basic_block()
        self.builder.branch(test)
        self.builder.position_at_end(test)
        self.builder.cbranch(counter.now < stop, body, end)
        self.builder.position_at_end(body)
        yield counter.now
        counter.add(self.integer(step))
        self.builder.branch(test)
        self.builder.position_at_end(end)

    def countdown(self, count: Number) -> Iterator[Number]:
        """A loop from count - 1 down to 0."""
        for done in self.range(0, count):
            yield count - 1 - done

    def when(self, condition: Any) -> Any:
        """`with code.when(a < b):` writes a branch."""
        return self.builder.if_then(condition)

    def call(self, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
        """Call one of LLVM's own functions, whose type is `result`."""
        module = self.builder.module
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self.builder.call(function, arguments, **options)

    def call_address(self, address: int, arguments: list[Number | Array]) -> None:
        """Call another kernel."""
        signature = ir.FunctionType(ir.VoidType(), [argument.value.type for argument in arguments])
        function = self.builder.inttoptr(INTEGER(address), signature.as_pointer())
        self.builder.call(function, [argument.value for argument in arguments])
