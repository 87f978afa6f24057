"""The kernels suit other processors than this one, and need nothing but the C library."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest

from doatrack.tracker import compiled
from doatrack.tracker.jit import compiler, loader, machine

C_LIBRARY = {
    *("malloc", "free", "sqrt", "exp", "expm1", "log", "log1p", "log10", "pow"),
    *("sin", "cos", "acos", "atan2", "hypot"),
}
HOT = "channeliser", "fourier", "gram", "matrices", "noise", "scan", "votes", "wpe"
WITH_LANES = """
import sys, pytest
from doatrack.tracker.jit import machine, workers
machine.register_lanes, workers.MOST_WORKERS = lambda: int(sys.argv[1]), 0
sys.exit(pytest.main(sys.argv[2:]))
"""
IN_PIECES = (
    "jit/test_language.py::test_moves_in_memory",
    "test_kernels.py::test_the_stft_is_scipys_however_the_stream_is_cut",
    "iq/test_channeliser.py::test_the_channeliser_gives_the_stft_less_its_offset",
)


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


@pytest.mark.parametrize("lanes", [4, 8, 16])
def test_the_transforms_are_right_in_registers_of_each_width(tmp_path, lanes):
    tests = [str(Path(__file__).parents[1] / name) for name in IN_PIECES]
    command = [sys.executable, "-c", WITH_LANES, str(lanes), "-pno:cacheprovider", *tests]
    subprocess.run(command, check=True, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})


@pytest.mark.parametrize("name", ["floor", "occupancy", "wpe"])
def test_a_choice_between_lanes_does_not_become_a_slow_masked_store(name):
    older = {"x86_64": "znver3", "aarch64": "cortex-a53"}[platform.machine()]
    chosen = machine.Processor(machine.processor().triple, older, "")
    assert "maskmov" not in compiler.assembly(f"doatrack.tracker.kernels.{name}", chosen)


def test_the_sets_hold_every_kernel_and_call_only_each_other_and_the_c_library():
    names = loader.prepare(compiled.SOUND + compiled.IQ + compiled.SEPARATION)
    assert names == {name for name in loader.declared if name.startswith("doatrack.")}
    for name in names:
        module = compiler.optimised(name, machine.target_machine(machine.processor()))
        called = {function.name for function in module.functions if function.is_declaration}
        assert {
            c for c in called if not re.match(r"doatrack\.|llvm\.(?!x86|aarch64)", c)
        } <= C_LIBRARY
