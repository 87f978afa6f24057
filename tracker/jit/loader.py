"""Links modules of kernels into this process, from the cache or newly compiled."""

import functools
import sys
import threading
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

from llvmlite import binding

from doatrack.tracker.jit import cache
from doatrack.tracker.jit.machine import processor, target_machine

on_compile: list[Callable[[], None]] = []
"""Each is called before anything is compiled."""
declared: set[str] = set()
loaded: set[str] = set()
"""The names of the modules that have kernels, and of those that are linked."""
_lock = threading.RLock()


def prepare(modules: Iterable[ModuleType]) -> set[str]:
    """Afterwards no kernel of these compiles, whatever it is given. Returns all that they need."""
    needed = {name for module in modules for name in _needs(module)}
    with _lock:
        names = sorted(needed - loaded)
        codes = {name: found[1] for name in names if (found := cache.find(name))}
        if missing := [name for name in names if name not in codes]:
            from doatrack.tracker.jit.workers import compiled

            for listener in on_compile:
                listener()
            for name, code in compiled(missing):
                codes[name] = code
                cache.write(name, code)
        for each in codes.values():
            _engine().add_object_file(binding.ObjectFileRef.from_data(each))
        _engine().finalize_object()
        loaded.update(names)
    return needed


def address(module: str, symbol: str) -> int:
    with _lock:
        prepare([sys.modules[module]])
        return int(_engine().get_function_address(symbol))


@functools.cache
def _needs(module: ModuleType) -> set[str]:
    """Its name, and those of the modules of kernels that it imports or takes a kernel from."""
    values = vars(module).values()
    homes = {v.__name__ if isinstance(v, ModuleType) else getattr(v, "module", "") for v in values}
    others = (homes & declared) - {module.__name__}
    return {module.__name__}.union(*(_needs(sys.modules[name]) for name in others))


@functools.cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine(processor()))
