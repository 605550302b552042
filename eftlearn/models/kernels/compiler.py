"""From a function in the kernels' language to machine code for this processor, by the LLVM in llvmlite's wheel."""

import ctypes
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cache, wraps
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from torch import Tensor

from eftlearn.models.kernels.language import Code
from eftlearn.models.kernels.values import INTEGER, POINTER, Array, Number

_compiling = threading.RLock()


def kernel(body: Callable[..., None]) -> Callable[..., None]:
    """Compile body(code, *arguments, **options) at its first use: once for each choice of options, and for all sizes.

    An argument is annotated as a `Number`, an `Array`, or a NamedTuple of them. Python calls the kernel with integers
    and tensors in their places, and the GIL is released meanwhile. Nothing checks their bounds. Another kernel calls it
    with its own `code` first.
    """

    @wraps(body)
    def call(*arguments: Any, **options: Any) -> None:
        with _compiling:
            function = _compile(body, *vector_unit(), **options)
        code, *rest = arguments
        if isinstance(code, Code):
            code.call_address(function.address, [code.integer(one) for one in _flat(rest)])
        else:
            function(*[one.data_ptr() if isinstance(one, Tensor) else one for one in _flat(arguments)])

    return call


@cache
def vector_unit() -> tuple[int, int]:
    """The floats in a vector register of this processor, and the number of those registers."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.check_jit_execution()
    features = llvm.get_host_cpu_features()
    if features.get("avx512f"):
        return 16, 32
    return (8 if features.get("avx") else 4), (16 if "sse2" in features else 32)


@cache
def _compile(body: Callable[..., None], lanes: int, registers: int, **options: Any) -> Any:
    groups = [kind for name, kind in body.__annotations__.items() if name not in {"code", "return", *options}]
    kinds = list(_flat(tuple(_fields(group) or [group]) for group in groups))
    signature = ir.FunctionType(ir.VoidType(), [INTEGER if kind is Number else POINTER for kind in kinds])
    function = ir.Function(ir.Module(), signature, body.__name__)
    code = Code(function, lanes, registers)
    given: Iterator[Number | Array] = (kind(code, value) for kind, value in zip(kinds, function.args, strict=True))
    body(code, *(g(*(next(given) for _ in _fields(g))) if _fields(g) else next(given) for g in groups), **options)
    code.builder.ret_void()

    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), jit=True)
    module, passes = llvm.parse_assembly(str(function.module)), llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()  # keeps each `Variable` in a register
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    address = engine.get_function_address(function.name)
    compiled: Any = ctypes.CFUNCTYPE(None, *(ctypes.c_int64 if k is Number else ctypes.c_void_p for k in kinds))(
        address
    )
    compiled.address, compiled.engine = address, engine  # the engine owns the machine code
    return compiled


def _fields(kind: type) -> list[type]:
    return list(kind.__annotations__.values()) if issubclass(kind, tuple) else []


def _flat(arguments: Iterable[Any]) -> Iterator[Any]:
    for argument in arguments:
        yield from argument if isinstance(argument, tuple) else [argument]
