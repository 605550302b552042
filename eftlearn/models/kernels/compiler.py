"""From a function in the kernels' language to machine code for this processor, by the LLVM in llvmlite's wheel."""

import ctypes
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from llvmlite import ir
from torch import Tensor

from eftlearn.models.kernels.language import Code, VectorUnit
from eftlearn.models.kernels.values import INTEGER, POINTER, Number

Body = Callable[..., None]
_compiling = threading.RLock()


class CannotCompile(ImportError):
    """Like a missing llvmlite, it means that this machine has no kernels."""


class _MachineCode(NamedTuple):
    """Python calls the `function` and another kernel the `address`. The code lives as long as its `engine`."""

    function: Callable[..., None]
    address: int
    engine: Any


class Kernel:
    """body(code, *arguments, **options), compiled once for each choice of options, and for all sizes.

    An argument is annotated as a `Number`, an `Array`, or a record (a NamedTuple) of arguments. Python calls the kernel
    with integers and tensors in their places, and the GIL is released meanwhile. Nothing checks their bounds. Another
    kernel calls it with its own `code` first.
    """

    def __init__(self, body: Body) -> None:
        self.body = body

    def compile(self, **options: Any) -> _MachineCode:
        """A call does this too. Doing it beforehand shows a failure while torch can still take over."""
        try:
            with _compiling:
                return _compile(self.body, vector_unit(), **options)
        except CannotCompile:
            raise
        except Exception as error:  # another version of llvmlite, or a system that forbids new code, fails in any way
            raise CannotCompile(f"{type(error).__name__}: {error}") from error

    def __call__(self, *arguments: Any, **options: Any) -> None:
        compiled = self.compile(**options)
        first, *others = _flattened(arguments)
        if isinstance(first, Code):
            first.call_address(compiled.address, [first.integer(one) for one in others])
        else:
            compiled.function(*(one.data_ptr() if isinstance(one, Tensor) else one for one in (first, *others)))


def kernel(body: Body) -> Kernel:
    return Kernel(body)


def record(kind: type, **fields: Any) -> Any:
    """A record as Python passes it to a kernel, with an integer for each `Number` and a tensor for each `Array`."""
    return kind(**fields)


@cache
def vector_unit() -> VectorUnit:
    """That of this processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.check_jit_execution()
    features = llvm.get_host_cpu_features()
    if features.get("avx512f"):
        return VectorUnit(lanes=16, registers=32)
    if features.get("avx"):
        return VectorUnit(lanes=8, registers=16)
    is_x86 = "sse2" in features
    return VectorUnit(lanes=4, registers=16 if is_x86 else 32)


@cache
def _compile(body: Body, unit: VectorUnit, **options: Any) -> _MachineCode:
    function = _write_function(body, unit, options)
    engine = _assemble(function.module)
    address = engine.get_function_address(function.name)
    if not address:
        raise CannotCompile(f"LLVM made no code for {function.name}")
    c_types = [ctypes.c_int64 if argument.type == INTEGER else ctypes.c_void_p for argument in function.args]
    return _MachineCode(ctypes.CFUNCTYPE(None, *c_types)(address), address, engine)


def _write_function(body: Body, unit: VectorUnit, options: dict[str, Any]) -> Any:
    """LLVM's function, which takes the fields of all records as arguments of their own."""
    kinds = [kind for name, kind in body.__annotations__.items() if name not in {"code", "return", *options}]
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), list(_llvm_types(kinds))), body.__name__)
    code = Code(function, unit)
    values = iter(function.args)
    body(code, *(_argument(kind, code, values) for kind in kinds), **options)
    code.builder.ret_void()
    return function


def _assemble(written: Any) -> Any:
    """The engine that holds the machine code. Kernels are vectorised as written, so three quick passes are enough."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), jit=True)
    module = llvm.parse_assembly(str(written))
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()  # keeps each `Variable` in a register
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


def _llvm_types(kinds: Iterable[type]) -> Iterator[Any]:
    for kind in kinds:
        if issubclass(kind, tuple):
            yield from _llvm_types(kind.__annotations__.values())
        else:
            yield INTEGER if kind is Number else POINTER


def _argument(kind: Any, code: Code, values: Iterator[Any]) -> Any:
    """The `Number`, `Array` or record that the next of LLVM's `values` make."""
    if issubclass(kind, tuple):
        return kind(*(_argument(field, code, values) for field in kind.__annotations__.values()))
    return kind(code, next(values))


def _flattened(arguments: Iterable[Any]) -> Iterator[Any]:
    for argument in arguments:
        if isinstance(argument, tuple):
            yield from _flattened(argument)
        else:
            yield argument
