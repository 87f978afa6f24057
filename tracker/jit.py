"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering and fusing let loops vectorise. The flags that assume finite values are left out,
# because kernels test for NaN.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the code on disk where that is possible.

    numba renews its cache only when a kernel's own file changes, so a kernel calls no kernel
    and reads no constant of another file.
    """
    options = {"fastmath": _FAST_MATH, "nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder can be written
        return cast(Function, numba.njit(**options)(function))
