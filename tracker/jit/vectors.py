"""Arithmetic on lanes and phasors, as LLVM's vector instructions."""

import itertools
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_cast, lower_getattr_generic

from doatrack.tracker.jit import intrinsics
from doatrack.tracker.jit.datatypes import (
    INDEX,
    LANES,
    MASK,
    PHASORS,
    SCALARS,
    VECTOR,
    Vector,
    widest,
)
from doatrack.tracker.jit.layouts import WIDTH
from doatrack.tracker.jit.operations import operation

Parts = tuple[Any, Any]
"""Real and imaginary vectors. The second is None for a real number, which saves its products."""

ZERO = ir.Constant(VECTOR, None)
MIXED = [(Vector, Vector), *((Vector, s) for s in SCALARS), *((s, Vector) for s in SCALARS)]


def parts(context: Any, builder: Any, kind: Any, value: Any) -> Parts:
    if kind == LANES:
        return value, None
    if kind == PHASORS:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    if isinstance(kind, types.Complex):
        each = (builder.extract_value(value, n) for n in range(2))
        real, imag = (parts(context, builder, kind.underlying_float, x)[0] for x in each)
        return real, imag
    single = context.cast(builder, value, kind, types.float32)
    return shuffle(builder, builder.insert_element(ZERO, single, INDEX(0)), ZERO, None), None


def joined(builder: Any, real: Any, imag: Any) -> Any:
    if imag is None:
        return real
    return builder.insert_value(builder.insert_value(PHASORS.held(None), real, 0), imag, 1)


def shuffle(builder: Any, first: Any, second: Any, order: list[int] | None) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INDEX, WIDTH)(order))


def resized(builder: Any, x: Any, count: int) -> Any:
    """Its first lanes, or all of them again and again. What is never stored is not computed."""
    order = [n % x.type.count for n in range(count)]
    return builder.shuffle_vector(x, x, ir.VectorType(INDEX, count)(order))


def transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """A square of vectors. Each step moves lanes as one instruction of AVX or NEON can."""
    size = len(rows)
    for run in (1 << n for n in range(size.bit_length() - 1)):
        span = max(2 * run, 4)
        lanes = np.arange(2 * size).reshape(2, size // span, 2, -1, run).transpose(2, 1, 3, 0, 4)
        orders = [ir.VectorType(INDEX, size)(order.ravel().tolist()) for order in lanes]
        for n in (n for n in range(size) if not n & run):
            pair = rows[n], rows[n + run]
            rows[n], rows[n + run] = (builder.shuffle_vector(*pair, order) for order in orders)
    rows[1::4], rows[2::4] = rows[2::4], rows[1::4]
    return rows


def call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    """A function of LLVM's own, or of the C library."""
    shape = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, shape, name)
    return builder.call(function, values, **options)


def select(builder: Any, chosen: Any, a: Any, b: Any) -> Any:
    """Fenced, or LLVM may make a masked store of it, which is very slow on AMD's AVX2."""
    value = builder.select(chosen, a, b)
    if value.type != VECTOR:
        return value
    return call(builder, f"llvm.arithmetic.fence.v{WIDTH}f32", VECTOR, value)


@lower_cast(types.Number, Vector)  # type: ignore[untyped-decorator]
@lower_cast(Vector, Vector)  # type: ignore[untyped-decorator]
def widened(context: Any, builder: Any, kind: Any, wanted: Any, value: Any) -> Any:
    if kind == wanted:
        return value
    real, imag = parts(context, builder, kind, value)
    assert wanted == PHASORS or imag is None, "a complex number does not fit into lanes"
    return joined(builder, real, (imag or ZERO) if wanted == PHASORS else None)


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    return builder.fadd(a[0], b[0]), builder.fadd(a[1], b[1]) if a[1] and b[1] else a[1] or b[1]


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return builder.fsub(a[0], b[0]), builder.fsub(a[1] or ZERO, b[1]) if b[1] else a[1]


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    rr, ri, ir_, ii = (x and y and builder.fmul(x, y) for x, y in itertools.product(a, b))
    return (builder.fsub(rr, ii), builder.fadd(ri, ir_)) if ii else (rr, ri or ir_)


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    assert b[1] is None, "multiply by the conjugate instead"
    return builder.fdiv(a[0], b[0]), a[1] and builder.fdiv(a[1], b[0])


def _binary(functions: list[Any], compute: Any, result: Any = None) -> None:
    def define(left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
            both = parts(context, builder, left, a), parts(context, builder, right, b)
            return joined(builder, *compute(builder, *both))

        return (kind := widest(left, right)) and (result or kind, emit)

    for function in functions:
        operation(function, *MIXED)(define)


def _comparison(sign: str) -> Any:
    return lambda builder, a, b: (builder.fcmp_ordered(sign, a[0], b[0]), None)


_binary([operator.add, operator.iadd], _add)
_binary([operator.sub, operator.isub], _subtract)
_binary([operator.mul, operator.imul], _multiply)
_binary([operator.truediv, operator.itruediv], _divide)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _binary([getattr(operator, _name)], _comparison(_sign), MASK)
for _function in operator.and_, operator.iand:
    operation(_function, MIXED[0])(lambda a, b: (MASK, lambda _, builder, *x: builder.and_(*x)))
for _function in operator.or_, operator.ior:
    operation(_function, MIXED[0])(lambda a, b: (MASK, lambda _, builder, *x: builder.or_(*x)))
operation(operator.invert, (Vector,))(lambda a: (MASK, lambda _, builder, x: builder.not_(x)))


@operation(complex, *MIXED)
def _complex(left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
        real, imag = parts(context, builder, left, a), parts(context, builder, right, b)
        return joined(builder, real[0], imag[0])

    return PHASORS, emit


@operation(intrinsics.conj)
def _conj(kind: Any) -> Any:
    def emit(context: Any, builder: Any, z: Any) -> Any:
        return builder.insert_value(z, builder.fneg(builder.extract_value(z, 1)), 1)

    return kind, emit


@operation(intrinsics.squared)
def _squared(kind: Any) -> Any:
    def emit(context: Any, builder: Any, z: Any) -> Any:
        real, imag = (builder.extract_value(z, n) for n in range(2))
        return builder.fadd(builder.fmul(real, real), builder.fmul(imag, imag))

    return LANES if kind == PHASORS else kind.underlying_float, emit


@operation(intrinsics.where)
def _where(mask: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, chosen: Any, a: Any, b: Any) -> Any:
        both = parts(context, builder, left, a), parts(context, builder, right, b)
        each = (
            (x or y) and select(builder, chosen, x or ZERO, y or ZERO)
            for x, y in zip(*both, strict=True)
        )
        return joined(builder, *each)

    return widest(LANES, left, right), emit


def _elementwise(name: str) -> None:
    def emit(context: Any, builder: Any, x: Any) -> Any:
        return call(builder, f"llvm.{name}.v{WIDTH}f32", VECTOR, x)

    operation(getattr(intrinsics, name), (Vector,))(lambda kind: (LANES, emit))


for _name in "sqrt", "log", "exp":
    _elementwise(_name)


@operation(intrinsics.total, (Vector,))
def _total(kind: Any) -> Any:
    def emit(context: Any, builder: Any, x: Any) -> Any:
        name, single = f"llvm.vector.reduce.fadd.v{WIDTH}f32", ir.FloatType()
        return builder.fpext(call(builder, name, single, single(0), x), ir.DoubleType())

    return types.float64, emit


@operation(intrinsics.highest, (Vector,))
def _highest(kind: Any) -> Any:
    def emit(context: Any, builder: Any, x: Any) -> Any:
        for shift in 8, 4, 2, 1:
            other = shuffle(builder, x, x, [n ^ shift for n in range(WIDTH)])
            x = builder.select(builder.fcmp_ordered(">", other, x), other, x)
        return builder.fpext(builder.extract_element(x, INDEX(0)), ir.DoubleType())

    return types.float64, emit


@operation(intrinsics.any_of, (Vector,))
def _any_of(kind: Any) -> Any:
    name, bit = f"llvm.vector.reduce.or.v{WIDTH}i1", ir.IntType(1)
    return types.boolean, lambda context, builder, mask: call(builder, name, bit, mask)


@operation(intrinsics.flip, (Vector,))
def _flip(kind: Any) -> Any:
    return LANES, lambda context, builder, x: shuffle(builder, x, x, [*reversed(range(WIDTH))])


@operation(intrinsics.lane_numbers)
def _lane_numbers() -> Any:
    return LANES, lambda context, builder: VECTOR([float(n) for n in range(WIDTH)])


@operation(operator.getitem, (Vector, types.Integer))
def _lane(kind: Any, index: Any) -> Any:
    result = {LANES: types.float32, MASK: types.boolean}[kind]
    return result, lambda context, builder, x, lane: builder.extract_element(x, lane)


@templates.infer_getattr
class _Parts(templates.AttributeTemplate):  # type: ignore[misc]
    key = Vector

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return LANES if kind == PHASORS and name in ("real", "imag") else None


@lower_getattr_generic(Vector)  # type: ignore[untyped-decorator]
def _part(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return builder.extract_value(value, int(name == "imag"))
