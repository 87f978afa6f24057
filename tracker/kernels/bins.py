"""What a channel takes from chosen `bins` of packed covariances R(k), which lie in lanes."""

import math

from doatrack.tracker.jit.intrinsics import conj, load, scratch, total
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    COMPLEX,
    FLOAT,
    SINGLE,
    WIDTH,
    Complexes2,
    Complexes3,
    Floats1,
    Floats2,
    Ints1,
    Ints2,
    Phasors2,
)
from doatrack.tracker.kernels import dense

OCCUPIED = 0.99
"""The share of the power that lies within the bandwidth, as the ITU defines it."""
SIGMAS = 3.0


@kernel
def traces(sums: Phasors2, scale: float, out: Floats1) -> None:
    for b in range(len(sums)):
        trace, at, row = sums[b, 0].real, 2, 2
        while at < sums.shape[1]:
            trace, at, row = trace + sums[b, at].real, at + row + 1, row + 1
        for lane in range(WIDTH):
            out[WIDTH * b + lane] = scale * trace[lane]


@kernel
def lagged(sums: Phasors2, scale: float, bins: Ints1, shifts: Ints1, joint: Complexes2) -> None:
    """The blocks scale · Σₙ R(bins[n]) exp(j 2π n τ / K), for each difference τ of the `shifts`."""
    sensors, low, high, reach = len(joint) // len(shifts), len(sums), 0, 0
    for n in range(len(bins)):
        low, high = min(low, bins[n] // WIDTH), max(high, bins[n] // WIDTH + 1)
    for a in range(len(shifts)):
        for b in range(len(shifts)):
            reach = max(reach, shifts[a] - shifts[b])
    used = sums[low:high] if len(bins) else sums[:0]
    weights, lags = scratch(SINGLE, 2, WIDTH * len(used)), scratch(COMPLEX, sensors, sensors)
    for lag in range(reach + 1):
        angle, turn = 2 * math.pi * lag / max(len(bins), 1), 1 + 0j
        step = complex(math.cos(angle), math.sin(angle))
        for n in range(len(bins)):
            at = bins[n] - WIDTH * low
            weights[0, at], weights[1, at], turn = turn.real, turn.imag, turn * step
        for i in range(sensors):
            for j in range(i + 1):
                even = odd = 0j
                for k in range(len(used)):
                    entry = used[k, i * (i + 1) // 2 + j]
                    even += entry * load(weights[0], WIDTH * k)
                    odd += entry * load(weights[1], WIDTH * k)
                cos = scale * complex(total(even.real), total(even.imag) * (j < i))
                sin = scale * complex(total(odd.real), total(odd.imag) * (j < i))
                lags[i, j], lags[j, i] = cos + 1j * sin, conj(cos) + 1j * conj(sin)
        for a in range(len(shifts)):
            for b in range(len(shifts)):
                for i in range(sensors * (shifts[a] - shifts[b] == lag)):
                    for j in range(sensors):
                        joint[a * sensors + i, b * sensors + j] = lags[i, j]
                        joint[b * sensors + j, a * sensors + i] = conj(lags[i, j])


@kernel
def covariance(sums: Phasors2, scale: float, k: int, out: Complexes2) -> None:
    entries = sums[k // WIDTH]
    for i in range(len(out)):
        for j in range(i + 1):
            entry = scale * entries[j, k % WIDTH]
            out[j, i], out[i, j] = conj(entry), entry
        entries = entries[i + 1 :]


@kernel
def beams(steering: Complexes2, out: Complexes2) -> None:
    """A⁺, without the singular values below a thousandth of the largest."""
    sensors, count = steering.shape
    gram, values = scratch(COMPLEX, 2, count, count), scratch(FLOAT, count)
    rows = scratch(COMPLEX, count, sensors)
    dense.adjoint_times(steering, steering, gram[0])
    dense.eigen(gram[0], values, gram[1])
    dense.times_adjoint(gram[1], steering, rows)
    for k in range(count):
        dense.scale(rows[k], 1 / values[k] if values[k] > 1e-6 * values[0] else 0.0)
    dense.adjoint_times(gram[1], rows, out)


@kernel
def cross_spectra(
    sums: Phasors2, scale: float, bins: Ints1, rows: Complexes2, noise: float, out: Complexes3
) -> None:
    """W (R(k) − noise · I) Wᴴ for each bin, where W has the `rows`."""
    count, sensors = rows.shape
    matrix, part = scratch(COMPLEX, sensors, sensors), scratch(COMPLEX, count, sensors)
    for n in range(len(bins)):
        covariance(sums, scale, bins[n], matrix)
        for i in range(sensors):
            matrix[i, i] -= noise
        dense.times(rows, matrix, part)
        dense.times_adjoint(part, rows, out[n])


@kernel
def describe(cross: Complexes3, hz: Floats1, floors: Floats1, chance: float, out: Floats2) -> None:
    """Each source's mean power in the first bins, which are at `hz`, and in the others; and the
    centroid and width of what clears its noise `floors`, whose relative scatter is `chance`."""
    own, shares = len(hz), scratch(FLOAT, len(hz))
    for k in range(len(floors)):
        power = beside = whole = so_far = centre = 0.0
        for n in range(own, len(cross)):
            beside += cross[n, k, k].real / (len(cross) - own)
        for n in range(own):
            excess = cross[n, k, k].real - beside
            shares[n] = excess if excess > SIGMAS * chance * floors[k] else 0.0
            power, whole = power + cross[n, k, k].real / own, whole + shares[n]
        low = high = 0
        for n in range(own):
            share = shares[n] / whole if whole else 1 / own
            so_far, centre = so_far + share, centre + share * (hz[n] - hz[0])
            low, high = low + (so_far < (1 - OCCUPIED) / 2), high + (so_far < (1 + OCCUPIED) / 2)
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = (
            power,
            beside,
            hz[0] + centre,
            hz[high] - hz[low],
        )


@kernel
def under_masks(
    faint: Floats2,
    loud: Floats2,
    rate_hz: float,
    bin_hz: float,
    least_db: float,
    edge_db: float,
    narrow_slope_db: float,
    broad_slope_db: float,
    out: Ints2,
) -> int:
    """For signals as rows of frequency, width and level: the rows of `Duplicates._under`."""
    count = 0
    for k in range(len(faint)):
        for j in range(len(loud)):
            below_db, apart_hz = loud[j, 2] - faint[k, 2], abs(loud[j, 0] - faint[k, 0])
            if below_db >= least_db:
                apart_hz = min(apart_hz, rate_hz - apart_hz)  # skirts alias round the band's edges
                decades = math.log10(apart_hz / ((loud[j, 1] + faint[k, 1]) / 2 + bin_hz))
                near = decades <= 0 or below_db >= edge_db + narrow_slope_db * decades
                far = below_db >= edge_db + broad_slope_db * decades
                out[count, 0], out[count, 1], out[count, 2] = k, j, near
                count += near or (far and 2 * faint[k, 1] > loud[j, 1])
    return count
