"""A small language for kernels, in which running a Python function writes LLVM's instructions.

`for i in code.range(n)` writes a loop, whereas Python's own `range` unrolls one. A Python name that is assigned within
such a loop cannot carry a value out of it or into its next turn: a `Variable` does.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir

from eftlearn.models.kernels.values import FLOAT, INTEGER, Array, Number, zeros


class Variable:
    """A number that a loop changes."""

    def __init__(self, start: Number) -> None:
        self.code, self.kind = start.code, start.value.type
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
    """The body of one function, for a processor with this many vector `registers` of `lanes` floats.

    Attributes:
        span: The lanes of a vector, unless it is given others. It takes several registers, whose work overlaps.
    """

    def __init__(self, function: Any, lanes: int, registers: int) -> None:
        self.lanes, self.registers, self.span = lanes, registers, lanes * registers // 8
        self.builder = ir.IRBuilder(function.append_basic_block())
        body = function.append_basic_block()
        self.builder.branch(body)
        self.builder.position_at_end(body)

    def zeros(self, lanes: int | None = None) -> Number:
        return Number(self, zeros(FLOAT, lanes or self.span))

    def integer(self, value: Any) -> Any:
        """Makes a `Number` of a Python integer, and leaves anything else as it is."""
        return Number(self, INTEGER(value)) if isinstance(value, int) else value

    def range(self, start: Number | int, stop: Number | int, step: int = 1) -> Iterator[Number]:
        counter = Variable(self.integer(start))
        test, body, end = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(test)
        self.builder.position_at_end(test)
        self.builder.cbranch(counter.now < stop, body, end)
        self.builder.position_at_end(body)
        yield counter.now
        counter.add(self.integer(step))
        self.builder.branch(test)
        self.builder.position_at_end(end)

    def when(self, condition: Any) -> Any:
        """`with code.when(a < b):` emits a branch."""
        return self.builder.if_then(condition)

    def call(self, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
        module, signature = self.builder.module, ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(module.globals.get(name) or ir.Function(module, signature, name), arguments, **options)

    def call_address(self, address: int, arguments: list[Number | Array]) -> None:
        signature = ir.FunctionType(ir.VoidType(), [argument.value.type for argument in arguments])
        function = self.builder.inttoptr(INTEGER(address), signature.as_pointer())
        self.builder.call(function, [argument.value for argument in arguments])
