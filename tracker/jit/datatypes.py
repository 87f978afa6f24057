"""The layouts as numba's types, and as LLVM holds them."""

import functools
from typing import Any, get_args

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import models, register_model, typeof_impl

from doatrack.tracker.jit import layouts
from doatrack.tracker.jit.layouts import WIDTH, Element, Layout, Record

WORD, INDEX = ir.IntType(64), ir.IntType(32)
BYTES = ir.IntType(8).as_pointer()
VECTOR, SHORT_VECTOR = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(16), WIDTH)


class Held(types.Type):  # type: ignore[misc]
    """A type that is one value to LLVM."""

    def __init__(self, name: str, held: Any) -> None:
        super().__init__(name)
        self.held = held


class Vector(Held):
    def unify(self, context: Any, other: Any) -> Any:
        """So that a sum of lanes can start from 0, and be compared before numba has seen that."""
        return self if (self, other) == (MASK, types.boolean) else widest(self, other)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.promote if widest(self, other) == self else None


LANES = Vector("lanes", VECTOR)
PHASORS = Vector("phasors", ir.LiteralStructType([VECTOR, VECTOR]))
MASK = Vector("mask", ir.VectorType(ir.IntType(1), WIDTH))

SCALARS = types.Number, types.Boolean
VALUES = {
    layouts.FLOAT: types.float64,
    layouts.SINGLE: types.float32,
    layouts.INT: types.int64,
    layouts.BOOL: types.boolean,
    layouts.COMPLEX: types.complex128,
    layouts.IQ: types.complex64,
    layouts.BYTE_PAIR: types.uint16,
    layouts.LANES: LANES,
    layouts.PHASORS: PHASORS,
    layouts.SHORTS: PHASORS,
    layouts.PIECE: PHASORS,
    layouts.LANES_PIECE: LANES,
    complex: types.complex128,
    float: types.float64,
    int: types.int64,
    bool: types.boolean,
    type(None): types.none,
}


class View(Held):
    """An array: its address, and the length of each axis."""

    def __init__(self, layout: Layout) -> None:
        self.element, self.axes = layout.element, layout.axes
        name = self.element.name if isinstance(self.element, Element) else type_of(self.element)
        super().__init__(f"{name}{self.axes}", ir.LiteralStructType([BYTES] + [WORD] * self.axes))


class Pointer(Held):
    """To a record."""

    def __init__(self, record: type[Record]) -> None:
        super().__init__(f"{record.__module__}.{record.__name__}", WORD.as_pointer())
        self.record = record


class Named(Held):
    """An element as a constant, which is what `scratch` takes."""

    def __init__(self, element: Element) -> None:
        super().__init__(f"element({element.name})", WORD)
        self.element = element


@functools.cache
def type_of(kind: Any) -> Any:
    if isinstance(kind, Layout):
        return View(kind)
    if parts := get_args(kind):
        return types.Tuple([type_of(getattr(part, "__metadata__", [part])[0]) for part in parts])
    return VALUES[kind] if kind in VALUES else Pointer(kind)


def widest(*kinds: Any) -> Any:
    """The vector that all of these numbers and vectors fit into, if one of them is a vector."""
    if not all(kind in (LANES, PHASORS) or isinstance(kind, SCALARS) for kind in kinds):
        return None
    if not any(isinstance(kind, Vector) for kind in kinds):
        return None
    return PHASORS if any(k == PHASORS or isinstance(k, types.Complex) for k in kinds) else LANES


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Held) -> None:
        super().__init__(manager, kind, kind.held)


for _class in Vector, View, Pointer, Named:
    register_model(_class)(_Model)
typeof_impl.register(Element, lambda element, context: Named(element))
