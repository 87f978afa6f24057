"""The one-source subspace-fitting criterion, for every point of the grid.

With T a whitener and u a unit vector in the whitened space, the match of steering vector a is
|uᴴ T a|² / ‖T a‖², in [0, 1]. For T = R̂₀^(−1/2) and u from Σ̂ᴴΦ̂⁻¹Σ̂, that is IV-SSF.

Here the lanes are points, and a bin is one `lane` of its block. A bin's table is (blocks of points,
L). If the results have twice as many blocks, their second half is for the conjugate vectors.
"""

from doatrack.tracker.jit.intrinsics import conj, scratch, squared
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    IQ,
    WIDTH,
    Bools1,
    Iq1,
    Lanes1,
    Lanes2,
    Phasors,
    Phasors1,
    Phasors2,
    Phasors3,
    Record,
    Shorts1,
    Shorts2,
    Shorts3,
)
from doatrack.tracker.kernels.matrices import TINY

FULL_SCALE = 32767
UNIT = 1 / FULL_SCALE


class Scanner(Record):
    """A table and a whitener for each bin, and the `norms` 1 / ‖T a‖² that are `known` so far."""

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
    (sensors, block), half = whitener.shape, len(table)
    weights = scratch(IQ, sensors, block)
    for i in range(sensors):
        _take(whitener[i], lane, 1, weights[i])
    for g in range(half):
        plain = mirrored = TINY
        for first in range(0, sensors, block):
            for i in range(first, min(first + block, sensors)):
                powers = _powers(table[g][first:], weights[i][: i + 1 - first])
                plain, mirrored = plain + powers.real, mirrored + powers.imag
        out[g + len(out) - half], out[g] = 1 / mirrored, 1 / plain


@kernel
def match(table: Shorts2, beam: Phasors1, lane: int, norms: Lanes1, out: Lanes1) -> None:
    weights, mirror = scratch(IQ, len(beam)), len(out) - len(table)
    _take(beam, lane, -1, weights)
    for g in range(len(table)):
        powers = _powers(table[g], weights)
        out[g + mirror] = powers.imag * norms[g + mirror]
        out[g] = powers.real * norms[g]


@kernel
def _take(values: Phasors1, lane: int, sign: float, weights: Iq1) -> None:
    """One lane, or its conjugate, as weights for the table."""
    for i in range(len(values)):
        value = values[i, lane]
        weights[i] = complex(value.real * UNIT, value.imag * (sign * UNIT))


@kernel
def _powers(steering: Shorts1, weights: Iq1) -> Phasors:
    """|Σ w a|², and as an imaginary part |Σ w ā|², which follows from the same four sums."""
    real = imag = 0j
    for i in range(len(weights)):
        real += weights[i].real * steering[i]
        imag += weights[i].imag * steering[i]
    turned = complex(0 - imag.imag, imag.real)
    return complex(squared(real + turned), squared(real - turned))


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
