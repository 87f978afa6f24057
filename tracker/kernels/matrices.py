"""Small complex matrices, for the sixteen bins of one block at once.

A matrix in blocks is block diagonal, and stored as (L, B): row i starts at column i − i % B, and
the last block may be smaller. With B = L it is any square one. Of a Hermitian matrix only the lower
half is read, unless it is said to be whole.
"""

from doatrack.tracker.jit.intrinsics import conj, lane_numbers, scratch, sqrt, squared, where
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import PHASORS, WIDTH, Lanes, Lanes1, Phasors1, Phasors2, Phasors3

TINY = 1e-30
DEAD = 1e-3
"""A sensor with less than this share of the mean power in a bin is left out there."""


@kernel
def mean_power(covariance: Phasors2) -> Lanes:
    """The mean of the diagonal, which may be in blocks; never zero."""
    size, block = covariance.shape
    trace = 0.0
    for i in range(size):
        trace += covariance[i, i % block].real
    return trace / size + TINY


@kernel
def factor(covariance: Phasors2, loading: Lanes, lower: Phasors2) -> None:
    """The Cholesky factor of C + loading · mean(diag C) · I, which may take C's place.

    Its diagonal is stored as its inverse. A dead sensor is given a huge variance, so that
    whitening ignores it rather than amplify it.
    """
    mean = mean_power(covariance)
    for i in range(len(covariance)):
        given, row = covariance[i], lower[i]
        pivot = given[i].real + TINY
        pivot += mean * where(pivot < DEAD * mean, 1e4, loading)
        for j in range(i):
            entry, other = given[j], lower[j]
            for k in range(j):
                entry -= row[k] * conj(other[k])
            row[j] = entry = entry * other[j].real
            pivot -= squared(entry)
        row[i] = 1 / sqrt(max(pivot, 0.5 * loading * mean))


@kernel
def solve(lower: Phasors2, right: Phasors1, out: Phasors1) -> None:
    """lower⁻¹ right, for a result of `factor`. It may take the place of `right`."""
    for i in range(len(right)):
        entry, row = right[i], lower[i]
        for k in range(i):
            entry -= row[k] * out[k]
        out[i] = entry * row[i].real


@kernel
def whitener(covariance: Phasors2, loading: Lanes, out: Phasors2) -> None:
    """Lower triangular T with T C Tᴴ = I, for C as `factor` loads it. Both may be in blocks."""
    size, block = covariance.shape
    lower = scratch(PHASORS, block, block)
    for first in range(0, size, block):
        part = covariance[first : first + block]
        factor(part, loading, lower)
        for i in range(len(part)):
            row, scale = out[first + i], lower[i, i].real
            row[i] = scale
            for j in range(i):
                entry = 0j
                for k in range(j, i):
                    entry -= lower[i, k] * out[first + k, j]
                row[j] = entry * scale


@kernel
def whiteners(
    noise: Phasors3, bins: int, loading: float, lift: float, levels: Lanes1, out: Phasors3
) -> None:
    """The mean power of each block's covariance, and the `whitener` of its shape plus lift · I.

    Beyond the first `bins`, the shape is taken to be white.
    """
    _, size, block = noise.shape
    shape = scratch(PHASORS, size, block)
    for b in range(len(noise)):
        levels[b] = level = mean_power(noise[b])
        known = lane_numbers() < bins - WIDTH * b
        for i in range(size):
            for j in range(block):
                shape[i, j] = where(known, noise[b, i, j] / level, 0)
            shape[i, i % block] += where(known, TINY / level + lift, 1)
        whitener(shape, loading, out[b])


@kernel
def whiten(whitener: Phasors2, x: Phasors1, out: Phasors1) -> Lanes:
    """T x, for a lower triangular T in blocks. Returns its squared length, which is never zero."""
    size, block = whitener.shape
    length, first = TINY, 0
    for i in range(size):
        first += block * (i == first + block)
        entry, row = 0j, whitener[i]
        for j in range(i + 1 - first):
            entry += row[j] * x[first + j]
        out[i] = entry
        length += squared(entry)
    return length


@kernel
def beam(whitener: Phasors2, u: Phasors1, out: Phasors1) -> None:
    """Tᴴ u, for the same T: the weights that give uᴴ T x."""
    size, block = whitener.shape
    for first in range(0, size, block):
        end = min(first + block, size)
        for j in range(first, end):
            entry = 0j
            for i in range(j, end):
                entry += conj(whitener[i, j - first]) * u[i]
            out[j] = entry


@kernel
def multiply(matrix: Phasors2, x: Phasors1, out: Phasors1) -> Lanes:
    """A whole matrix times x. Returns the squared length of that, which is never zero."""
    length = TINY
    for i in range(len(matrix)):
        entry, row = 0j, matrix[i]
        for j in range(len(x)):
            entry += row[j] * x[j]
        out[i] = entry
        length += squared(entry)
    return length


@kernel
def scale(x: Phasors1, gain: Lanes, out: Phasors1) -> None:
    for i in range(len(x)):
        out[i] = x[i] * gain


@kernel
def gram(rows: Phasors2, out: Phasors2) -> None:
    """The whole of Σ r rᴴ over the rows r."""
    for i in range(len(out)):
        for j in range(i + 1):
            entry = 0j
            for k in range(len(rows)):
                entry += rows[k, i] * conj(rows[k, j])
            out[j, i], out[i, j] = conj(entry), entry


@kernel
def principal(hermitian: Phasors2, steps: int, vector: Phasors1) -> Lanes:
    """The largest eigenvalue of a whole matrix, and its unit `vector`, by power iteration.

    It starts from the column with the largest diagonal entry. Entries should be of order 1.
    """
    size = len(vector)
    product, value, best = scratch(PHASORS, size), hermitian[0, 0].real, 0.0
    for i in range(1, size):
        entry = hermitian[i, i].real
        value, best = max(value, entry), where(entry > value, i, best)
    for i in range(size):
        vector[i] = where(best == i, 1, 0)
    for _ in range(steps):
        value = sqrt(multiply(hermitian, vector, product))
        scale(product, 1 / value, vector)
    return value


@kernel
def deflate(hermitian: Phasors2, u: Phasors1) -> None:
    """Subtract w wᴴ / uᴴw, for w = H u, which leaves H u = 0 however far u is from converged."""
    size = len(u)
    w, along = scratch(PHASORS, size), TINY
    multiply(hermitian, u, w)
    for i in range(size):
        along += (conj(u[i]) * w[i]).real
    for i in range(size):
        row, part = hermitian[i], w[i] / along
        for j in range(size):
            row[j] -= part * conj(w[j])
