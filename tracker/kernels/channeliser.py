"""The channeliser's transform and sums, for millions of samples a second.

The transform is the four-step FFT of a frame as M rows of 16 lanes, for M a power of two from 16.
Its passes work in place, and leave their results in an order that the next step undoes. Snapshots
x are (frames, L, blocks), so that they are written in the order of memory and summed while they are
still in the cache. Their last frame is all zeros, and fills up a group.
"""

import math

from doatrack.tracker.jit.intrinsics import (
    clear,
    conj,
    copy,
    lane_numbers,
    load,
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
    Floats2,
    Ints1,
    Iq1,
    Lanes1,
    Lanes2,
    Phasors1,
    Phasors2,
    Phasors3,
    Record,
    Singles1,
)

GROUP = 4
"""Frames whose products are added at once."""


class Bank(Record):
    """`held` has `filled` numbers of the next hop, and `ring` (L, M) the last frame of `hops`.

    `window` is the first half of Hann's, and `roots` are exp(−j 2π k / M). Frequency k of the
    columns comes out in row `order[k]`, and is turned by `coarse[k // 16]` and `fine[k % 16]`: a
    table of their products would not stay in the fastest cache. Each row of the last pass is one of
    the blocks `places`. `gains` (L, M) may have no rows.
    """

    held: Singles1
    filled: int
    hop: int
    hops: int
    ring: Phasors2
    window: Lanes1
    coarse: Phasors1
    fine: Phasors1
    roots: Iq1
    order: Ints1
    places: Ints1
    gains: Phasors2
    columns: Phasors1
    squares: Phasors2
    blocks: Ints1


@kernel
def analyse(
    bank: Bank,
    values: Singles1,
    x: Phasors3,
    centre: Phasors3,
    power: Lanes2,
    usable: Bools1,
    sums: Phasors2,
) -> None:
    """Take interleaved I and Q, and give the frames that they complete, ‖x‖², and Σ x xᴴ, packed.

    If x has room for just one group, each takes the last one's place. `centre` gets the two middle
    blocks of all. A frame that is not finite is not `usable`, and is given as zeros.
    """
    sensors, rows = bank.ring.shape
    whole, step, t = 2 * sensors * bank.hop, bank.hop // WIDTH, 0
    clear(sums)
    while len(values):
        # A square's last load reads on beyond its hop.
        direct = not bank.filled and len(values) >= whole + WIDTH
        part = values[: whole - bank.filled]
        if not direct:
            copy(part, bank.held[bank.filled :])
        source = values if direct else bank.held
        values, bank.filled = values[len(part) :], (bank.filled + len(part)) % whole
        if bank.filled:
            return
        _deinterleave(bank, source, bank.hops * step % rows)
        bank.hops += 1
        if bank.hops * step >= rows:
            slot, first = t % (len(x) - 1), 0.0
            for i in range(sensors):
                _transform(bank, i, x[slot, i])
                first += squared(x[slot, i, 0, 0])
            usable[t] = first < math.inf  # false for NaN, which spreads to every bin
            if not usable[t]:
                clear(x[slot])
            for i in range(sensors):
                copy(x[slot, i][rows // 2 - 1 : rows // 2 + 1], centre[t, i])
            if (t + 1) % GROUP == 0 or t + 1 == len(usable):
                add_products(x, slot - t % GROUP, slot + 1, bank.blocks, power[t - slot :], sums)
            t += 1


@kernel
def _deinterleave(bank: Bank, held: Singles1, first: int) -> None:
    """Two blocks of samples at a time are the real and the imaginary part of one square."""
    ring, square, turned = bank.ring, bank.squares[0], bank.squares[1]
    stride = 2 * len(ring)
    for b in range(0, bank.hop // WIDTH, 2):
        for column in range(0, stride, WIDTH):
            for n in range(WIDTH):
                at = (WIDTH * b + n) * stride + column
                square[n] = complex(load(held, at), load(held, at + WIDTH * stride))
            transpose(square, turned)
            for i in range(min(WIDTH, stride - column) // 2):
                real, imag, out = turned[2 * i], turned[2 * i + 1], ring[column // 2 + i]
                out[first + b] = complex(real.real, imag.real)
                out[first + b + 1] = complex(real.imag, imag.imag)


@kernel
def _transform(bank: Bank, sensor: int, out: Phasors1) -> None:
    ring, columns, square, turned = (
        bank.ring[sensor],
        bank.columns,
        bank.squares[0],
        bank.squares[1],
    )
    rows, oldest, half = len(ring), bank.hops * (bank.hop // WIDTH), len(ring) // 2
    span, peak = rows if rows & 0x5555 else half, 1 / (WIDTH * rows)  # the span is a power of four
    for n in range(half):
        a = ring[(oldest + n) & (rows - 1)] * bank.window[n]
        b = ring[(oldest + n + half) & (rows - 1)] * (peak - bank.window[n])
        if span < rows:
            a, b = a + b, (a - b) * bank.roots[n]
        columns[n], columns[n + half] = a, b
    count = 1 + (span < rows)
    while span > 4:
        span //= 4
        for p in range(span):
            _butterflies(columns[p:], span, count, bank.roots, p * count)
        count *= 4
    for k in range(count):
        _butterfly(columns[4 * k :], columns, 4 * k, 4 * k + 1, 4 * k + 2, 4 * k + 3)
    for first in range(0, rows, WIDTH):
        coarse, order, places = bank.coarse[first // WIDTH], bank.order[first:], bank.places[first:]
        for n in range(WIDTH):
            square[n] = columns[order[n]] * (coarse * bank.fine[n])
        transpose(square, turned)
        for p in range(4):
            _butterflies(turned[p:], 4, 1, bank.roots, p * (rows // WIDTH))
        for n in range(0, WIDTH, 4):
            _butterfly(turned[n:], out, places[n], places[n + 1], places[n + 2], places[n + 3])
    if len(bank.gains):
        for b in range(rows):
            out[b] *= bank.gains[sensor, b]


@kernel
def _butterflies(x: Phasors1, q: int, count: int, roots: Iq1, turn: int) -> None:
    """Part of a pass of decimation in frequency: a butterfly with twiddles in each 4 q rows."""
    one, two, three = roots[turn], roots[2 * turn], roots[3 * turn]
    for k in range(count):
        y = x[4 * q * k :]
        a, b, c, d = y[0], y[q], y[2 * q], y[3 * q]
        odd = complex((b - d).imag, (d - b).real)
        y[0], y[q] = (a + c) + (b + d), ((a - c) + odd) * one
        y[2 * q], y[3 * q] = ((a + c) - (b + d)) * two, ((a - c) - odd) * three


@kernel
def _butterfly(x: Phasors1, out: Phasors1, i: int, j: int, k: int, n: int) -> None:
    """The transform of the first four rows, into these rows of `out`."""
    a, b, c, d = x[0], x[1], x[2], x[3]
    odd = complex((b - d).imag, (d - b).real)
    out[i], out[j], out[k], out[n] = (
        (a + c) + (b + d),
        (a - c) + odd,
        (a + c) - (b + d),
        (a - c) - odd,
    )


@kernel
def add_products(
    x: Phasors3, first: int, end: int, blocks: Ints1, power: Lanes2, sums: Phasors2
) -> None:
    """Add x xᴴ of the frames from `first` to `end`, in these `blocks`, and set their ‖x‖²."""
    zero = len(x) - 1
    for t in range(first, end, GROUP):
        u, v = t + 1 if t + 1 < end else zero, t + 2 if t + 2 < end else zero
        w = t + 3 if t + 3 < end else zero
        p, q, r, s = x[t], x[u], x[v], x[w]
        for n in range(len(blocks)):
            k = blocks[n]
            out, e, f, g, h = sums[k], 0.0, 0.0, 0.0, 0.0
            for i in range(len(p)):
                a, b, c, d = p[i, k], q[i, k], r[i, k], s[i, k]
                e, f, g, h = e + squared(a), f + squared(b), g + squared(c), h + squared(d)
                for j in range(i + 1):
                    early = a * conj(p[j, k]) + b * conj(q[j, k])
                    out[j] += early + c * conj(r[j, k]) + d * conj(s[j, k])
                out = out[i + 1 :]
            power[t, k], power[u, k], power[v, k], power[w, k] = e, f, g, h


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
