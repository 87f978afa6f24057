"""Arrays and records in kernels: indices, fields, and room to work in."""

import functools
import itertools
import math
import operator
import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numba.extending import lower_getattr_generic, lower_setattr_generic

from doatrack.tracker.jit import intrinsics, layouts
from doatrack.tracker.jit.datatypes import (
    BYTES,
    INDEX,
    LANES,
    PHASORS,
    SHORT_VECTOR,
    VECTOR,
    WORD,
    Named,
    Pointer,
    View,
    type_of,
)
from doatrack.tracker.jit.lanes import ALIGNMENT
from doatrack.tracker.jit.layouts import WIDTH, Element, Layout
from doatrack.tracker.jit.machine import checks_bounds, register_lanes
from doatrack.tracker.jit.operations import operation
from doatrack.tracker.jit.vectors import call, joined, resized, shuffle, transposed

SCRATCH = "scratch"
"""The name of the variables that hold what a kernel must free."""
PIECES = {layouts.PHASORS: layouts.PIECE, layouts.LANES: layouts.LANES_PIECE}


def view_of(builder: Any, address: Any, shape: list[Any]) -> Any:
    view = ir.LiteralStructType([BYTES] + [WORD] * len(shape))(None)
    for n, value in enumerate([address, *shape]):
        view = builder.insert_value(view, value, n)
    return view


def _shape(builder: Any, view: Any, first: int = 0) -> list[Any]:
    return [builder.extract_value(view, n) for n in range(1 + first, len(view.type.elements))]


def _size(element: Any) -> int:
    return int(element.dtype.itemsize * math.prod(element.shape))


def _bytes(builder: Any, element: Any, shape: list[Any]) -> Any:
    return functools.reduce(builder.mul, shape, WORD(_size(element)))


def _offset(builder: Any, address: Any, count: Any) -> Any:
    return builder.gep(address, [count], inbounds=True)


def _require(builder: Any, value: Any, limit: Any) -> None:
    """0 ≤ value ≤ limit."""
    with builder.if_then(builder.icmp_unsigned(">", value, limit), likely=False):
        call(builder, "llvm.trap", ir.VoidType())


def _place(builder: Any, kind: View, view: Any, indices: list[Any], span: int = 1) -> Any:
    """The address at which these leading indices start. `span` rows from there must exist."""
    shape, position = _shape(builder, view), None
    for index, length in zip(indices, shape, strict=False):
        if checks_bounds():
            _require(builder, index, length)
            _require(builder, builder.add(index, WORD(span)), length)
        position = builder.add(builder.mul(position, length), index) if position else index
    count = _bytes(builder, kind.element, [*shape[len(indices) :], position])
    return _offset(builder, builder.extract_value(view, 0), count)


def _indices(builder: Any, index: Any) -> list[Any]:
    if index.type == WORD:
        return [index]
    return [builder.extract_value(index, n) for n in range(len(index.type.elements))]


def _pointers(builder: Any, address: Any, held: Any, count: int, step: int) -> list[Any]:
    places = (_offset(builder, address, WORD(n * step)) if n else address for n in range(count))
    return [builder.bitcast(place, held.as_pointer()) for place in places]


def _cell(context: Any, builder: Any, kind: View, view: Any, index: Any) -> list[Any]:
    """Where each part of an element lies, or of one lane of it."""
    element, indices = kind.element, _indices(builder, index)
    assert isinstance(element, Element)
    address = _place(builder, kind, view, indices[: kind.axes])
    if not element.shape:
        return _pointers(builder, address, context.get_data_type(type_of(element)), 1, 0)
    held, step = SHORT_VECTOR if element == layouts.SHORTS else VECTOR, element.dtype.itemsize
    if element in PIECES.values():
        held = ir.VectorType(held.element, register_lanes())
    if len(indices) > kind.axes:
        address, held = (
            _offset(builder, address, builder.mul(indices[-1], WORD(step))),
            held.element,
        )
    return _pointers(builder, address, held, len(element.shape), WIDTH * step)


def _item(kind: View, index: Any) -> Any:
    count = len(index) if isinstance(index, types.BaseTuple) else 1
    if count < kind.axes:
        return type_of(Layout(kind.element, kind.axes - count))
    if count == kind.axes:
        return type_of(kind.element)
    return {layouts.LANES: types.float32, layouts.PHASORS: types.complex64}[kind.element]


@operation(operator.getitem, (View, types.Integer), (View, types.BaseTuple))
def _getitem(kind: View, index: Any) -> Any:
    item = _item(kind, index)

    def emit(context: Any, builder: Any, view: Any, at: Any) -> Any:
        if isinstance(item, View | Pointer):
            address = _place(builder, kind, view, indices := _indices(builder, at))
            if isinstance(item, Pointer):
                return builder.bitcast(address, item.held)
            return view_of(builder, address, _shape(builder, view, len(indices)))
        cells = _cell(context, builder, kind, view, at)
        if not kind.element.shape:
            return context.unpack_value(builder, item, cells[0])
        values = [builder.load(cell, align=kind.element.dtype.itemsize) for cell in cells]
        if kind.element == layouts.SHORTS:
            values = [builder.sitofp(value, VECTOR) for value in values]
        if kind.element in PIECES.values():
            values = [resized(builder, value, WIDTH) for value in values]
        return cgutils.make_anonymous_struct(builder, values) if values[1:] else values[0]

    return item, emit


@operation(operator.getitem, (View, types.SliceType))
def _slice(kind: View, index: Any) -> Any:
    def emit(context: Any, builder: Any, view: Any, at: Any) -> Any:
        (length, *rest), at = _shape(builder, view), context.make_helper(builder, index, at)
        stop = builder.select(builder.icmp_signed("<", at.stop, length), at.stop, length)
        address = _place(builder, kind, view, [at.start], 0)
        return view_of(builder, address, [builder.sub(stop, at.start), *rest])

    return kind, emit


@operation(operator.setitem, (View, types.Integer, types.Type), (View, types.BaseTuple, types.Type))
def _setitem(kind: View, index: Any, given: Any) -> Any:
    item = _item(kind, index)

    def emit(context: Any, builder: Any, view: Any, at: Any, value: Any) -> None:
        value, cells = (
            context.cast(builder, value, given, item),
            _cell(context, builder, kind, view, at),
        )
        if not kind.element.shape:
            context.pack_value(builder, item, value, cells[0])
            return
        for n, cell in enumerate(cells):
            part = builder.extract_value(value, n) if cells[1:] else value
            if kind.element == layouts.SHORTS:
                part = call(builder, f"llvm.rint.v{WIDTH}f32", VECTOR, part)
                part = builder.fptosi(part, SHORT_VECTOR)
            if kind.element in PIECES.values():
                part = resized(builder, part, register_lanes())
            builder.store(part, cell, align=kind.element.dtype.itemsize)

    return types.none, emit


@operation(len, (View,))
def _len(kind: View) -> Any:
    return types.int64, lambda context, builder, view: builder.extract_value(view, 1)


@operation(intrinsics.scratch)
def _scratch(named: Named, *lengths: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, *shape: Any) -> Any:
        size = _bytes(builder, named.element, list(shape))
        # The heap, since a thread's stack may be small.
        slot = cgutils.alloca_once(builder, BYTES, name=SCRATCH)
        call(builder, "free", ir.VoidType(), builder.load(slot))
        builder.store(
            memory := call(builder, "malloc", BYTES, builder.add(size, WORD(ALIGNMENT))), slot
        )
        skipped = builder.and_(builder.neg(builder.ptrtoint(memory, WORD)), WORD(ALIGNMENT - 1))
        cgutils.memset(builder, address := _offset(builder, memory, skipped), size, 0)
        return view_of(builder, address, list(shape))

    return type_of(Layout(named.element, len(lengths))), emit


def free_scratch(function: Any) -> None:
    """At each of a function's returns."""
    slots = [x for x in function.blocks[0].instructions if x.name.partition(".")[0] == SCRATCH]
    builder = ir.IRBuilder()
    for block in function.blocks if slots else ():
        if isinstance(block.terminator, ir.Ret):
            builder.position_before(block.terminator)
            for slot in slots:
                call(builder, "free", ir.VoidType(), builder.load(slot))


@operation(intrinsics.clear)
def _clear(kind: View) -> Any:
    def emit(context: Any, builder: Any, view: Any) -> None:
        size = _bytes(builder, kind.element, _shape(builder, view))
        cgutils.memset(builder, builder.extract_value(view, 0), size, 0)

    return types.none, emit


@operation(intrinsics.copy)
def _copy(kind: View, other: View) -> Any:
    def emit(context: Any, builder: Any, source: Any, target: Any) -> None:
        size = _bytes(builder, kind.element, _shape(builder, source))
        if checks_bounds():
            _require(builder, size, _bytes(builder, kind.element, _shape(builder, target)))
        addresses = (builder.extract_value(view, 0) for view in (target, source))
        cgutils.raw_memmove(builder, *addresses, size, 1)

    return (types.none, emit) if kind.element == other.element else None


def _flattened(kind: View, element: Any) -> Any:
    def emit(context: Any, builder: Any, view: Any) -> Any:
        each = WORD(_size(kind.element) // _size(element))
        count = functools.reduce(builder.mul, _shape(builder, view), each)
        return view_of(builder, builder.extract_value(view, 0), [count])

    return type_of(Layout(element, 1)), emit


operation(intrinsics.flat)(lambda kind: _flattened(kind, kind.element))
operation(intrinsics.singles)(lambda kind: _flattened(kind, layouts.SINGLE))


@operation(intrinsics.pieces)
def _pieces() -> Any:
    return types.int64, lambda context, builder: WORD(WIDTH // register_lanes())


@operation(intrinsics.piece)
def _piece(kind: View, index: Any) -> Any:
    def emit(context: Any, builder: Any, view: Any, n: Any) -> Any:
        skipped = builder.mul(n, WORD(4 * register_lanes()))
        return builder.insert_value(view, builder.gep(builder.extract_value(view, 0), [skipped]), 0)

    return type_of(Layout(PIECES[kind.element], kind.axes)), emit


def _vector_at(builder: Any, kind: View, row: Any, start: Any) -> Any:
    assert kind.axes == 1
    return builder.bitcast(_place(builder, kind, row, [start], WIDTH), VECTOR.as_pointer())


@operation(intrinsics.load)
def _load(kind: View, index: Any) -> Any:
    def lanes(context: Any, builder: Any, *at: Any) -> Any:
        return builder.load(_vector_at(builder, kind, *at), align=4)

    def phasors(context: Any, builder: Any, *at: Any) -> Any:
        first = _vector_at(builder, kind, *at)
        low, high = (builder.load(builder.gep(first, [INDEX(n)]), align=4) for n in range(2))
        parts = (shuffle(builder, low, high, list(range(n, 2 * WIDTH, 2))) for n in range(2))
        return joined(builder, *parts)

    def widened(context: Any, builder: Any, *at: Any) -> Any:
        first = builder.bitcast(_vector_at(builder, kind, *at), SHORT_VECTOR.as_pointer())
        words = builder.zext(builder.load(first, align=1), whole := ir.VectorType(INDEX, WIDTH))
        parts = builder.and_(words, whole([255] * WIDTH)), builder.lshr(words, whole([8] * WIDTH))
        ordered = parts if sys.byteorder == "little" else parts[::-1]
        return joined(builder, *(builder.sitofp(part, VECTOR) for part in ordered))

    emit = {layouts.SINGLE: lanes, layouts.IQ: phasors, layouts.BYTE_PAIR: widened}[kind.element]
    return LANES if emit is lanes else PHASORS, emit


@operation(intrinsics.store)
def _store(kind: View, index: Any, given: Any) -> Any:
    assert kind.element == layouts.SINGLE

    def emit(context: Any, builder: Any, row: Any, start: Any, values: Any) -> None:
        builder.store(values, _vector_at(builder, kind, row, start), align=4)

    return types.none, emit


@operation(intrinsics.prefetch)
def _prefetch(kind: View, index: Any) -> Any:
    to_read, second_level, data = INDEX(0), INDEX(2), INDEX(1)

    def emit(context: Any, builder: Any, view: Any, ahead: Any) -> None:
        start = builder.gep(
            builder.extract_value(view, 0), [_bytes(builder, kind.element, [ahead])]
        )
        size = _bytes(builder, kind.element, _shape(builder, view))
        with cgutils.for_range_slice(builder, WORD(0), size, WORD(ALIGNMENT)) as (offset, _):
            line = builder.gep(start, [offset])
            call(builder, "llvm.prefetch.p0", ir.VoidType(), line, to_read, second_level, data)

    return types.none, emit


@operation(intrinsics.transpose)
def _transpose(kind: View, other: View) -> Any:
    """In squares that fit into the registers."""
    size = register_lanes()

    def emit(context: Any, builder: Any, *views: Any) -> None:
        source, target = (_place(builder, kind, view, [WORD(0)], WIDTH) for view in views)

        def cells(start: Any, row: int, part: int, lane: int) -> list[Any]:
            first = _offset(builder, start, WORD(4 * (WIDTH * (2 * row + part) + lane)))
            return _pointers(builder, first, ir.VectorType(VECTOR.element, size), size, 8 * WIDTH)

        corners = range(0, WIDTH, size)
        for row, part, lane in itertools.product(corners, range(2), corners):
            rows = [builder.load(cell, align=4) for cell in cells(source, row, part, lane)]
            places = cells(target, lane, part, row)
            for x, cell in zip(transposed(builder, rows), places, strict=True):
                builder.store(x, cell, align=4)

    return types.none, emit


@templates.infer_getattr
class _Shape(templates.AttributeTemplate):  # type: ignore[misc]
    key = View

    def resolve_shape(self, kind: View) -> Any:
        return types.UniTuple(types.int64, kind.axes)


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = Pointer

    def generic_resolve(self, kind: Pointer, name: str) -> Any:
        return type_of(kind.record.fields[name][1])


@lower_getattr_generic(View)  # type: ignore[untyped-decorator]
def _get_shape(context: Any, builder: Any, kind: View, view: Any, name: str) -> Any:
    return cgutils.pack_array(builder, _shape(builder, view))


def _field(context: Any, builder: Any, kind: Pointer, record: Any, name: str) -> tuple[Any, Any]:
    word, field = kind.record.fields[name]
    stored = types.int64 if field is bool else type_of(field)
    place = _offset(builder, record, WORD(word))
    return builder.bitcast(place, context.get_value_type(stored).as_pointer()), stored


@lower_getattr_generic(Pointer)  # type: ignore[untyped-decorator]
def _get_field(context: Any, builder: Any, kind: Pointer, record: Any, name: str) -> Any:
    place, stored = _field(context, builder, kind, record, name)
    value = builder.load(place)
    if isinstance(stored, View | Pointer):  # No kernel sets these, so no loop need load them twice.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return context.cast(builder, value, stored, type_of(kind.record.fields[name][1]))


@lower_setattr_generic(Pointer)  # type: ignore[untyped-decorator]
def _set_field(context: Any, builder: Any, call: Any, values: Any, name: str) -> None:
    place, stored = _field(context, builder, call.args[0], values[0], name)
    assert not isinstance(stored, View | Pointer)
    builder.store(context.cast(builder, values[1], call.args[1], stored), place)


@imputils.lower_constant(Named)  # type: ignore[untyped-decorator]
def _named(context: Any, builder: Any, kind: Named, value: Element) -> Any:
    return WORD(0)
