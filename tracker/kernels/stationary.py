"""Which bins the long views take, and the votes of the steady view."""

from doatrack.tracker.jit.intrinsics import (
    any_of,
    conj,
    lane_numbers,
    load,
    scratch,
    singles,
    sqrt,
    squared,
    where,
)
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    LANES,
    PHASORS,
    WIDTH,
    Floats1,
    Ints1,
    Lanes,
    Lanes1,
    Phasors2,
    Record,
    Singles1,
)
from doatrack.tracker.kernels import gram, matrices
from doatrack.tracker.kernels.noise import Noise
from doatrack.tracker.kernels.scan import Scanner, scan
from doatrack.tracker.kernels.votes import Votes, cast


class Window(Record):
    """The packed sums of z zᴴ, the `scale` that makes them means, and what is known of each bin.

    z has x at `sensors` and φ at `lags`; the `instruments` at the nearest lag are at `past`.
    `lifts` is the loading of the diagonal, and `lagged` the power at that lag. `held` is 1 where a
    bin's level holds, and `pure_s` how long it has been a tone.
    """

    sums: Phasors2
    scale: float
    sensors: Ints1
    lags: Ints1
    instruments: Ints1
    past: Ints1
    lifts: Lanes1
    lagged: Lanes1
    held: Lanes1
    pure_s: Lanes1


class Steady(Record):
    """`level` is the recorded noise's power, if the scanner's whitener is of a recording."""

    scanner: Scanner
    whitens: bool
    level: Lanes1
    phases_only: bool
    widths: Floats1
    coherence: float
    gap: float


@kernel
def classify(
    window: Window, noise: Noise, lobes: Singles1, bins: int, lift: float, hold: float,
    pure: float, elapsed_s: float,
) -> None:  # fmt: skip
    """Of the first `bins`, which hold more than their neighbours leak in by the side `lobes`."""
    blocks, size = len(window.sums), len(window.sensors) + len(window.lags)
    powers, own_powers = scratch(LANES, blocks), scratch(LANES, blocks)
    for b in range(blocks):
        sums, trace, lagged = window.sums[b], 0.0, 0j
        for i in range(size):
            trace += sums[i * (i + 3) // 2].real * window.scale
            if i + 1 == len(window.sensors):
                powers[b] = trace / (i + 1)
        window.lifts[b] = lifted = lift * trace / size
        powers[b] += lifted
        for n in range(len(window.past)):
            i, j = window.past[n], window.instruments[n]
            lagged += sums[i * (i + 1) // 2 + j] * window.scale
            own_powers[b] += sums[j * (j + 3) // 2].real * window.scale + lifted
        # The square of a power would leave single precision.
        window.lagged[b] = sqrt(squared(lagged / (powers[b] + matrices.TINY))) * powers[b]
    each = singles(powers)
    for b in range(blocks):
        power, leaked = powers[b], 0.0
        for k in range(len(each)):
            leaked += each[k] * load(lobes, len(each) - 1 + WIDTH * b - k)
        own = (power > leaked) & (lane_numbers() < bins - WIDTH * b)
        window.held[b] = where(own & (power < hold * noise.floor[b]), 1, 0)
        tone = own & (window.lagged[b] > pure * own_powers[b]) & (2 * noise.power[b] > power)
        window.pure_s[b] = where(tone, window.pure_s[b] + elapsed_s, 0)


@kernel
def vote(steady: Steady, window: Window, chance: float, votes: Votes) -> None:
    """A bin counts by how far its largest eigenvalue has risen from `chance` towards L."""
    sensors, scanner = len(window.sensors), steady.scanner
    white, vectors = scratch(PHASORS, sensors, sensors), scratch(PHASORS, 4, sensors)
    first, second, beam, other = vectors[0], vectors[1], vectors[2], vectors[3]
    more = scratch(LANES, votes.matches.shape[1])
    for b in range(len(window.sums)):
        if not any_of(window.held[b] > 0):
            continue
        least = _whitened(steady, window, b, white)
        share = (matrices.principal(white, 4, first) - chance) / (sensors - chance)
        weights, twice = where(share > steady.coherence, share * window.held[b], 0), least < 0
        if not any_of(weights > 0):
            continue
        # With three sensors or fewer, whatever one wave leaves fits some other.
        if sensors > 3:
            matrices.deflate(white, first)
            value = matrices.principal(white, 4, second)
            matrices.deflate(white, second)
            twice = value > max(steady.gap * matrices.principal(white, 4, other), least)
            matrices.beam(scanner.whitener[b], second, other)
        matrices.beam(scanner.whitener[b], first, beam)
        for lane in range(WIDTH):
            if weights[lane] > 0:
                row = WIDTH * b + lane
                matches = cast(votes, weights[lane], steady.widths[row])
                scan(scanner, row, beam, lane, matches)
                if twice[lane]:
                    votes.each[votes.count - 1].rank = 2
                    scan(scanner, row, other, lane, more)
                    for g in range(len(more)):
                        matches[g] += more[g]


@kernel
def _whitened(steady: Steady, window: Window, b: int, white: Phasors2) -> Lanes:
    """R̂₀, whitened and of unit power. Returns the least eigenvalue of a second source."""
    sensors = len(white)
    gram.part(window.sums[b], window.sensors, window.sensors, window.scale, window.lifts[b], white)
    if steady.whitens:
        # For a Hermitian R, the rows of T R Tᴴ come from whitening those of R̄, and then of (R Tᴴ)ᵀ.
        half = scratch(PHASORS, sensors, sensors)
        for _ in range(2):
            for i in range(sensors):
                for j in range(sensors):
                    white[i, j] = conj(white[i, j])
                matrices.whiten(steady.scanner.whitener[b], white[i], half[i])
            for i in range(sensors):
                for j in range(sensors):
                    white[j, i] = half[i, j]
    power, gains = max(matrices.mean_power(white), steady.level[b]), scratch(LANES, sensors)
    for i in range(sensors):
        each = steady.phases_only and not steady.whitens
        gains[i] = 1 / sqrt(white[i, i].real + matrices.TINY if each else power)
    for i in range(sensors):
        for j in range(sensors):
            white[i, j] = white[i, j] * gains[i] * gains[j]
    return max(2 * steady.level[b] / power, 0.2)
