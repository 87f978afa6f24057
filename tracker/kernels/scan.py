"""The one-source subspace-fitting criterion, for every point of the grid.

With T a whitener and u a unit vector in the whitened space, the match of steering vector a is
|uᴴ T a|² / ‖T a‖², in [0, 1]. For T = R̂₀^(−1/2) and u from Σ̂ᴴΦ̂⁻¹Σ̂, that is IV-SSF.

Here the lanes are points, and a bin is one `lane` of its block. If the results have twice as many
blocks as a row of the table, their second half is for the conjugate vectors.
"""

from doatrack.tracker.jit.intrinsics import flat, prefetch, scratch, squared
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    INT,
    SINGLE,
    WIDTH,
    Bools1,
    Floats1,
    Ints1,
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
    Singles2,
)
from doatrack.tracker.kernels.matrices import TINY

FULL_SCALE = 32767
UNIT = 1 / FULL_SCALE
AHEAD = 16
"""Blocks of points. A table is larger than the cache, so they are asked for this early."""


class Table(Record):
    """Steering vectors as `rows` (bins, blocks of points, columns).

    Two sensors that lie opposite each other have conjugate entries, and share a column: `columns`
    gives each sensor's, and `signs` is −1 for the second. That halves the work of most arrays.
    """

    rows: Shorts3
    columns: Ints1
    signs: Floats1


class Scanner(Record):
    """A whitener for each bin of a table, and the `norms` 1 / ‖T a‖² that are `known` so far."""

    table: Table
    whitener: Phasors3
    norms: Lanes2
    known: Bools1


@kernel
def scan(scanner: Scanner, row: int, beam: Phasors1, lane: int, out: Lanes1) -> None:
    """The matches of the weights `beam`, which are Tᴴ u, with one row of the table."""
    table, own = scanner.table, scanner.norms[row]
    if not scanner.known[row]:
        norms(table, table.rows[row], scanner.whitener[row // WIDTH], row % WIDTH, own)
        scanner.known[row] = True
    match(table, table.rows[row], beam, lane, own, out)


@kernel
def norms(table: Table, row: Shorts2, whitener: Phasors2, lane: int, out: Lanes1) -> None:
    (sensors, block), half = whitener.shape, len(row)
    weights, spans = scratch(SINGLE, sensors, row.shape[1], 4), scratch(INT, sensors, 2)
    for i in range(sensors):
        first = low = high = i - i % block
        _take(table, whitener[i][: i + 1 - first], first, lane, 1, weights[i])
        for j in range(first, i + 1):
            low, high = min(low, table.columns[j]), max(high * (j > first), table.columns[j] + 1)
        spans[i, 0], spans[i, 1] = low, high
    for g in range(half):
        plain = mirrored = TINY
        for i in range(sensors):
            powers = _powers(row[g][spans[i, 0] :], weights[i][spans[i, 0] : spans[i, 1]])
            plain, mirrored = plain + powers.real, mirrored + powers.imag
        out[g + len(out) - half], out[g] = 1 / mirrored, 1 / plain


@kernel
def match(
    table: Table, row: Shorts2, beam: Phasors1, lane: int, norms: Lanes1, out: Lanes1
) -> None:
    weights, mirror = scratch(SINGLE, row.shape[1], 4), len(out) - len(row)
    _take(table, beam, 0, lane, -1, weights)
    for g in range(len(row)):
        prefetch(row[g], AHEAD * row.shape[1])
        powers = _powers(row[g], weights)
        out[g + mirror] = powers.imag * norms[g + mirror]
        out[g] = powers.real * norms[g]


@kernel
def _take(
    table: Table, values: Phasors1, first: int, lane: int, sign: float, weights: Singles2
) -> None:
    """Add one lane, or its conjugate, to the weights of each column's real and imaginary part."""
    for i in range(len(values)):
        real, imag = values[i, lane].real * UNIT, values[i, lane].imag * (sign * UNIT)
        own, side = weights[table.columns[first + i]], table.signs[first + i]
        own[0], own[1] = own[0] + real, own[1] + imag
        own[2], own[3] = own[2] - side * imag, own[3] + side * real


@kernel
def _powers(steering: Shorts1, weights: Singles2) -> Phasors:
    """|Σ w a|², and as an imaginary part |Σ w ā|², which follows from the same sums."""
    even = odd = 0j
    each = flat(weights)
    for c in range(len(weights)):
        even += complex(each[4 * c] * steering[c].real, each[4 * c + 1] * steering[c].real)
        odd += complex(each[4 * c + 2] * steering[c].imag, each[4 * c + 3] * steering[c].imag)
    return complex(squared(even + odd), squared(even - odd))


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
def plain_match(table: Table, row: Shorts2, u: Phasors1, lane: int, point: int) -> float:
    """At one point, and with no whitener."""
    steering, weights = row[point // WIDTH % len(row)], scratch(SINGLE, row.shape[1], 4)
    _take(table, u, 0, lane, -1, weights)
    powers, norm = _powers(steering, weights), TINY
    for i in range(len(u)):
        norm += squared(steering[table.columns[i]] * UNIT)
    return float(
        ((powers.real if point // WIDTH < len(row) else powers.imag) / norm)[point % WIDTH]
    )
