"""From a function in the kernels' language to machine code for this processor, by the LLVM in llvmlite's wheel."""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from torch import Tensor

from eftlearn.models.kernels.language import INTEGER, POINTER, Array, Code, Number

_compiling = threading.Lock()


class Kernel:
    """body(code, *arguments, *constants), compiled. A call takes integers and tensors, and releases the GIL.

    The annotations of `body` say which arguments are a `Number` and which an `Array`. Nothing checks their bounds.
    """

    def __init__(self, body: Callable[..., None], constants: tuple[Any, ...], lanes: int, registers: int) -> None:
        kinds = [kind for kind in body.__annotations__.values() if isinstance(kind, type)]
        kinds = [kind for kind in kinds if issubclass(kind, Number | Array)]
        module = ir.Module()
        signature = ir.FunctionType(ir.VoidType(), [INTEGER if kind is Number else POINTER for kind in kinds])
        function = ir.Function(module, signature, body.__name__)
        code = Code(function, lanes, registers)
        body(code, *(kind(code, value) for kind, value in zip(kinds, function.args, strict=True)), *constants)
        code.builder.ret_void()

        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(
            llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), jit=True
        )
        parsed = llvm.parse_assembly(str(module))
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()  # keeps each `Variable` in a register
        passes.add_simplify_cfg_pass()
        passes.add_loop_rotate_pass()
        passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        self._engine = llvm.create_mcjit_compiler(parsed, machine)  # owns the machine code
        self._engine.finalize_object()
        prototype = ctypes.CFUNCTYPE(None, *(ctypes.c_int64 if kind is Number else ctypes.c_void_p for kind in kinds))
        self._function = prototype(self._engine.get_function_address(function.name))

    def __call__(self, *arguments: Tensor | int) -> None:
        self._function(*(one.data_ptr() if isinstance(one, Tensor) else one for one in arguments))


_kernel = cache(Kernel)


def compiled(body: Callable[..., None], *constants: Any) -> Kernel:
    """A kernel serves all sizes, so a process compiles it once."""
    with _compiling:
        return _kernel(body, constants, *vector_unit())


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
