"""The channeliser's transform and sums, for millions of samples a second.

The transform is the four-step FFT of a frame as M rows of 16 samples, for M a power of two from 16.
A row of all L sensors is read as it lies in memory, in L strips of 16 lanes: the first step treats
all lanes alike, and the transposition before the second sorts the sensors out at no cost.

Snapshots x are (frames, L, blocks), and are summed while they are still in the cache. Their last
frame is all zeros, and fills up a group.
"""

import cmath
import math

from doatrack.tracker.jit.intrinsics import (
    clear,
    conj,
    copy,
    lane_numbers,
    load,
    piece,
    pieces,
    prefetch,
    scratch,
    squared,
    transpose,
    where,
)
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    PHASORS,
    WIDTH,
    Bools1,
    BytePairs1,
    Floats2,
    Ints1,
    Iq1,
    Lanes2,
    Phasors,
    Phasors1,
    Phasors2,
    Phasors3,
    Pieces1,
    Record,
)

GROUP = 4
"""Frames whose products are added at once."""
FOURS = 0x5555
"""The bits of the powers of four."""
W1, W2, W3, W6, W9 = (cmath.exp(-2j * math.pi * k / 16) for k in (1, 2, 3, 6, 9))

Four = tuple[Phasors, Phasors, Phasors, Phasors]


class Bank(Record):
    """`window` (L, M / 2) is the first half of Hann's, by strips, and `roots` are exp(−j 2π k / M).

    Each 16 rows that the passes leave give the columns' frequencies from one of `lowest` on.
    `twiddles` are (M / 16, 16), and `gains` (L, M) may have no rows. A byte b stands for
    (b − `zero`) · `step`. The rest is room to work in.
    """

    hop: int
    zero: float
    step: float
    window: Lanes2
    roots: Iq1
    lowest: Ints1
    twiddles: Phasors2
    gains: Phasors2
    rows: Phasors1
    columns: Phasors2
    turned: Phasors1
    blocks: Ints1


@kernel
def analyse(
    bank: Bank, values: Iq1, cu8: BytePairs1, first: int, end: int, x: Phasors3, centre: Phasors3,
    power: Lanes2, usable: Bools1, sums: Phasors2,
) -> None:  # fmt: skip
    """Give the frames from `first` to `end` of an interval and their ‖x‖², and add to Σ x xᴴ.

    They start with the `values`, or with `cu8` if that is not empty. If x has room for just one
    group, each takes the last one's place. `centre` gets the two middle blocks of all. A frame that
    is not finite is not `usable`, and is given as zeros.
    """
    sensors, rows = len(bank.window), len(bank.rows)
    for t in range(first, end):
        start, slot, lowest = (t - first) * bank.hop * sensors, t % (len(x) - 1), 0.0
        for strip in range(sensors):
            if len(cu8):
                _window_bytes(bank, cu8[start:], strip)
            else:
                _window(bank, values[start:], strip)
            _down(bank, strip)
        _across(bank, x[slot])
        for i in range(sensors):
            lowest += squared(x[slot, i, 0, 0])
        usable[t] = lowest < math.inf  # false for NaN, which spreads to every bin
        if not usable[t]:
            clear(x[slot])
        for i in range(sensors):
            copy(x[slot, i][rows // 2 - 1 : rows // 2 + 1], centre[t, i])
        if (t + 1) % GROUP == 0 or t + 1 == len(usable):
            add_products(x, slot - t % GROUP, slot + 1, bank.blocks, power[t - slot :], sums)


@kernel
def _window(bank: Bank, frame: Iq1, strip: int) -> None:
    """One strip into `rows`. Each asks for its share of what the next frame adds."""
    half, width = bank.window.shape[1], WIDTH * len(bank.window)
    for n in range(half):
        prefetch(frame[:WIDTH], 2 * half * width + WIDTH * (strip * half + n))
        at = n * width + WIDTH * strip
        _pair(bank, strip, n, load(frame, at), load(frame, at + half * width), 1.0)


@kernel
def _window_bytes(bank: Bank, frame: BytePairs1, strip: int) -> None:
    half, width = bank.window.shape[1], WIDTH * len(bank.window)
    zero, step = complex(bank.zero, bank.zero), bank.step
    for n in range(half):
        prefetch(frame[:1], 2 * half * width + WIDTH * (strip * half + n))
        at = n * width + WIDTH * strip
        _pair(bank, strip, n, load(frame, at) - zero, load(frame, at + half * width) - zero, step)


@kernel
def _pair(bank: Bank, strip: int, n: int, a: Phasors, b: Phasors, gain: float) -> None:
    """Two rows that are half a frame apart, with a pass of radix 2 unless all can have 4."""
    rows, weight = bank.rows, gain * bank.window[strip, n]
    a, b = a * weight, b * (gain / (WIDTH * len(rows)) - weight)
    if not len(rows) & FOURS:
        a, b = a + b, (a - b) * bank.roots[n]
    rows[n], rows[n + bank.window.shape[1]] = a, b


@kernel
def _down(bank: Bank, strip: int) -> None:
    """The other passes of the columns' transform, by decimation in frequency."""
    rows, roots = bank.rows, bank.roots
    count = 1 if len(rows) & FOURS else 2
    span = len(rows) // count
    while span > WIDTH:
        span //= 4
        for p in range(span):
            one, two, three = roots[p * count], roots[2 * p * count], roots[3 * p * count]
            for k in range(count):
                for n in range(pieces()):
                    y = piece(rows[p + 4 * span * k :], n)
                    a, b, c, d = _four(y[0], y[span], y[2 * span], y[3 * span])
                    y[0], y[span], y[2 * span], y[3 * span] = a, b * one, c * two, d * three
        count *= 4
    for k in range(count):
        for n in range(pieces()):
            y, out = piece(rows[WIDTH * k :], n), piece(bank.columns[strip][bank.lowest[k] :], n)
            _sixteen(y, 1, y[:0], out, count)


@kernel
def _across(bank: Bank, x: Phasors2) -> None:
    """Turn the columns' frequencies into lanes, and transform each sensor's rows."""
    sensors, count, turned = len(x), len(bank.twiddles), bank.turned
    for k in range(count):
        for strip in range(sensors):
            transpose(bank.columns[strip][WIDTH * k :], turned[WIDTH * strip :])
        for i in range(sensors):
            for n in range(pieces()):
                twiddles, out = piece(bank.twiddles[k], n), piece(x[i][k:], n)
                _sixteen(piece(turned[i:], n), sensors, twiddles, out, count)
    for i in range(len(bank.gains)):
        for b in range(WIDTH * count):
            x[i, b] *= bank.gains[i, b]


@kernel
def _sixteen(x: Pieces1, step: int, twiddles: Pieces1, out: Pieces1, apart: int) -> None:
    """The transform of 16 rows, times their `twiddles` if there are any. It overwrites x."""
    for n in range(4):
        y = x[n * step :]
        a, b, c, d = y[0], y[4 * step], y[8 * step], y[12 * step]
        if len(twiddles):
            w = twiddles[n:]
            a, b, c, d = a * w[0], b * w[4], c * w[8], d * w[12]
        _put(_four(a, b, c, d), y, 4 * step)
    _put(_four(x[0], x[step], x[2 * step], x[3 * step]), out, 4 * apart)
    a, b, c, d = x[4 * step], x[5 * step], x[6 * step], x[7 * step]
    _put(_four(a, b * W1, c * W2, d * W3), out[apart:], 4 * apart)
    a, b, c, d = x[8 * step], x[9 * step], x[10 * step], x[11 * step]
    _put(_four(a, b * W2, complex(c.imag, 0 - c.real), d * W6), out[2 * apart :], 4 * apart)
    a, b, c, d = x[12 * step], x[13 * step], x[14 * step], x[15 * step]
    _put(_four(a, b * W3, c * W6, d * W9), out[3 * apart :], 4 * apart)


@kernel
def _put(values: Four, out: Pieces1, apart: int) -> None:
    out[0], out[apart], out[2 * apart], out[3 * apart] = values


@kernel
def _four(a: Phasors, b: Phasors, c: Phasors, d: Phasors) -> Four:
    odd = complex((b - d).imag, (d - b).real)
    return (a + c) + (b + d), (a - c) + odd, (a + c) - (b + d), (a - c) - odd


@kernel
def add_products(
    x: Phasors3, first: int, end: int, blocks: Ints1, power: Lanes2, sums: Phasors2
) -> None:
    """Add x xᴴ of the frames from `first` to `end`, in these `blocks`, and set their ‖x‖²."""
    zero = len(x) - 1
    for t in range(first, end, GROUP):
        u, v = t + 1 if t + 1 < end else zero, t + 2 if t + 2 < end else zero
        w = t + 3 if t + 3 < end else zero
        for n in range(len(blocks) * pieces()):
            k, m = blocks[n // pieces()], n % pieces()
            p, q, r, s = piece(x[t], m), piece(x[u], m), piece(x[v], m), piece(x[w], m)
            out, levels, e, f, g, h = piece(sums[k], m), piece(power, m), 0.0, 0.0, 0.0, 0.0
            for i in range(len(p)):
                a, b, c, d = p[i, k], q[i, k], r[i, k], s[i, k]
                for j in range(i):
                    early = a * conj(p[j, k]) + b * conj(q[j, k])
                    out[j] += early + c * conj(r[j, k]) + d * conj(s[j, k])
                out[i] += (squared(a) + squared(b)) + (squared(c) + squared(d))
                e, f, g, h = e + squared(a), f + squared(b), g + squared(c), h + squared(d)
                out = out[i + 1 :]
            levels[t, k], levels[u, k], levels[v, k], levels[w, k] = e, f, g, h


@kernel
def detrend(x: Phasors3, frames: Ints1, trends: Floats2, centre: int) -> None:
    """Take the orthonormal rows `trends` out of these frames, in the three bins round `centre`."""
    for b in range((centre - 1) // WIDTH, (centre + 1) // WIDTH + 1):
        apart = lane_numbers() + (WIDTH * b - centre)
        for i in range(x.shape[1]):
            series = scratch(PHASORS, len(frames))
            for t in range(len(frames)):
                series[t] = x[frames[t], i, b]
            for k in range(len(trends)):
                amount = 0j
                for t in range(len(frames)):
                    amount += series[t] * trends[k, t]
                amount = where(apart * apart < 2, amount, 0)
                for t in range(len(frames)):
                    series[t] -= amount * trends[k, t]
            for t in range(len(frames)):
                x[frames[t], i, b] = series[t]
