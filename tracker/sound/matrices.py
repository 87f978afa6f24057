"""Small complex matrices, one per bin, worked on for all bins at once.

A stack is float32 and shaped (2, rows, columns, lanes): real and imaginary parts apart, and bins
innermost, so that every inner loop is a plain vector loop. One LAPACK call per bin costs more
than all of the arithmetic.
"""

import functools

import numpy as np

from doatrack.tracker.jit import kernel
from doatrack.tracker.types import Complex, Real

TINY = np.float32(1e-30)
DEAD = np.float32(1e-3)
"""A sensor with less than this share of the mean power in a bin is left out there."""


def to_complex(stack: Real) -> Complex:
    """The stack as NumPy would have it, (lanes, rows, columns)."""
    return np.asarray(np.moveaxis(stack[0] + 1j * stack[1], -1, 0))


def from_complex(matrices: Complex) -> Real:
    """The stack for matrices (lanes, rows, columns)."""
    moved = np.moveaxis(matrices, 0, -1)
    return np.ascontiguousarray([moved.real, moved.imag], np.float32)


@functools.lru_cache(maxsize=8)
def identity(size: int, lanes: int) -> Real:
    """Callers share it, and must not write to it."""
    stack = np.zeros((2, size, size, lanes), np.float32)
    stack[0, range(size), range(size)] = 1
    return stack


@kernel
def mean_power(covariance: Real) -> Real:
    """The mean of the diagonal, (lanes,); never zero."""
    _, size, _, lanes = covariance.shape
    mean = np.full(lanes, TINY)
    for i in range(size):
        for b in range(lanes):
            mean[b] += covariance[0, i, i, b] / np.float32(size)
    return mean


def whitener(covariance: Real, loading: Real) -> Real:
    """Lower triangular T with T C Tᴴ = I, for C as `factor` loads it."""
    return solve(factor(covariance, loading), identity(*covariance.shape[2:]))


@kernel
def factor(covariance: Real, loading: Real) -> Real:
    """The Cholesky factor of C + loading · mean(diag C) · I. Only C's lower half is read.

    A dead sensor is given a huge variance, so that whitening ignores it rather than amplify it.
    """
    _, size, _, lanes = covariance.shape
    out = covariance.copy()
    mean, scale = mean_power(covariance), np.empty(lanes, np.float32)
    for j in range(size):
        for b in range(lanes):
            dead = covariance[0, j, j, b] + TINY < DEAD * mean[b]
            out[0, j, j, b] += mean[b] * (np.float32(1e4) if dead else loading[b]) + TINY
        for i in range(j, size):
            for k in range(j):
                for b in range(lanes):
                    ar, ai, br, bi = (
                        out[0, i, k, b],
                        out[1, i, k, b],
                        out[0, j, k, b],
                        out[1, j, k, b],
                    )
                    out[0, i, j, b] -= ar * br + ai * bi
                    out[1, i, j, b] -= ai * br - ar * bi
        for b in range(lanes):
            out[0, j, j, b] = max(out[0, j, j, b], np.float32(0.5) * loading[b] * mean[b])
            scale[b] = np.float32(1) / np.sqrt(out[0, j, j, b])
        for i in range(j, size):
            for b in range(lanes):
                out[0, i, j, b] *= scale[b]
                out[1, i, j, b] *= scale[b]
    return out


@kernel
def solve(lower: Real, right: Real) -> Real:
    """X with lower · X = right. Only the lower half of `lower` is read."""
    _, size, columns, lanes = right.shape
    out = right.copy()
    for j in range(columns):
        for i in range(size):
            for k in range(i):
                for b in range(lanes):
                    ar, ai = lower[0, i, k, b], lower[1, i, k, b]
                    br, bi = out[0, k, j, b], out[1, k, j, b]
                    out[0, i, j, b] -= ar * br - ai * bi
                    out[1, i, j, b] -= ar * bi + ai * br
            for b in range(lanes):
                scale = np.float32(1) / lower[0, i, i, b]
                out[0, i, j, b] *= scale
                out[1, i, j, b] *= scale
    return out


@kernel
def adjoint(stack: Real) -> Real:
    """The conjugate transpose."""
    _, rows, columns, lanes = stack.shape
    out = np.empty((2, columns, rows, lanes), np.float32)
    for i in range(rows):
        for j in range(columns):
            for b in range(lanes):
                out[0, j, i, b], out[1, j, i, b] = stack[0, i, j, b], -stack[1, i, j, b]
    return out


@kernel
def multiply(left: Real, right: Real) -> Real:
    _, rows, inner, lanes = left.shape
    out = np.zeros((2, rows, right.shape[2], lanes), np.float32)
    for i in range(rows):
        for j in range(right.shape[2]):
            for k in range(inner):
                for b in range(lanes):
                    ar, ai = left[0, i, k, b], left[1, i, k, b]
                    br, bi = right[0, k, j, b], right[1, k, j, b]
                    out[0, i, j, b] += ar * br - ai * bi
                    out[1, i, j, b] += ar * bi + ai * br
    return out


@kernel
def normalise(vector: Real) -> Real:
    """Scale a column (2, n, 1, lanes) to unit length in place, and return its former length."""
    _, size, _, lanes = vector.shape
    length = np.full(lanes, TINY)
    for i in range(size):
        for b in range(lanes):
            length[b] += vector[0, i, 0, b] ** 2 + vector[1, i, 0, b] ** 2
    for b in range(lanes):
        length[b] = np.sqrt(length[b])
    for i in range(size):
        for b in range(lanes):
            vector[0, i, 0, b] /= length[b]
            vector[1, i, 0, b] /= length[b]
    return length


@kernel
def principal(hermitian: Real, steps: int) -> tuple[Real, Real]:
    """The largest eigenvalue (lanes,) and its unit vector (2, n, 1, lanes), by power iteration.

    It starts from the column with the largest diagonal entry. Entries should be of order 1.
    """
    _, size, _, lanes = hermitian.shape
    vector = np.zeros((2, size, 1, lanes), np.float32)
    for b in range(lanes):
        best = 0
        for i in range(1, size):
            if hermitian[0, i, i, b] > hermitian[0, best, best, b]:
                best = i
        vector[0, best, 0, b] = 1
    value = np.zeros(lanes, np.float32)
    for _ in range(steps):
        vector = multiply(hermitian, vector)
        value = normalise(vector)
    return value, vector
