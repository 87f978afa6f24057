"""Dereverberation by weighted prediction error: y = x − Gᴴ u, where u stacks earlier frames."""

from doatrack.tracker.jit.intrinsics import conj, copy, scratch, squared, where
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import PHASORS, Lanes2, Phasors2, Phasors3, Record
from doatrack.tracker.kernels import hermitian
from doatrack.tracker.kernels.matrices import TINY, factor


class Predictor(Record):
    """Each array has the blocks of bins as its first axis, and `count` frames have been taken.

    `earlier` is a ring of frames, of which u has every `tap_hops`-th. The u, x and weights of the
    frames since the last fit are in `past`, `present` and `weights`. `cross` and `filters` have a
    row for each sensor: the weighted sum of u x̄ᵢ, and a column of G.
    """

    earlier: Phasors3
    past: Phasors3
    present: Phasors3
    weights: Lanes2
    covariance: Phasors3
    cross: Phasors3
    filters: Phasors3
    count: int
    tap_hops: int
    young_hops: int
    old_hops: int
    keep: float
    loading: float
    past_share: float


@kernel
def dereverberate(wpe: Predictor, x: Phasors2, y: Phasors2) -> None:
    """In a bin where y would be louder, it is x."""
    ring, (blocks, sensors) = wpe.earlier.shape[1], x.shape
    n = wpe.count % wpe.past.shape[1]
    for b in range(blocks):
        past, now, out = wpe.past[b, n], x[b], y[b]
        for tap in range(ring // wpe.tap_hops):
            copy(wpe.earlier[b, (wpe.count + tap * wpe.tap_hops) % ring], past[tap * sensors :])
        copy(now, wpe.earlier[b, wpe.count % ring])
        copy(now, wpe.present[b, n])
        before = after = then = 0.0
        for i in range(sensors):
            out[i] = now[i] - hermitian.dot(wpe.filters[b, i], past)
            before, after = before + squared(now[i]), after + squared(out[i])
        for i in range(sensors):
            out[i] = where(after < before, out[i], now[i])
        for k in range(len(past)):
            then += squared(past[k])
        variance = min(before, after) / sensors + wpe.past_share * then / len(past)
        wpe.weights[b, n] = 1 / (variance + TINY)
    wpe.count += 1
    if n + 1 == wpe.past.shape[1]:
        _refit(wpe, wpe.count <= wpe.young_hops or wpe.count % wpe.old_hops == 0)


@kernel
def _refit(wpe: Predictor, solves: bool) -> None:
    """Renew the sums. G minimises the weighted sum of ‖y‖²."""
    blocks, frames, size = wpe.past.shape
    lower, present = scratch(PHASORS, size, size), scratch(PHASORS, frames)
    for b in range(blocks):
        past, weights = wpe.past[b], wpe.weights[b]
        hermitian.accumulate(wpe.covariance[b], past, weights, wpe.keep)
        if solves:
            factor(wpe.covariance[b], wpe.loading, lower)
        for i in range(wpe.cross.shape[1]):
            cross = wpe.cross[b, i]
            for t in range(frames):
                present[t] = weights[t] * conj(wpe.present[b, t, i])
            hermitian.add_products(cross, past, present, wpe.keep, 1)
            if solves:
                hermitian.divide(lower, cross, wpe.filters[b, i])
