"""The processor that kernels are compiled for: this one, or the one in numba's variables."""

import functools
import os
from contextlib import suppress
from typing import Any, NamedTuple

from llvmlite import binding


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


@functools.cache
def processor() -> Processor:
    name, features = os.environ.get("NUMBA_CPU_NAME"), ""
    if not name:
        name = binding.get_host_cpu_name()
        with suppress(RuntimeError):  # not every system tells
            features = binding.get_host_cpu_features().flatten()
    features = os.environ.get("NUMBA_CPU_FEATURES", features)
    return Processor(binding.get_process_triple(), name, features)


def register_lanes() -> int:
    """The singles in a vector register. A wrong guess costs time, and changes no result."""
    triple, _, features = processor()
    return 16 if "+avx512f" in features else 8 if triple.startswith("x86") else 4


def checks_bounds() -> bool:
    return os.environ.get("NUMBA_BOUNDSCHECK", "0") != "0"


def target_machine(chosen: Processor) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(chosen.triple)
    # These are the relocations that LLVM's loader can resolve.
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu=chosen.name, features=chosen.features, reloc=reloc, codemodel="jitdefault", jit=True
    )
