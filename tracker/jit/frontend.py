"""numba's compiler, cut down to what kernels need: Python's bytecode in, LLVM's code out.

Its other passes and libraries serve reference counts, closures, exceptions and NumPy.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import (
    cgutils,
    codegen,
    compiler,
    compiler_lock,
    compiler_machinery,
    cpu,
    fastmathpass,
    typed_passes,
    typing,
    untyped_passes,
)
from numba.core.typing import mathdecl
from numba.cpython import mathimpl

FAST_MATH = {"reassoc", "contract", "nsz"}
"""The flags that assume finite values are left out, because kernels test for NaN."""
PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


def lowered(
    function: Callable[..., Any], arguments: Any, result: Any, finish: Callable[[Any, Any], None]
) -> Any:
    """An LLVM module. `finish` may add to it, given numba's context and the function's body."""
    flags, target = compiler.Flags(), _target()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.error_model, flags.fastmath = "numpy", cpu.FastMathOptions(FAST_MATH)
    with compiler_lock.global_compiler_lock:
        library = _Library(target.codegen(), function.__name__)
        pipeline = _Pipeline(target.typing_context, target, library, arguments, result, flags, {})
        done = pipeline.compile_extra(function)
        finish(done.target_context, library.written.get_global(done.fndesc.mangled_name))
        module = binding.parse_assembly(cgutils.normalize_ir_text(str(library.written)))
        for helper in library.helpers:
            module.link_in(helper._get_module_for_linking(), preserve=True)
    return module


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler_machinery.PassManager("kernel")
        for each in PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Keeps the code as it was written, with numba's own functions for such as powers."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.helpers: set[Any] = set()

    def add_ir_module(self, module: Any) -> None:
        self.written = module

    def add_linking_library(self, library: Any) -> None:
        self.helpers.add(library)


class _Typing(typing.Context):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self._calls: dict[Any, Any] = {}

    def load_additional_registries(self) -> None:
        self.install_registry(mathdecl.registry)

    def resolve_function_type(self, function: Any, arguments: Any, named: Any) -> Any:
        """Inference asks about each call several times, and about most in every kernel."""
        key = function, tuple(arguments), tuple(dict(named).items())
        if key not in self._calls:
            self._calls[key] = super().resolve_function_type(function, arguments, named)
        return self._calls[key]


class _Target(cpu.CPUContext):  # type: ignore[misc]
    def load_additional_registries(self) -> None:
        for name in "builtins", "iterators", "numbers", "rangeobj", "slicing", "tupleobj":
            importlib.import_module(f"numba.cpython.{name}")
        self.install_registry(mathimpl.registry)

    def post_lowering(self, module: Any, library: Any) -> None:
        if self.fastmath:
            fastmathpass.rewrite_module(module, self.fastmath)


@functools.cache
def _target() -> Any:
    return _Target(_Typing(), "cpu")
