"""The noise covariance of each bin, by minimum statistics."""

from doatrack.tracker.jit.intrinsics import conj, scratch, where
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import LANES, Bools1, Lanes1, Lanes2, Phasors3, Record
from doatrack.tracker.kernels.matrices import mean_power


class Noise(Record):
    """`covariance` is (blocks, L, B), from `hops` snapshots, of which `mass` still count.

    `floor` is the least smoothed `power`, and `minima` has that of each run of `part_hops`.
    """

    covariance: Phasors3
    floor: Lanes1
    power: Lanes1
    mass: Lanes1
    minima: Lanes2
    hops: int
    part_hops: int
    smoothing: float
    quiet: float
    memory: float


@kernel
def learn(noise: Noise, x: Phasors3, power: Lanes2, usable: Bools1) -> None:
    blocks, frames, sensors = x.shape
    gates, hops = scratch(LANES, frames), noise.hops
    for b in range(blocks):
        minima, covariance, smoothed, floor = (
            noise.minima[b], noise.covariance[b], noise.power[b], noise.floor[b],
        )  # fmt: skip
        hops, new = noise.hops, 0.0
        for t in range(frames):
            if usable[t]:
                part = hops // noise.part_hops % len(minima)
                # The first few hops are too few to trust as a minimum.
                restart = hops % noise.part_hops == 0 or hops * noise.smoothing < 1
                hops += 1
                smoothed += max(noise.smoothing, 1 / hops) * (power[t, b] / sensors - smoothed)
                floor = minima[part] = smoothed if restart else min(minima[part], smoothed)
                for other in range(len(minima)):
                    floor = min(floor, minima[other])
                gates[t] = where(smoothed <= noise.quiet * floor, 1, 0)
                new += gates[t]
        # What was learned at a level that is no longer quiet counts for less, at once.
        trust = min(noise.quiet * floor / mean_power(covariance), 1)
        old = noise.mass[b] * trust * trust
        share = 1 / (old + new + 1e-20)
        noise.power[b], noise.floor[b], noise.mass[b] = (
            smoothed,
            floor,
            min(old + new, noise.memory),
        )
        keep, snapshots = where(new > 0, old * share, 1), x[b]
        for i in range(sensors):
            first = i - i % covariance.shape[1]
            for j in range(first, i + 1):
                entry = 0j
                for t in range(frames):
                    entry += gates[t] * (snapshots[t, i] * conj(snapshots[t, j]))
                covariance[i, j - first] = keep * covariance[i, j - first] + share * entry
    noise.hops = hops
