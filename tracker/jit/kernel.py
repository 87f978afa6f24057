"""The decorator, and the call from Python."""

import ctypes
import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

from doatrack.tracker.jit import loader
from doatrack.tracker.jit.layouts import Element, Layout, Record, kinds_of

Function = TypeVar("Function", bound=Callable[..., Any])

C_TYPES = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool, type(None): None}


def kernel(function: Function) -> Function:
    """Compiled with its module, when that is first needed. A call releases the GIL."""
    return cast(Function, Kernel(function))


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.module = function, function.__module__
        self.symbol = f"{self.module}.{function.__name__}"
        self.private = function.__name__.startswith("_")
        loader.declared.add(self.module)

    @functools.cached_property
    def kinds(self) -> list[Any]:
        """Of each argument, and last of the result."""
        return list(kinds_of(self.function).values())

    @property
    def entry(self) -> str | None:
        """The symbol that Python calls. It cannot pass lanes, or take more than a number back."""
        plain = self.kinds[-1] in C_TYPES and not any(isinstance(k, Element) for k in self.kinds)
        return f"{self.symbol}.entry" if plain and not self.private else None

    def __call__(self, *arguments: Any) -> Any:
        for place, checked in self._checked.items():
            if checked() is not arguments[place]:  # most arrays are the same in each call
                self.kinds[place].check(arguments[place])
                self._checked[place] = weakref.ref(arguments[place])
        return self._native(*arguments)

    @functools.cached_property
    def _checked(self) -> dict[int, Callable[[], object]]:
        return {n: object for n, kind in enumerate(self.kinds) if isinstance(kind, Layout)}

    @functools.cached_property
    def _native(self) -> Callable[..., Any]:
        assert self.entry, f"only kernels can call {self.symbol}"
        *arguments, result = map(_c_type, self.kinds)
        return ctypes.CFUNCTYPE(result, *arguments)(loader.address(self.module, self.entry))


def _c_type(kind: Any) -> Any:
    if isinstance(kind, Layout):
        return ctypes.py_object
    return ctypes.c_int64 * kind.words if issubclass(kind, Record) else C_TYPES[kind]
