"""Two-sided IV-SSF in each bin: the test for a predictable part of x(t), and its vote."""

import math

from doatrack.tracker.jit.intrinsics import (
    any_of,
    conj,
    copy,
    highest,
    log,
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
    SHORTS,
    WIDTH,
    Floats1,
    Ints1,
    Lanes,
    Lanes1,
    Phasors1,
    Phasors2,
    Phasors3,
    Record,
    Singles1,
)
from doatrack.tracker.kernels import gram, matrices, scan
from doatrack.tracker.kernels.matrices import TINY
from doatrack.tracker.kernels.scan import Table
from doatrack.tracker.kernels.stationary import Window
from doatrack.tracker.kernels.votes import Grid, Votes, cast


class Tones(Record):
    """`recorded` is the covariance of a noise recording, or has no blocks. `young` is room for the
    votes of bins that may hold a vowel, and `young_weight` the most that they have together.
    The rest are as in `StationaryTuning`; `bends` is each bin's squared phase for `bent_rad`."""

    table: Table
    recorded: Phasors3
    loading: Lanes1
    test_loading: Lanes1
    bends: Floats1
    phases_only: bool
    whitens_first: bool
    young: Ints1
    young_weight: float
    syllable_s: float
    tone_margin: float
    tone_weight: float
    tone_width: float


@kernel
def vote(tones: Tones, window: Window, grid: Grid, chance: float, votes: Votes) -> None:
    """`chance` is the largest squared canonical correlation that noise gives."""
    sensors, lags, few = len(window.sensors), len(window.lags), window.instruments
    explained, whitener = scratch(PHASORS, lags, sensors), scratch(PHASORS, sensors, sensors)
    tested, vectors = scratch(PHASORS, len(few), len(few)), scratch(PHASORS, 3, sensors)
    table, line = tones.table, scratch(SHORTS, tones.table.rows.shape[1], tones.table.rows.shape[2])
    norms, young, young_weight = scratch(LANES, votes.matches.shape[1]), 0, 0.0
    u, beam, wave = vectors[0], vectors[1], vectors[2]
    for b in range(len(window.sums)):
        voters = (window.held[b] > 0) | (window.pure_s[b] > 0)
        if not any_of(voters):
            continue
        _explain(window, b, tones.test_loading[b], explained)
        value = _principal(window, b, few, tones.test_loading[b], explained, tested, u[: len(few)])
        excess = log(1 - min(value, 1 - 1e-6)) / math.log1p(-chance) - tones.tone_margin
        weights = where(voters, min(excess, tones.tone_weight), 0)
        if not any_of(weights > 0):
            continue
        _principal(window, b, window.sensors, tones.loading[b], explained, whitener, u)
        if not tones.whitens_first:
            _published(explained, whitener, u)
        matrices.beam(whitener, u, beam)
        _wavefront(whitener, u, tones.phases_only, wave)
        weights *= _is_new(tones, window, b, beam)
        for lane in range(WIDTH):
            if not weights[lane] > 0:
                continue
            row = WIDTH * b + lane
            scan.between(table.rows, _line(singles(window.lagged), row), line)
            scan.norms(table, line, whitener, lane, norms)
            matches = cast(votes, 0, 0)
            scan.match(table, line, beam, lane, norms, matches)
            top = _main_lobe(grid, matches)
            # R̂₀ holds the tone too, so a slight error of the array spoils this match if it is loud.
            # A vote is judged instead by how far its phases are from a plane wave's, as an angle.
            bent = max(1 - scan.plain_match(table, line, wave, lane, top), 0) / tones.bends[row]
            best, weight = singles(matches)[top], weights[lane] / (1 + bent * bent)
            for g in range(len(matches)):
                matches[g] = min(matches[g], best) * (1 / ((1 + bent) * (best + 1e-9)))
            own = votes.each[votes.count - 1]
            own.weight, own.width = weight * (1 + bent), tones.tone_width / (1 + bent)
            if window.held[b, lane] == 0 and window.pure_s[b, lane] < tones.syllable_s:
                tones.young[young] = votes.count - 1
                young, young_weight = young + 1, young_weight + weight
    for n in range(young):
        votes.each[tones.young[n]].weight /= max(young_weight / tones.young_weight, 1)


@kernel
def _explain(window: Window, b: int, loading: Lanes, explained: Phasors2) -> None:
    """The conjugate of Φ̂^(−1/2) Σ̂."""
    lags, sensors = explained.shape
    phi, column = scratch(PHASORS, lags, lags), scratch(PHASORS, lags)
    gram.part(window.sums[b], window.lags, window.lags, window.scale, window.lifts[b], phi)
    gram.part(window.sums[b], window.lags, window.sensors, window.scale, 0, explained)
    matrices.factor(phi, loading, phi)
    for j in range(sensors):
        for k in range(lags):
            column[k] = explained[k, j]
        matrices.solve(phi, column, column)
        for k in range(lags):
            explained[k, j] = conj(column[k])


@kernel
def _principal(
    window: Window, b: int, sensors: Ints1, loading: Lanes, explained: Phasors2,
    whitener: Phasors2, vector: Phasors1,
) -> Lanes:  # fmt: skip
    """The largest eigenvalue of T Σ̂ᴴ Φ̂⁻¹ Σ̂ Tᴴ on these sensors, with T and its vector."""
    size = len(sensors)
    square, coupling = scratch(PHASORS, size, size), scratch(PHASORS, len(explained), size)
    gram.part(window.sums[b], sensors, sensors, window.scale, window.lifts[b], square)
    matrices.whitener(square, loading, whitener)
    for k in range(len(explained)):
        for i in range(size):
            vector[i] = explained[k, sensors[i]]
        matrices.whiten(whitener, vector, coupling[k])
    matrices.gram(coupling, square)
    return matrices.principal(square, 6, vector)


@kernel
def _published(explained: Phasors2, whitener: Phasors2, vector: Phasors1) -> None:
    """The paper whitens after it takes the principal vector, which lets loud clutter in."""
    square, plain = scratch(PHASORS, len(vector), len(vector)), scratch(PHASORS, len(vector))
    matrices.gram(explained, square)
    gain = 1 / matrices.mean_power(square)
    for i in range(len(square)):
        matrices.scale(square[i], gain, square[i])
    matrices.principal(square, 6, plain)
    matrices.scale(vector, 1 / sqrt(matrices.whiten(whitener, plain, vector)), vector)


@kernel
def _wavefront(whitener: Phasors2, u: Phasors1, phases_only: bool, wave: Phasors1) -> None:
    """T⁻¹ u as a unit vector, which may keep its phases alone."""
    size = len(u)
    lower, length = scratch(PHASORS, size, size), TINY
    copy(whitener, lower)
    for i in range(size):
        lower[i, i] = 1 / lower[i, i].real
    matrices.solve(lower, u, wave)
    for i in range(size):
        length += squared(wave[i])
    for i in range(size):
        wave[i] /= sqrt(size * squared(wave[i]) + TINY if phases_only else length)


@kernel
def _is_new(tones: Tones, window: Window, b: int, beam: Phasors1) -> Lanes:
    """0 where the noise recording has half as much in this beam, and else 1."""
    if not len(tones.recorded):
        return 1
    excess, size = 0.0, len(beam)
    now, then = scratch(PHASORS, size, size), tones.recorded[b]
    gram.part(window.sums[b], window.sensors, window.sensors, window.scale, window.lifts[b], now)
    for i in range(size):
        for j in range(size):
            excess += (conj(beam[i]) * ((now[i, j] - 2 * then[i, j]) * beam[j])).real
    return where(excess > 0, 1, 0)


@kernel
def _line(power: Singles1, row: int) -> float:
    """Where the nearest spectral line lies: the centroid of the power, in bins."""
    moment = mass = 0.0
    for k in range(max(row - 2, 0), min(row + 3, len(power))):
        moment, mass = moment + k * (power[k] + TINY), mass + power[k] + TINY
    return moment / mass


@kernel
def _main_lobe(grid: Grid, matches: Lanes1) -> int:
    """The best point. The grid may happen to fit a grating lobe past the horizon better than the
    true one, which then counts."""
    each, real = singles(matches), singles(grid.real)
    of_all = of_real = 0.0
    for g in range(len(matches)):
        of_all, of_real = max(of_all, matches[g]), max(of_real, matches[g] * grid.real[g])
    best, best_real, top, top_real = highest(of_all), highest(of_real), 0, 0
    for g in range(len(each) - 1, -1, -1):
        top = g if each[g] == best else top
        top_real = g if each[g] * real[g] == best_real else top_real
    square = 0.0
    for i in range(3):
        square += (grid.points[top, i] - grid.points[top_real, i]) ** 2
    return top_real if square > 1 and best_real > 0.6 * best else top
