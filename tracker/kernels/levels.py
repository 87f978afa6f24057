"""The powers of sources in known directions."""

from doatrack.tracker.jit.intrinsics import conj, scratch, squared, total
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    FLOAT,
    INT,
    LANES,
    Floats1,
    Lanes,
    Phasors1,
    Phasors2,
    Phasors3,
)

SWEEPS = 6


@kernel
def source_powers(x: Phasors3, steering: Phasors3, out: Floats1) -> None:
    """Σ over bins of the pₖ ≥ 0 that bring Σ pₖ aₖ aₖᴴ + σ² I nearest to the mean of x xᴴ.

    x is (blocks, frames, L) and `steering` (blocks, sources, L). The fit is by coordinate descent
    from the loudest beam, so a source gets only what louder ones leave.
    """
    blocks, count, _ = steering.shape
    beams, grams = scratch(LANES, blocks, count), scratch(LANES, count, count)
    loudness, order = scratch(FLOAT, count), scratch(INT, count)
    for k in range(count):
        out[k] = 0
        for b in range(blocks):
            beams[b, k] = _overlap(x[b], steering[b, k])
            loudness[k] += total(beams[b, k])
    for k in range(count):
        rank = 0
        for j in range(count):
            rank += (loudness[j] > loudness[k]) | ((loudness[j] == loudness[k]) & (j < k))
        order[rank] = k
    for b in range(blocks):
        powers = scratch(LANES, count)
        for k in range(count):
            for j in range(k + 1):
                grams[k, j] = grams[j, k] = _overlap(steering[b][j : j + 1], steering[b, k])
        for step in range(count * (SWEEPS if count > 1 else 1)):
            k = order[step % count]
            left, powers[k] = beams[b, k], 0
            for j in range(count):
                left -= grams[k, j] * powers[j]
            powers[k] = max(left, 0) / (grams[k, k] + 1e-30)
        for k in range(count):
            out[k] += total(powers[k])


@kernel
def _overlap(x: Phasors2, a: Phasors1) -> Lanes:
    """The inner product of the mean of x xᴴ with a aᴴ, less their parts along I."""
    frames, sensors = x.shape
    power = beams = norm = 0.0
    for t in range(frames):
        beam = 0j
        for i in range(sensors):
            beam += conj(a[i]) * x[t, i]
            power += squared(x[t, i])
        beams += squared(beam)
    for i in range(sensors):
        norm += squared(a[i])
    return (beams - power * norm / sensors) / frames
