"""Σ z zᴴ of many bins with few snapshots, in single precision.

A packed matrix is its lower half, row by row.
"""

from doatrack.tracker.jit.intrinsics import clear, conj, copy, flat, scratch
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    INT,
    WIDTH,
    Bools1,
    Ints1,
    Iq3,
    Lanes,
    Phasors1,
    Phasors2,
    Phasors3,
    Record,
)


class History(Record):
    """The first `filled` frames of `x` (blocks, frames, L) are snapshots that wait for a sum."""

    x: Phasors3
    usable: Bools1
    filled: int


@kernel
def hold(history: History, x: Phasors3, usable: Bools1) -> None:
    for b in range(len(x)):
        copy(x[b], history.x[b][history.filled :])
    copy(usable, history.usable[history.filled :])
    history.filled += len(usable)


@kernel
def sum_held(history: History, shifts: Ints1, entries: Ints1, packed: Phasors2) -> int:
    """The `gram` of each z whose frames, at these `shifts`, are all held and usable.

    Returns their number, and keeps the frames that the next z needs.
    """
    x, reach, count = history.x, 0, 0
    for k in range(len(shifts)):
        reach = max(reach, shifts[k])
    frames = history.filled - reach
    starts = scratch(INT, frames)
    for t in range(frames):
        whole = True
        for k in range(len(shifts)):
            whole &= history.usable[t + shifts[k]]
        starts[count], count = t * x.shape[2], count + whole
    gram(x, starts[:count], entries, packed)
    for b in range(len(x)):
        copy(x[b][frames : history.filled], x[b])
    copy(history.usable[frames : history.filled], history.usable)
    history.filled = reach
    return count


@kernel
def gram(x: Phasors3, starts: Ints1, entries: Ints1, packed: Phasors2) -> None:
    """Of each z whose `entries` lie so far from one of the `starts`, along frames and sensors."""
    if not len(starts):
        clear(packed)
        return
    for b in range(len(x)):
        values, out = flat(x[b]), packed[b]
        for i in range(len(entries)):
            left = values[entries[i] :]
            # Two columns at once, so that a sum need not wait for its own last term.
            for j in range(0, i + 1, 2):
                k = min(j + 1, i)
                one, other, first, second = values[entries[j] :], values[entries[k] :], 0j, 0j
                for t in range(len(starts)):
                    at = starts[t]
                    first += left[at] * conj(one[at])
                    second += left[at] * conj(other[at])
                out[j], out[k] = first, second
            out = out[i + 1 :]


@kernel
def part(
    packed: Phasors1, rows: Ints1, columns: Ints1, scale: float, lift: Lanes, out: Phasors2
) -> None:
    """Those rows and columns of scale · packed + lift · I."""
    for i in range(len(rows)):
        for j in range(len(columns)):
            row, column = max(rows[i], columns[j]), min(rows[i], columns[j])
            entry = packed[row * (row + 1) // 2 + column] * scale
            if row == column:
                entry += lift
            out[i, j] = entry if row == rows[i] else conj(entry)


@kernel
def unpack(packed: Phasors2, scale: float, whole: Iq3) -> None:
    """Into (bins, rows, columns), for NumPy."""
    for b in range(len(whole)):
        entries, lane, out = packed[b // WIDTH], b % WIDTH, whole[b]
        for i in range(len(out)):
            for j in range(i + 1):
                entry = entries[j, lane]
                real, imag = entry.real * scale, entry.imag * scale
                out[j, i], out[i, j] = complex(real, -imag), complex(real, imag)
            entries = entries[i + 1 :]
