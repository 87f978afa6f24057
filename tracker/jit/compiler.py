"""A module of kernels in, an object file out.

numba types each kernel and writes its LLVM code. Left to itself, it would optimise and assemble
each one, and then again inside every caller. Here LLVM sees the whole module, once.
"""

import functools
import importlib
import types as python
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import typeof_impl

from doatrack.tracker.jit.datatypes import BYTES, WORD, View, type_of
from doatrack.tracker.jit.frontend import lowered
from doatrack.tracker.jit.kernel import Kernel
from doatrack.tracker.jit.machine import Processor, processor, target_machine
from doatrack.tracker.jit.memory import free_scratch, view_of
from doatrack.tracker.jit.operations import function_type
from doatrack.tracker.jit.scalars import BUILTINS

DATA_FIELD, SHAPE_FIELD = 0, 2
"""The words after an ndarray's header that hold these addresses, as NumPy's C API fixes them."""


def object_code(module: str) -> bytes:
    machine = target_machine(processor())
    return bytes(machine.emit_object(optimised(module, machine)))


def assembly(module: str, chosen: Processor) -> str:
    machine = target_machine(chosen)
    return str(machine.emit_assembly(optimised(module, machine)))


def optimised(name: str, machine: Any) -> Any:
    members = vars(importlib.import_module(name))
    kernels = [k for k in members.values() if isinstance(k, Kernel) and k.module == name]
    whole = binding.parse_assembly("")
    for kernel in kernels:
        whole.link_in(_lowered(kernel))
    whole.triple, whole.data_layout = machine.triple, str(machine.target_data)
    exported = {symbol for k in kernels if not k.private for symbol in (k.symbol, k.entry)}
    for value in [*whole.functions, *whole.global_variables]:
        if not value.is_declaration and value.name not in exported:
            value.linkage = "internal"
    options = binding.create_pipeline_tuning_options(speed_level=2)
    # Loops over lanes are vectors already, and these passes would take most of the time.
    options.loop_vectorization = options.loop_interleaving = members.get("VECTORISE", False)
    options.loop_unrolling = options.slp_vectorization = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(whole, passes)
    return whole


def _lowered(kernel: Kernel) -> Any:
    def finish(context: Any, body: Any) -> None:
        free_scratch(body)
        _add_plain(kernel, context, body)
        if kernel.entry:
            _add_entry(kernel, context, body.module)

    *arguments, result = map(type_of, kernel.kinds)
    function = python.FunctionType(kernel.function.__code__, kernel.function.__globals__ | BUILTINS)
    return lowered(function, arguments, result, finish)


def _declared(kernel: Kernel, context: Any, module: Any) -> Any:
    *arguments, result = (context.get_value_type(type_of(kind)) for kind in kernel.kinds)
    return cgutils.get_or_insert_function(module, ir.FunctionType(result, arguments), kernel.symbol)


def _add_plain(kernel: Kernel, context: Any, body: Any) -> None:
    """The function that other kernels call, which returns its result and no status."""
    *arguments, result = map(type_of, kernel.kinds)
    function = _declared(kernel, context, body.module)
    function.attributes.add("nounwind")
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(context.call_conv.call_function(builder, body, result, arguments, function.args)[1])


def _add_entry(kernel: Kernel, context: Any, module: Any) -> None:
    """The function that Python calls, with an ndarray for each array."""
    plain, kinds = _declared(kernel, context, module), [type_of(kind) for kind in kernel.kinds]
    *held, result = (
        BYTES if isinstance(k, View) else ir.IntType(8) if k == types.boolean else own
        for k, own in zip(kinds, [*plain.ftype.args, plain.ftype.return_type], strict=True)
    )
    function = ir.Function(module, ir.FunctionType(result, held), kernel.entry)
    builder, values = ir.IRBuilder(function.append_basic_block()), []
    for kind, value in zip(kinds, function.args, strict=False):
        if isinstance(kind, View):
            value = _unboxed(builder, value, kind.axes)
        values.append(builder.trunc(value, ir.IntType(1)) if kind == types.boolean else value)
    answer = builder.call(plain, values, attrs=["noinline"])
    builder.ret(builder.zext(answer, result) if kinds[-1] == types.boolean else answer)


def _unboxed(builder: Any, array: Any, axes: int) -> Any:
    def field(word: int, held: Any) -> Any:
        place = builder.gep(array, [WORD(object.__basicsize__ + 8 * word)])
        return builder.load(builder.bitcast(place, held.as_pointer()))

    lengths = field(SHAPE_FIELD, WORD.as_pointer())
    shape = [builder.load(builder.gep(lengths, [WORD(axis)])) for axis in range(axes)]
    return view_of(builder, field(DATA_FIELD, BYTES), shape)


@functools.cache
def _callee(kernel: Kernel) -> Any:
    """Its signature is known, so a call needs only its name."""
    *wanted, result = map(type_of, kernel.kinds)

    def define(*given: Any) -> Any:
        def emit(context: Any, builder: Any, *values: Any) -> Any:
            casts = zip(values, given, wanted, strict=True)
            values = tuple(context.cast(builder, *each) for each in casts)
            return builder.call(_declared(kernel, context, builder.module), values)

        return result, emit

    return function_type(kernel, define)


typeof_impl.register(Kernel, lambda kernel, context: _callee(kernel))
