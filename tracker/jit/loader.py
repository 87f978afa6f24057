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
loaded: set[str] = set()
_lock = threading.RLock()


def prepare(modules: Iterable[ModuleType]) -> None:
    """Afterwards no kernel of these compiles, whatever it is given."""
    with _lock:
        names = sorted({name for module in modules for name in _needs(module)} - loaded)
        codes = {name: cache.read(name) for name in names}
        if missing := [name for name in names if codes[name] is None]:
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


def address(module: str, symbol: str) -> int:
    with _lock:
        prepare([sys.modules[module]])
        return int(_engine().get_function_address(symbol))


@functools.cache
def _needs(module: ModuleType) -> set[str]:
    """Its name, and those of the modules beside it that it imports or takes a kernel from."""
    names, values = {module.__name__}, vars(module).values()
    others = [v if isinstance(v, ModuleType) else _home(v) for v in values]
    for other in others:
        if other and other is not module and other.__package__ == module.__package__:
            names |= _needs(other)
    return names


def _home(value: object) -> ModuleType | None:
    return sys.modules.get(getattr(value, "module", ""))


@functools.cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine(processor()))
