"""One small complex matrix at a time, in double precision. NumPy's calls take longer than this."""

import math

from doatrack.tracker.jit.intrinsics import clear, conj, copy, flat, scratch, squared
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import COMPLEX, Complexes1, Complexes2, Floats1

SWEEPS = 30
NEGLIGIBLE = 1e-30
"""The square of an entry over the product of its two diagonal ones, below which it is rounding."""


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
        scale(row, 1 / math.sqrt(max(pivot, 1e-16 * given[i].real + 1e-300)))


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
    """V with V A Vᴴ = diag(values), largest first, by Jacobi's rotations. A is overwritten."""
    size, turned = len(values), scratch(COMPLEX, len(values), len(values))
    for i in range(size):
        values[i], turned[i, i] = a[i, i].real, 1
    for _ in range(SWEEPS):
        done = True
        for p in range(size):
            for q in range(p):
                square = squared(a[p, q])
                if square > NEGLIGIBLE * abs(values[p] * values[q]) + 1e-300:
                    done, half = False, (values[p] - values[q]) / 2
                    ratio = 1 / (half + math.copysign(math.sqrt(half * half + square), half))
                    cos = 1 / math.sqrt(1 + ratio * ratio * square)
                    sin = a[p, q] * (ratio * cos)
                    values[p], values[q] = values[p] + ratio * square, values[q] - ratio * square
                    _rotate(a[p], a[q], cos, sin)
                    _rotate(turned[p], turned[q], cos, sin)
                    for k in range(size):
                        a[k, p], a[k, q] = conj(a[p, k]), conj(a[q, k])
                    a[p, q] = a[q, p] = 0
        if done:
            break
    for i in range(size):
        a[i, i] = values[i]
    for i in range(size):
        value, rank = a[i, i].real, 0
        for k in range(size):
            rank += a[k, k].real > value or (k < i and a[k, k].real == value)
        values[rank] = value
        copy(turned[i], rows[rank])


@kernel
def _rotate(x: Complexes1, y: Complexes1, cos: float, sin: complex) -> None:
    for k in range(len(x)):
        x[k], y[k] = cos * x[k] + sin * y[k], cos * y[k] - conj(sin) * x[k]
