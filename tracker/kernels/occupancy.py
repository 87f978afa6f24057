"""The search of a band for power above its background."""

import math

from doatrack.tracker.jit.intrinsics import clear, flip, load, prefetch, scratch, store, where
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    COMPLEX,
    FLOAT,
    INT,
    SINGLE,
    WIDTH,
    Bools1,
    Complexes2,
    Floats1,
    Ints1,
    Phasors2,
    Record,
    Singles1,
    Singles2,
)
from doatrack.tracker.kernels import bins as packed
from doatrack.tracker.kernels import dense
from doatrack.tracker.kernels.floor import POINTS, medians, noise_floor

SCALE, SCALES = 5, 4
"""Power is summed over 1, 5, 25 and 125 cells, and over as many bins."""
MARGIN = 80
"""Of zeros on each side of a row: more than the widest sum reaches."""
TINY = 1e-36


class Band(Record):
    """The window's covariances are `scale` times `sums`, of `snapshots` in each bin.

    `excess` is its `power` above the `background`. `cells` has the power of the latest interval's
    frames between each two `edges`, and `latest` of all. `gains` is how far the floor has risen in
    a cell, and `above` the share by which it exceeds its background. A bin is `hot` if it may hold
    a signal, and `loud` if it has a signature of its own. Where no image may lie, it is `quiet` if
    it is not hot, and `faint` if it stands little above the floor. The last numbers are those of
    `ChannelTuning`.
    """

    sums: Phasors2
    scale: float
    snapshots: float
    frame_snapshots: float
    freedoms: float
    z: float
    noise_shape: Complexes2
    power: Floats1
    floor: Floats1
    background: Floats1
    excess: Floats1
    hot: Bools1
    loud: Bools1
    quiet: Bools1
    faint: Bools1
    edges: Ints1
    latest: Singles1
    cells: Singles2
    gains: Floats1
    above: Singles2
    ripple: float
    image: float
    low: float
    alike: float
    gap_bins: float
    valley: float
    burst: float


@kernel
def survey(band: Band, power: Floats1, spectrogram: Singles2) -> None:
    """All that follows from the window's `power` and the latest interval's, (frames, bins)."""
    size, step = len(power), max(1, len(power) // POINTS)
    for k in range(size):
        band.power[k] = power[k] + TINY
    band.freedoms = _freedoms(band, step)
    noise_floor(band.power, limit(band, band.snapshots), band.floor)
    for k in range(size):  # Unequal I and Q paths put a bin's image opposite it.
        band.background[k] = band.floor[k] + band.image * band.power[size - k if k else 0]
    cells, gains = band.cells[: len(band.edges) - 1], band.gains[: len(band.edges) - 1]
    _average(band, spectrogram)
    # The background rises with the whole band's level, as after a step of gain or a spark.
    rises, hot = scratch(SINGLE, len(cells), size // step), scratch(SINGLE, size)
    for c in range(len(cells)):
        for n in range(size // step):
            rises[c, n] = cells[c, n * step] / band.power[n * step]
    medians(rises, 1, gains)
    _detect(band, gains, hot)
    cold, count = scratch(INT, size), 0
    for k in range(size):
        imageless = band.background[k] < (1 + 2 * band.ripple) * band.floor[k]
        band.hot[k], band.quiet[k] = hot[k] > 0, imageless & (hot[k] == 0)
        band.faint[k] = imageless & (band.power[k] < band.low * band.floor[k])
        cold[count], count = k, count + (hot[k] == 0)
    step = max(1, count // POINTS)
    count = (count + step - 1) // step
    for n in range(count):
        cold[n] = cold[n * step]
    scale = band.scale / (sum_at(band.power, cold[:count]) + TINY)
    packed.lagged(band.sums, scale, cold[:count], scratch(INT, 1), band.noise_shape)


@kernel
def _freedoms(band: Band, step: int) -> float:
    """Of one snapshot's power: 2 L in white noise, and fewer in coloured."""
    sensors, middle = len(band.noise_shape), scratch(FLOAT, 1)
    matrix, shapes = scratch(COMPLEX, sensors, sensors), scratch(SINGLE, 1, len(band.power) // step)
    for n in range(shapes.shape[1]):
        packed.covariance(band.sums, band.scale / band.power[n * step], n * step, matrix)
        shapes[0, n] = dense.energy(matrix)
    medians(shapes, 1, middle)
    return float(2 / max(middle[0], 1 / sensors))


@kernel
def limit(band: Band, snapshots: float) -> float:
    """The share by which the mean power of so many snapshots must exceed the background."""
    variance = 2 / (9 * band.freedoms * max(snapshots, 1.0))
    root = 1 - variance + band.z * math.sqrt(variance)
    return max(root * root * root - 1, band.ripple)


@kernel
def _average(band: Band, spectrogram: Singles2) -> None:
    """Into the `cells`, and all of them into `latest`."""
    edges, latest, size = band.edges, band.latest, len(band.latest)
    clear(latest)
    for c in range(len(edges) - 1):
        frames, row = spectrogram[edges[c] : edges[c + 1]], band.cells[c]
        for k in range(0, size, WIDTH):
            power = 0.0
            for t in range(len(frames)):
                prefetch(frames[t][k : k + 1], len(frames) * size)
                power += load(frames[t], k)
            store(row, k, power * (1 / len(frames)))
            store(latest, k, load(latest, k) + power * (1 / len(spectrogram)))


@kernel
def _detect(band: Band, gains: Floats1, hot: Singles1) -> None:
    """Set `above`, and mark the `hot` bins."""
    size, cells = len(hot), len(gains)
    floor, rows = scratch(SINGLE, size), scratch(SINGLE, 3, size + 2 * MARGIN)
    excess, row, least = band.above, rows[0][MARGIN:], limit(band, 2 * band.snapshots)
    for k in range(size):
        power, background = band.power[k], band.background[k]
        floor[k], row[k] = band.floor[k], power / background - 1
        band.excess[k] = max(power - background, least * background)
        band.loud[k] = power > (1 + least) * background
    _mark(band, rows, band.snapshots, hot)
    for c in range(cells):
        own, gains[c] = band.cells[c], max(gains[c], 1.0)
        for k in range(WIDTH):
            row[k] = own[(size - k) % size]
        for k in range(0, size, WIDTH):
            opposite = flip(load(own, size - k - WIDTH + 1)) if k else load(row, 0)
            level = gains[c] * load(floor, k) + band.image * opposite
            store(excess[c], k, load(own, k) / level - 1)
    length = 1
    while cells:
        length = length if 2 * length < cells else cells
        for first in range(0, cells - length + 1, (length + 1) // 2):
            for k in range(0, size, WIDTH):
                mean = load(excess[first], k)
                for c in range(first + 1, first + length):
                    mean += load(excess[c], k)
                store(row, k, mean * (1 / length))
            _mark(band, rows, band.frame_snapshots * (band.edges[cells] // cells) * length, hot)
        if length == cells:
            break
        length *= SCALE


@kernel
def _mark(band: Band, rows: Singles2, snapshots: float, hot: Singles1) -> None:
    """The bins amid a stretch, of any width, whose excess in the first row is beyond chance.

    Each width sees the excess clipped at the last one's limit, so a peak does not spread.
    """
    size, width = len(hot), 1
    for passes in range(SCALES):
        if 8 * width > size:
            break
        sums, apart = rows[0], 1
        for n in range(passes):
            out = rows[1 + n % 2]
            for k in range(MARGIN - WIDTH, MARGIN + size + WIDTH, WIDTH):
                near = load(sums, k - apart) + load(sums, k) + load(sums, k + apart)
                store(out, k, near + load(sums, k - 2 * apart) + load(sums, k + 2 * apart))
            sums, apart = out, SCALE * apart
        bound = limit(band, snapshots * (width + 1))  # under the window, a bin is two wide
        excess, sums = rows[0][MARGIN:], sums[MARGIN:]
        for k in range(0, size, WIDTH):
            store(hot, k, where(load(sums, k) > bound * width, 1, load(hot, k)))
            store(excess, k, min(load(excess, k), bound))
        width *= SCALE


@kernel
def sum_at(values: Floats1, bins: Ints1) -> float:
    whole = 0.0
    for n in range(len(bins)):
        whole += values[bins[n]]
    return whole
