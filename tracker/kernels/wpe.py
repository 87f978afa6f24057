"""Dereverberation by weighted prediction error: y = x − Gᴴ u, where u stacks earlier frames."""

from doatrack.tracker.jit.intrinsics import conj, copy, prefetch, scratch, squared, where
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    PHASORS,
    Ints1,
    Lanes,
    Lanes2,
    Phasors1,
    Phasors2,
    Phasors3,
    Record,
)
from doatrack.tracker.kernels import hermitian
from doatrack.tracker.kernels.matrices import TINY, factor


class Predictor(Record):
    """Each array has the blocks of bins as its first axis, and `count` frames have been taken.

    `frames` is a ring, of which u has every `tap_hops`-th. It reaches back to the u of the last
    fit, and `weights` are of the frames since then. `cross` and `filters` have a row for each
    sensor: the weighted sum of u x̄ᵢ, and a column of G.
    """

    frames: Phasors3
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
def dereverberate(wpe: Predictor, x: Phasors3, taken: Ints1, y: Phasors3, first: int) -> None:
    """The frames `taken` of x (blocks, frames, L) go to the ring y, from its frame `first` on.

    A block takes all of them in turn, since fetching its state costs more than using it.
    """
    between, size = wpe.weights.shape[1], wpe.covariance.shape[1]
    pasts, lower = scratch(PHASORS, between, size), scratch(PHASORS, size, size)
    for b in range(len(x)):
        for n in range(len(taken)):
            t, now = wpe.count + n, x[b, taken[n]]
            copy(now, wpe.frames[b, t % wpe.frames.shape[1]])
            _stack(wpe, b, t, pasts[0])
            out = y[b, (first + n) % y.shape[1]]
            prefetch(out, y.shape[1] * len(out))
            prefetch(wpe.frames[b, t % wpe.frames.shape[1]], wpe.frames.shape[1] * len(out))
            wpe.weights[b, t % between] = 1 / _predict(wpe, b, now, pasts[0], out, n == 0)
            if (t + 1) % between == 0:
                _refit(wpe, b, t + 1, pasts, lower)
    wpe.count += len(taken)


@kernel
def _stack(wpe: Predictor, b: int, t: int, past: Phasors1) -> None:
    """Frame t's u."""
    _, ring, sensors = wpe.frames.shape
    taps = len(past) // sensors
    for tap in range(taps):
        frame = wpe.frames[b, (t + ring - (taps - tap) * wpe.tap_hops) % ring]
        prefetch(frame, ring * sensors)
        copy(frame, past[tap * sensors :])


@kernel
def _predict(
    wpe: Predictor, b: int, x: Phasors1, past: Phasors1, y: Phasors1, fetches: bool
) -> Lanes:
    """Returns y's variance. In a bin where y would be louder, it is x."""
    before = after = then = 0.0
    for i in range(len(x)):
        if fetches:
            prefetch(wpe.filters[b, i], len(x) * len(past))
        y[i] = x[i] - hermitian.dot(wpe.filters[b, i], past)
        before, after = before + squared(x[i]), after + squared(y[i])
    for i in range(len(x)):
        y[i] = where(after < before, y[i], x[i])
    for k in range(len(past)):
        then += squared(past[k])
    return min(before, after) / len(x) + wpe.past_share * then / len(past) + TINY


@kernel
def _refit(wpe: Predictor, b: int, count: int, pasts: Phasors2, lower: Phasors2) -> None:
    """Renew the sums with the latest of `count` frames. G minimises the weighted sum of ‖y‖²."""
    frames, weights, first = wpe.frames[b], wpe.weights[b], count - len(pasts)
    solves = count <= wpe.young_hops or count % wpe.old_hops == 0
    present = scratch(PHASORS, frames.shape[1], len(pasts))
    for t in range(len(pasts)):
        _stack(wpe, b, first + t, pasts[t])
        now = frames[(first + t) % len(frames)]
        for i in range(len(now)):
            present[i, t] = weights[t] * conj(now[i])
    hermitian.accumulate(wpe.covariance[b], pasts, weights, wpe.keep)
    if solves:
        factor(wpe.covariance[b], wpe.loading, lower)
    for i in range(len(present)):
        prefetch(wpe.cross[b, i], len(present) * len(lower))
        hermitian.add_products(wpe.cross[b, i], pasts, present[i], wpe.keep, 1)
        if solves:
            hermitian.divide(lower, wpe.cross[b, i], wpe.filters[b, i])
