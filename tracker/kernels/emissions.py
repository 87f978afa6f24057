"""The runs of bins that a band's power falls into, each with its time and its spatial signature."""

import math

from doatrack.tracker.jit.intrinsics import copy, flat, scratch, squared
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Bools1,
    Bools2,
    Complexes1,
    Complexes2,
    Complexes3,
    Floats1,
    Ints1,
    Ints2,
    Record,
)
from doatrack.tracker.kernels import bins as packed
from doatrack.tracker.kernels import dense
from doatrack.tracker.kernels.occupancy import TINY, Band, limit, sum_at


class Found(Record):
    """A row of `table` has an emission's first and end frame, whether it is on, and how many of
    `places` are its bins. The last numbers are `skirt` and `widest` of `ChannelTuning`."""

    places: Ints1
    table: Ints2
    signatures: Complexes2
    impurities: Floats1
    skirt: float
    widest: float
    widest_low: float


@kernel
def divide(band: Band, found: Found, rest: Bools1) -> int:
    """Give the emissions, strongest first, and return their number. `rest` gets the quiet bins, and
    the runs that are too wide."""
    free, claimed, bins = scratch(BOOL, len(rest)), scratch(INT, len(rest)), found.places
    copy(band.hot, free)
    copy(band.quiet, rest)
    row = 0
    while row < len(found.table):
        count, top, kept, low = _claim(band, free, claimed), 0.0, 0, True
        if not count:
            break
        for n in range(count):
            top = max(top, band.excess[claimed[n]])
        for n in range(count):
            if band.excess[claimed[n]] > found.skirt * top:
                bins[kept], kept, low = claimed[n], kept + 1, low and band.faint[claimed[n]]
        if kept > len(rest) * (found.widest_low if low else found.widest):
            for n in range(count):
                rest[claimed[n]] = True
        else:
            describe(band, bins[:kept], found, row)
            bins, row = bins[kept:], row + 1
    return row


@kernel
def describe(band: Band, bins: Ints1, found: Found, row: int) -> None:
    found.table[row, 2], found.table[row, 3] = _timed(band, bins, found.table[row]), len(bins)
    found.impurities[row] = _principal(band, bins, found.signatures[row])


@kernel
def alike(signatures: Complexes2, impurities: Floats1, spread: float, out: Bools2) -> int:
    """Which pairs are within `spread` of full coherence, or what noise explains. Counts them."""
    pairs = 0
    for i in range(len(out)):
        out[i, i] = True
        for j in range(i):
            apart = 1 - squared(dense.dot(signatures[i], signatures[j]))
            out[i, j] = out[j, i] = apart < spread + min(impurities[i] + impurities[j], 10 * spread)
            pairs += out[i, j]
    return pairs


@kernel
def _above_noise(band: Band, bins: Ints1, out: Complexes2) -> None:
    """The sum of the bins' covariances, less the noise."""
    packed.lagged(band.sums, band.scale, bins, scratch(INT, 1), out)
    dense.add(flat(band.noise_shape), -sum_at(band.floor, bins), flat(out))


@kernel
def _principal(band: Band, bins: Ints1, vector: Complexes1) -> float:
    """The first eigenvector of `_above_noise`, as a row. Returns Σ λ² of the others over its λ²."""
    work, values = scratch(COMPLEX, 2, len(vector), len(vector)), scratch(FLOAT, len(vector))
    _above_noise(band, bins, work[0])
    dense.eigen(work[0], values, work[1])
    error = 0.0
    for i in range(len(vector)):
        vector[i], error = work[1, 0, i], error + values[i] * values[i] * (i > 0)
    return float(error / (values[0] * values[0] + TINY * TINY))


@kernel
def _signature(band: Band, k: int, out: Complexes2) -> None:
    """Of unit length. Two plane waves' have their coherence as product."""
    packed.covariance(band.sums, band.scale, k, out)
    dense.add(flat(band.noise_shape), -band.floor[k], flat(out))
    dense.scale(flat(out), 1 / (math.sqrt(dense.energy(out)) + TINY))


@kernel
def _claim(band: Band, free: Bools1, out: Ints1) -> int:
    """Take out of `free` the bins round its highest peak that come from that one's direction, up to
    a gap or a valley. Gives them rising, and returns their number."""
    peak, top, count = 0, 0.0, 0
    for k in range(len(free)):
        if free[k] and band.excess[k] > top:
            peak, top = k, band.excess[k]
    pair = scratch(COMPLEX, 2, len(band.noise_shape), len(band.noise_shape))
    alike = scratch(INT, len(free))
    _signature(band, peak, pair[0])
    alike[peak] = top > 0
    first, last = (
        _reach(band, free, peak, -1, pair, alike),
        _reach(band, free, peak, 1, pair, alike),
    )
    for k in range(first, last + 1):
        if alike[k]:
            out[count], free[k], count = k, False, count + 1
    return count


@kernel
def _reach(band: Band, free: Bools1, peak: int, way: int, pair: Complexes3, alike: Ints1) -> int:
    """Mark those on one side, and return the last. The skirts of a signal may have wider gaps."""
    excess, last, k = band.excess, 0, peak + way
    while 0 <= k < len(free) and abs(k - peak) - last <= band.gap_bins + last / 2:
        alike[k] = free[k]
        if free[k] and band.loud[k] and band.loud[peak]:
            _signature(band, k, pair[1])
            alike[k] = dense.dot(flat(pair[0]), flat(pair[1])).real > band.alike
        last, k = abs(k - peak) if alike[k] else last, k + way
    lowest = peak
    for distance in range(1, last + 1):
        k = peak + way * distance
        lowest = k if excess[k] < excess[lowest] else lowest
        if excess[k] > max(band.valley * excess[lowest], excess[peak] / band.valley):
            return lowest
    return peak + way * last


@kernel
def _timed(band: Band, bins: Ints1, frames: Ints1) -> bool:
    """Whether the bins are still on. If their best stretch of the latest interval is a burst beside
    their mean in the window, it is given as `frames`, and else those are empty."""
    edges, cells, floor = band.edges, len(band.edges) - 1, sum_at(band.floor, bins)
    sums, score, first, last = scratch(FLOAT, cells + 1), 0.0, 0, 0
    for c in range(cells):
        own, power, opposite = band.cells[c], 0.0, 0.0
        for n in range(len(bins)):
            k = bins[n]
            power, opposite = power + own[k], opposite + own[len(own) - k if k else 0]
        beneath = band.gains[c] * floor + band.image * opposite
        sums[c + 1] = sums[c] + (power / beneath - 1) * (edges[c + 1] - edges[c])
        for start in range(c + 1):
            rise, length = sums[c + 1] - sums[start], edges[c + 1] - edges[start]
            if rise * abs(rise) > score * length:
                score, first, last = rise * rise / length, start, c + 1
    length = max(edges[last] - edges[first], 1)
    margin = limit(band, band.frame_snapshots * length * (len(bins) + 1))
    usual = max(sum_at(band.power, bins) / sum_at(band.background, bins) - 1, 0.0)
    on = not cells or sums[cells] / edges[cells] > usual / band.burst
    burst = (sums[last] - sums[first]) / length > margin + on * band.burst * usual * (1 + margin)
    frames[0], frames[1] = edges[first] * burst, edges[last] * burst
    return on or burst
