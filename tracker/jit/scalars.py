"""Python's builtins for kernels. numba would compile its own anew for each set of types."""

from typing import Any

from numba import types

from doatrack.tracker.jit.datatypes import widest
from doatrack.tracker.jit.operations import Definition, operation
from doatrack.tracker.jit.vectors import select

BUILTINS: dict[str, Any] = {}
"""To be laid over a kernel's globals."""


def _define(name: str, definition: Definition) -> None:
    def stand_in() -> None:
        """Only its identity counts."""

    BUILTINS[name] = stand_in
    operation(stand_in)(definition)


def _extreme(sign: str) -> Definition:
    """As in Python, the first is kept unless the second beats it, so a NaN there is dropped."""

    def define(left: Any, right: Any) -> Any:
        whole = isinstance(left, types.Integer) and isinstance(right, types.Integer)
        kind = widest(left, right) or (types.int64 if whole else types.float64)

        def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
            a, b = context.cast(builder, a, left, kind), context.cast(builder, b, right, kind)
            compare = builder.icmp_signed if whole else builder.fcmp_ordered
            return select(builder, compare(sign, b, a), b, a)

        return kind, emit

    return define


def _conversion(wanted: Any) -> Definition:
    return lambda kind: (wanted, lambda context, builder, x: context.cast(builder, x, kind, wanted))


_define("min", _extreme("<"))
_define("max", _extreme(">"))
_define("int", _conversion(types.int64))
_define("float", _conversion(types.float64))
