"""The time-frequency cells that rise above the noise and above their own echoes."""

from doatrack.tracker.jit.intrinsics import any_of, scratch, singles, sqrt, squared, where
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    PHASORS,
    WIDTH,
    Floats1,
    Ints1,
    Lanes1,
    Lanes2,
    Phasors3,
    Record,
    Singles1,
)
from doatrack.tracker.kernels import matrices
from doatrack.tracker.kernels.scan import Scanner, scan
from doatrack.tracker.kernels.votes import Votes, accumulate, cast


class Cells(Record):
    """Each cell's unit vector T x / ‖T x‖, (blocks, frames, L), and its weight, (frames, blocks).

    With p = ‖T x‖² / L, the weight is √(1 − (rise · level + masking · echo) / p), or 0 if that is
    below `least`. `echo` follows the peaks of p − level, and falls by `decay` in each frame.
    """

    vectors: Phasors3
    weights: Lanes2
    level: Lanes1
    echo: Lanes1
    rise: float
    masking: float
    decay: float
    least: float


@kernel
def vote(cells: Cells, x: Phasors3, scanner: Scanner, widths: Floats1, votes: Votes) -> None:
    """Weigh the cells of x. Those that rise vote, if their bin is in the scanner's table."""
    blocks, frames, sensors = x.shape
    beams = scratch(PHASORS, frames, sensors)
    for b in range(blocks):
        whitener, level, rises = scanner.whitener[b], cells.level[b], False
        for t in range(frames):
            u = cells.vectors[b, t]
            length = matrices.whiten(whitener, x[b, t], u)
            power, old = length / sensors, cells.rise * level + cells.masking * cells.echo[b]
            weight = sqrt(max(power - old, 0) / power)
            cells.weights[t, b] = weight = where(weight >= cells.least, weight, 0)
            cells.echo[b] = max(cells.echo[b] * cells.decay, power - level)
            if any_of(weight > 0):
                matrices.scale(u, 1 / sqrt(length), u)
                matrices.beam(whitener, u, beams[t])
                rises = True
        # A row of the table serves all its frames, and a vote is counted, while it is in the cache.
        for row in range(WIDTH * b, min(WIDTH * (b + rises), len(scanner.known))):
            for t in range(frames):
                own = cells.weights[t, b, row % WIDTH]
                if own > 0:
                    scan(scanner, row, beams[t], row % WIDTH, cast(votes, own, widths[row]))
                    accumulate(votes)


@kernel
def vote_by_differences(
    cells: Cells, frames: int, first: int, steps: Ints1, scanner: Scanner, widths: Floats1,
    votes: Votes,
) -> None:  # fmt: skip
    """Each bin from `first` on votes with the furthest of those `steps` below it that rose too."""
    product = scratch(PHASORS, cells.vectors.shape[2])
    for t in range(frames):
        weights = singles(cells.weights[t])
        for high in range(first, len(weights)):
            n = _partner(weights, high, first, steps) if weights[high] > 0 else -1
            if n < 0:
                continue
            low, length = high - steps[n], matrices.TINY
            upper, lower = cells.vectors[high // WIDTH, t], cells.vectors[low // WIDTH, t]
            for i in range(len(product)):
                product[i] = upper[i, high % WIDTH] * lower[i, low % WIDTH].conjugate()
                length += squared(product[i])
            matrices.scale(product, 1 / sqrt(length), product)
            scan(scanner, n, product, 0, cast(votes, min(weights[high], weights[low]), widths[n]))


@kernel
def _partner(weights: Singles1, high: int, first: int, steps: Ints1) -> int:
    for n in range(len(steps)):
        if high - steps[n] >= first and weights[high - steps[n]] > 0:
            return n
    return -1
