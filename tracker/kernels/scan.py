"""The one-source subspace-fitting criterion, for every point of the grid.

With T a whitener and u a unit vector in the whitened space, the match of steering vector a is
|uᴴ T a|² / ‖T a‖², in [0, 1]. For T = R̂₀^(−1/2) and u from Σ̂ᴴΦ̂⁻¹Σ̂, that is IV-SSF.

Here the lanes are points, and a bin is one `lane` of its block. A bin's table is (blocks of points,
L). If the results have twice as many blocks, their second half is for the conjugate vectors.
"""

from doatrack.tracker.jit.intrinsics import clear, conj, scratch, squared
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    IQ,
    WIDTH,
    Bools1,
    Iq1,
    Lanes1,
    Lanes2,
    Phasors1,
    Phasors2,
    Phasors3,
    Record,
    Shorts2,
    Shorts3,
)
from doatrack.tracker.kernels.matrices import TINY

FULL_SCALE = 32767


class Scanner(Record):
    """A table and a whitener for each bin, and the `norms` ‖T a‖² that are `known` so far."""

    table: Shorts3
    whitener: Phasors3
    norms: Lanes2
    known: Bools1


@kernel
def scan(scanner: Scanner, row: int, beam: Phasors1, lane: int, out: Lanes1) -> None:
    """The matches of the weights `beam`, which are Tᴴ u, with one row of the table."""
    if not scanner.known[row]:
        norms(scanner.table[row], scanner.whitener[row // WIDTH], row % WIDTH, scanner.norms[row])
        scanner.known[row] = True
    match(scanner.table[row], beam, lane, scanner.norms[row], out)


@kernel
def norms(table: Shorts2, whitener: Phasors2, lane: int, out: Lanes1) -> None:
    sensors, block = whitener.shape
    weights = scratch(IQ, block)
    for g in range(len(out)):
        out[g] = TINY
    for i in range(sensors):
        first = i - i % block
        for j in range(i + 1 - first):
            weights[j] = whitener[i, j, lane] * (1 / FULL_SCALE)
        _add_powers(table, weights[: i + 1 - first], first, out)


@kernel
def match(table: Shorts2, beam: Phasors1, lane: int, norms: Lanes1, out: Lanes1) -> None:
    weights = scratch(IQ, len(beam))
    for i in range(len(beam)):
        weights[i] = beam[i, lane].conjugate() * (1 / FULL_SCALE)
    clear(out)
    _add_powers(table, weights, 0, out)
    for g in range(len(out)):
        out[g] /= norms[g]


@kernel
def _add_powers(table: Shorts2, weights: Iq1, first: int, out: Lanes1) -> None:
    """Add |Σ w a|², over the sensors from `first` on. The same sums give a point's mirror image."""
    half = len(table)
    for g in range(half):
        steering, real, imag = table[g][first:], 0j, 0j
        for i in range(len(weights)):
            real += weights[i].real * steering[i]
            imag += weights[i].imag * steering[i]
        turned = complex(0 - imag.imag, imag.real)
        out[g] += squared(real + turned)
        if len(out) > half:
            out[half + g] += squared(real - turned)


@kernel
def between(table: Shorts3, place: float, out: Shorts2) -> None:
    """The table of a fractional bin. Phases differ so little that a line will do."""
    below = max(min(int(place), len(table) - 2), 0)
    low, high = table[below], table[min(below + 1, len(table) - 1)]
    for g in range(len(out)):
        for i in range(out.shape[1]):
            a = low[g, i] + (place - below) * (high[g, i] - low[g, i])
            real, imag = min(a.real, FULL_SCALE), min(a.imag, FULL_SCALE)
            out[g, i] = complex(max(real, -FULL_SCALE), max(imag, -FULL_SCALE))


@kernel
def plain_match(table: Shorts2, u: Phasors1, lane: int, point: int) -> float:
    """At one point, and with no whitener."""
    steering, mirrored = table[point // WIDTH % len(table)], point // WIDTH >= len(table)
    beam, norm = 0j, TINY
    for i in range(len(u)):
        beam += u[i, lane] * (steering[i] if mirrored else conj(steering[i]))
        norm += squared(steering[i])
    return float((squared(beam) / norm)[point % WIDTH])
