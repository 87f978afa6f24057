"""The kernels suit other processors than this one, and need nothing but the C library."""

import platform
import re

import pytest

from doatrack.tracker import compiled
from doatrack.tracker.jit import compiler, loader, machine

C_LIBRARY = {
    *("malloc", "free", "sqrt", "exp", "expm1", "log", "log1p", "log10", "pow"),
    *("sin", "cos", "acos", "atan2", "hypot"),
}
HOT = "channeliser", "fourier", "gram", "matrices", "noise", "scan", "votes", "wpe"


@pytest.mark.parametrize("name", HOT)
def test_the_hot_loops_multiply_whole_vectors_on_an_older_processor(name):
    older, packed = {
        "x86_64": ("haswell", r"vfn?m(add|sub)\d+ps.*%ymm"),
        "aarch64": ("cortex-a53", r"fml[as]\s+v\d+\.4s"),
    }[platform.machine()]
    chosen = machine.Processor(machine.processor().triple, older, "")
    assembly = compiler.assembly(f"doatrack.tracker.kernels.{name}", chosen)
    assert len(re.findall(packed, assembly)) >= 4
    assert "zmm" not in assembly


def test_the_sets_hold_every_kernel_and_call_only_each_other_and_the_c_library():
    names = loader.prepare(compiled.SOUND + compiled.IQ + compiled.SEPARATION)
    assert names == {name for name in loader.declared if name.startswith("doatrack.")}
    for name in names:
        module = compiler.optimised(name, machine.target_machine(machine.processor()))
        called = {function.name for function in module.functions if function.is_declaration}
        assert {
            c for c in called if not re.match(r"doatrack\.|llvm\.(?!x86|aarch64)", c)
        } <= C_LIBRARY
