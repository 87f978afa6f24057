"""Kernels through which tests reach what only a kernel can call."""

from doatrack.tracker.jit.intrinsics import (
    any_of,
    clear,
    conj,
    copy,
    exp,
    flip,
    highest,
    lane_numbers,
    load,
    log,
    prefetch,
    scratch,
    singles,
    sqrt,
    squared,
    store,
    total,
    transpose,
    where,
)
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    FLOAT,
    Floats1,
    Floats2,
    Lanes1,
    Phasors1,
    Phasors2,
    Record,
    Shorts1,
    Singles1,
)
from doatrack.tracker.kernels import hermitian, matrices


@kernel
def arithmetic(z: Phasors1, x: Lanes1, out: Phasors1) -> None:
    a, b, c = z[0], z[1], x[0]
    out[0], out[1], out[2], out[3] = a + b * c, a * conj(b) - 2, (1 + 2j) * a / c, flip(c) - a
    out[4] = complex(sqrt(squared(a)), exp(log(c) * 3))
    out[5] = where((a.real < b.imag) | ~(c >= 1), a, c)
    out[6] = complex(min(a.real, 0.5), max(lane_numbers(), 9 * c))
    out[7] = complex(total(c), highest(a.imag)) + any_of(c > 1) * c + any_of(c < 0)
    out[8, 3] = z[0, 5].conjugate() + c[2]


@kernel
def moves(z: Phasors1, row: Singles1, shorts: Shorts1, out: Phasors1) -> None:
    prefetch(z, 1 << 40)
    transpose(z, out)
    store(row, 21, load(row, 3) + singles(z)[40])
    shorts[0] = 1000 * z[0]
    out[16] = shorts[0]
    copy(z[1:3], z[2:])
    clear(z[15:99])


class Inner(Record):
    values: Floats1


class Outer(Record):
    inner: Inner
    table: Floats2
    count: int
    total: float
    on: bool


@kernel
def tally(outer: Outer, negate: bool) -> bool:
    for i in range(len(outer.table)):
        sums = scratch(FLOAT, 1)
        for j in range(outer.table.shape[1]):
            sums[0] += outer.table[i, j] * outer.inner.values[j]
        outer.total += -sums[0] if negate else sums[0]
        outer.count += 1
    outer.on = not outer.on
    return outer.total > 0


@kernel
def leading(matrix: Phasors2, steps: int, values: Lanes1, vectors: Phasors2) -> None:
    for k in range(len(values)):
        values[k] = matrices.principal(matrix, steps, vectors[k])
        matrices.deflate(matrix, vectors[k])


@kernel
def divide(matrix: Phasors2, loading: float, right: Phasors1) -> None:
    matrices.factor(matrix, loading, matrix)
    hermitian.divide(matrix, right, right)


@kernel
def response(matrix: Phasors2, w: Phasors1, out: Lanes1) -> None:
    out[0] = hermitian.response(matrix, w)
