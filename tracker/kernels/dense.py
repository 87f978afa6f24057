"""One small complex matrix at a time, in double precision. NumPy's calls take longer than this."""

import math

from doatrack.tracker.jit.intrinsics import clear, conj, copy, flat, scratch, squared
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import COMPLEX, FLOAT, Complexes1, Complexes2, Floats1

VECTORISE = True
"""The rows of a large array are long enough to gain by it."""
SWEEPS = 30
"""For one eigenvalue, at most. It takes two or three."""
ROUNDING, UNDERFLOW = 1e-16, 1e-150


@kernel
def dot(a: Complexes1, b: Complexes1) -> complex:
    """Σ a b̄."""
    total = 0j
    for k in range(len(a)):
        total += a[k] * conj(b[k])
    return total


@kernel
def energy(a: Complexes2) -> float:
    return dot(flat(a), flat(a)).real


@kernel
def add(a: Complexes1, factor: complex, out: Complexes1) -> None:
    for k in range(len(out)):
        out[k] += factor * a[k]


@kernel
def scale(a: Complexes1, factor: float) -> None:
    for k in range(len(a)):
        a[k] = complex(factor * a[k].real, factor * a[k].imag)


@kernel
def times(a: Complexes2, b: Complexes2, out: Complexes2) -> None:
    """A B, or as many of its first columns as `out` has."""
    clear(out)
    for i in range(len(out)):
        for k in range(len(b)):
            add(b[k], a[i, k], out[i])


@kernel
def adjoint_times(a: Complexes2, b: Complexes2, out: Complexes2) -> None:
    """Aᴴ B."""
    clear(out)
    for i in range(len(out)):
        for k in range(len(b)):
            add(b[k], conj(a[k, i]), out[i])


@kernel
def times_adjoint(a: Complexes2, b: Complexes2, out: Complexes2) -> None:
    """A Bᴴ."""
    for i in range(len(a)):
        for j in range(len(b)):
            out[i, j] = dot(a[i], b[j])


@kernel
def whitener(a: Complexes2, first: int, out: Complexes2) -> None:
    """Lower triangular B with B R Bᴴ = I, for the block R from `first` on A's diagonal."""
    clear(out)
    lower = scratch(COMPLEX, len(out))
    for i in range(len(out)):
        given, row = a[first + i][first:], out[i][: i + 1]
        pivot, row[i] = given[i].real, 1
        for j in range(i):
            lower[j] = dot(given[: j + 1], out[j])
            pivot -= squared(lower[j])
            add(out[j], -lower[j], row[: j + 1])
        scale(row, 1 / math.sqrt(max(pivot, ROUNDING * given[i].real + 1e-300)))


@kernel
def invert(a: Complexes2) -> None:
    """A Hermitian matrix, in place. It may be singular, as two sources may share a direction."""
    white = scratch(COMPLEX, len(a), len(a))
    for i in range(len(a)):
        a[i, i] += 1e-12 * a[i, i].real + 1e-200
    whitener(a, 0, white)
    adjoint_times(white, white, a)


@kernel
def eigen(a: Complexes2, values: Floats1, rows: Complexes2) -> None:
    """V with V A Vᴴ = diag(values), largest first. A is overwritten.

    Householder's reflections make it real and tridiagonal, and shifted QL steps make it diagonal.
    """
    size = len(values)
    turned, bands = scratch(COMPLEX, size, size), scratch(FLOAT, 2, size)
    diagonal, beside = bands[0], bands[1]
    for k in range(size):
        turned[k, k] = 1
    for k in range(size):
        diagonal[k], beside[k] = a[k, k].real, _reflect(a[k:], k + 1, turned[k + 1 :])
    for k in range(size):
        for _ in range(SWEEPS):
            end = k
            while end + 1 < size and abs(beside[end]) > UNDERFLOW + ROUNDING * (
                abs(diagonal[end]) + abs(diagonal[end + 1])
            ):
                end += 1
            if end == k:
                break
            _ql_step(diagonal[k : end + 1], beside[k:], turned[k:])
    for i in range(size):
        rank = 0
        for k in range(size):
            rank += diagonal[k] > diagonal[i] or (k < i and diagonal[k] == diagonal[i])
        values[rank] = diagonal[i]
        copy(turned[i], rows[rank])


@kernel
def _reflect(a: Complexes2, first: int, turned: Complexes2) -> float:
    """Reduce the top row, from column `first` on, to the one real entry that is returned."""
    u, work = a[0][first:], scratch(COMPLEX, 2, a.shape[1])
    length, pushed, along = math.sqrt(dot(u, u).real), work[0][first:], work[1]
    if length < UNDERFLOW:
        return 0.0
    lead = math.sqrt(squared(u[0]))
    phase = u[0] * (1 / lead) if lead > UNDERFLOW else 1 + 0j
    u[0], weight = u[0] + phase * length, 1 / (length * (length + lead))
    for i in range(len(u)):
        pushed[i] = weight * dot(u, a[i + 1][first:])
        add(turned[i], weight * u[i], along)
    add(u, -weight / 2 * dot(pushed, u).real, pushed)
    for i in range(len(u)):
        add(pushed, -conj(u[i]), a[i + 1][first:])
        add(u, -conj(pushed[i]), a[i + 1][first:])
        add(along, -conj(u[i]), turned[i])
    for k in range(len(along)):
        turned[0, k] *= -phase
        if k > first:
            a[1, k] *= -phase
    return length


@kernel
def _ql_step(diagonal: Floats1, beside: Floats1, turned: Complexes2) -> None:
    """With Wilkinson's shift, from the top of this block."""
    last, half = len(diagonal) - 1, (diagonal[1] - diagonal[0]) / 2
    root = math.copysign(math.sqrt(half * half + beside[0] * beside[0]), half)
    g = diagonal[last] - diagonal[0] + beside[0] * beside[0] / (half + root)
    cos, sin, moved = 1.0, 1.0, 0.0
    for i in range(last - 1, -1, -1):
        f, b = sin * beside[i], cos * beside[i]
        beside[i + 1] = length = math.sqrt(f * f + g * g)
        sin, cos = (f / length, g / length) if length else (0.0, 1.0)
        g = diagonal[i + 1] - moved
        r = (diagonal[i] - g) * sin + 2 * cos * b
        moved = sin * r
        diagonal[i + 1], g = g + moved, cos * r - b
        x, y = turned[i], turned[i + 1]
        for k in range(len(x)):
            x[k], y[k] = cos * x[k] - sin * y[k], sin * x[k] + cos * y[k]
    diagonal[0], beside[0], beside[last] = diagonal[0] - moved, g, 0.0
