"""The windowed Fourier transform of a stream, straight into the lanes that other kernels take.

This is the four-step FFT. A frame of N = N₁ N₂ samples is a matrix of N₁ rows. Its columns are
transformed, sixteen at once; then it is turned and transposed, and the same is done again. NumPy's
FFT, with the copies before and after it, takes several times as long.
"""

import cmath
import math

from doatrack.tracker.jit.intrinsics import (
    clear,
    copy,
    load,
    piece,
    pieces,
    squared,
    store,
    total,
    transpose,
)
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    WIDTH,
    Bools1,
    Ints1,
    Iq1,
    Lanes2,
    Phasors1,
    Phasors2,
    Phasors3,
    Pieces1,
    Record,
    Singles2,
)

TILE = 256
"""Samples that are put into rows at a time: few enough to stay in the fastest cache."""
FIFTH, TWO_FIFTHS = cmath.exp(0.4j * math.pi), cmath.exp(0.8j * math.pi)


class Plan(Record):
    """For a transform of n points: the factors of n, and exp(−j 2π k / n)."""

    radices: Ints1
    roots: Iq1


class Transform(Record):
    """`pending` has a row for each sensor, or for its I and its Q, of which `filled` are samples.

    `window` and `twiddles` are (blocks of columns, N₁), and `gains` (blocks of bins, L).
    The other arrays are room to work in.
    """

    pending: Singles2
    filled: int
    hop: int
    window: Phasors2
    twiddles: Phasors2
    gains: Phasors2
    down: Plan
    across: Plan
    columns: Phasors2
    rows: Phasors2
    spectrum: Singles2


@kernel
def analyse(stft: Transform, samples: Singles2, x: Phasors3, power: Lanes2, usable: Bools1) -> None:
    """Take samples, and give as many frames as x (blocks, frames, L) has, with their ‖x‖².

    A frame that is not finite is not `usable`, and is given as zeros.
    """
    pending, filled, real, imag = stft.pending, stft.filled, stft.spectrum[0], stft.spectrum[1]
    for first in range(0, len(samples), TILE):
        tile = samples[first : first + TILE]
        for i in range(len(pending)):
            row = pending[i][filled + first :]
            for n in range(len(tile)):
                row[n] = tile[n, i]
    blocks, frames, sensors = x.shape
    parts = len(pending) // sensors
    clear(power)
    for t in range(frames):
        energy = 0.0
        for i in range(sensors):
            transform(stft, pending[parts * i : parts * (i + 1)], t * stft.hop)
            for b in range(blocks):
                value = complex(load(real, WIDTH * b), load(imag, WIDTH * b)) * stft.gains[b, i]
                x[b, t, i] = value
                power[t, b] += squared(value)
                energy += squared(value)
        usable[t] = total(energy) < math.inf  # false for NaN
        if not usable[t]:
            clear(power[t])
            for b in range(blocks):
                clear(x[b, t])
    used = frames * stft.hop
    stft.filled = filled + len(samples) - used
    for i in range(len(pending)):
        copy(pending[i][used : used + stft.filled], pending[i])


@kernel
def transform(stft: Transform, signal: Singles2, start: int) -> None:
    """One frame of a real row, or of an I and a Q row, into `spectrum`."""
    height, width = len(stft.down.roots), len(stft.across.roots)
    column, spare, rows = stft.columns[0], stft.columns[1], stft.rows
    for c in range(len(stft.window)):
        window, twiddles = stft.window[c], stft.twiddles[c]
        for n in range(height):
            at = start + n * width + WIDTH * c
            if len(signal) == 1:
                column[n] = load(signal[0], at) * window[n]
            else:
                column[n] = complex(load(signal[0], at), load(signal[1], at)) * window[n]
        done = _fft(stft.down, column, spare)
        for n in range(height):
            done[n] *= twiddles[n]
        for r in range(len(rows)):
            transpose(done[WIDTH * r :], rows[r][WIDTH * c :])
    # Backwards, so that the lanes which run over the end of a row are overwritten.
    for r in range(len(rows) - 1, -1, -1):
        done = _fft(stft.across, rows[r], stft.columns[2])
        for k in range(width):
            store(stft.spectrum[0], k * height + WIDTH * r, done[k].real)
            store(stft.spectrum[1], k * height + WIDTH * r, done[k].imag)


@kernel
def _fft(plan: Plan, x: Phasors1, y: Phasors1) -> Phasors1:
    """Returns the one of x and y that has the result."""
    for n in range(pieces()):
        _passes(plan, piece(x, n), piece(y, n))
    return y if len(plan.radices) % 2 else x


@kernel
def _passes(plan: Plan, x: Pieces1, y: Pieces1) -> None:
    """Stockham's passes go to and fro between x and y."""
    roots, stride = plan.roots, 1
    size = count = len(roots)
    for stage in range(len(plan.radices)):
        radix = plan.radices[stage]
        count //= radix
        apart = count * stride
        for p in range(count):
            source, target, turn = x[p * stride :], y[p * stride * radix :], p * stride
            if radix == 4:
                for q in range(stride):
                    a, b = source[q], source[q + apart]
                    c, d = source[q + 2 * apart], source[q + 3 * apart]
                    odd = complex((b - d).imag, (d - b).real)
                    target[q] = (a + c) + (b + d)
                    target[q + stride] = (a - c + odd) * roots[turn]
                    target[q + 2 * stride] = ((a + c) - (b + d)) * roots[2 * turn]
                    target[q + 3 * stride] = (a - c - odd) * roots[3 * turn]
                continue
            if radix == 5:
                for q in range(stride):
                    _five(source[q:], apart, target[q:], stride, roots, turn)
                continue
            for j in range(radix):
                for q in range(stride):
                    entry, angle = source[q], 0
                    for k in range(1, radix):
                        angle += j * apart
                        angle -= size * (angle >= size)
                        entry += source[q + k * apart] * roots[angle]
                    target[q + j * stride] = entry * roots[j * turn]
        x, y, stride = y, x, stride * radix


@kernel
def _five(x: Pieces1, apart: int, out: Pieces1, stride: int, roots: Iq1, turn: int) -> None:
    """Outputs k and 5 − k share their cosine part, and differ in the sign of the sine part."""
    a, b, c, d, e = x[0], x[apart], x[2 * apart], x[3 * apart], x[4 * apart]
    outer, inner = b + e, c + d
    far, near = complex((b - e).imag, (e - b).real), complex((c - d).imag, (d - c).real)
    out[0] = a + outer + inner
    even = a + FIFTH.real * outer + TWO_FIFTHS.real * inner
    odd = FIFTH.imag * far + TWO_FIFTHS.imag * near
    out[stride], out[4 * stride] = (even + odd) * roots[turn], (even - odd) * roots[4 * turn]
    even = a + TWO_FIFTHS.real * outer + FIFTH.real * inner
    odd = TWO_FIFTHS.imag * far - FIFTH.imag * near
    out[2 * stride] = (even + odd) * roots[2 * turn]
    out[3 * stride] = (even - odd) * roots[3 * turn]
