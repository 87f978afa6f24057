"""The covariance of what is always there, learned from each bin's quiet moments."""

import math

import numpy as np

from doatrack.tracker.jit import kernel
from doatrack.tracker.sound.subbands import Band
from doatrack.tracker.types import Real, Samples

SMOOTHING_S = 0.05
FLOOR_S = 2.0
"""A sound that lasts this long without a break becomes background."""
FLOOR_PARTS = 8
QUIET = 3.0
"""A bin is quiet while its smoothed power is below this many times its floor."""
MEMORY_S = 2.0


class Background:
    """`covariance` is a stack with its lower half filled; `floor` is each bin's least power."""

    def __init__(self, band: Band, sensors: int) -> None:
        self.covariance = np.zeros((2, sensors, sensors, band.lanes), np.float32)
        self.floor = np.zeros(band.lanes, np.float32)
        self.hops = 0
        self._hop_s = band.hop_s
        self._power = np.zeros(band.lanes, np.float32)
        self._mass = np.zeros(band.lanes, np.float32)
        self._minima = np.full((FLOOR_PARTS, band.lanes), np.inf, np.float32)

    def learn(self, snapshots: Real, usable: Samples) -> None:
        self.hops = _learn(
            snapshots, usable, self.hops, self.covariance, self.floor, self._power, self._mass,
            self._minima, min(self._hop_s / SMOOTHING_S, 0.3),
            math.ceil(FLOOR_S / FLOOR_PARTS / self._hop_s),
            QUIET, max(MEMORY_S / self._hop_s, 50.0),
        )  # fmt: skip


@kernel
def _learn(
    x: Real,
    usable: Samples,
    hops: int,
    covariance: Real,
    floor: Real,
    power: Real,
    mass: Real,
    minima: Real,
    smoothing: float,
    part_hops: int,
    quiet: float,
    memory: float,
) -> int:
    count, _, sensors, lanes = x.shape
    gates = np.zeros((count, lanes), np.float32)
    now = np.empty(lanes, np.float32)
    for t in range(count):
        if not usable[t]:
            continue
        now.fill(0)
        for i in range(sensors):
            for b in range(lanes):
                now[b] += (x[t, 0, i, b] ** 2 + x[t, 1, i, b] ** 2) / np.float32(sensors)
        part = hops // part_hops % len(minima)
        # The first few hops are too few to trust as a minimum.
        restart = hops % part_hops == 0 or hops * smoothing < 1
        hops += 1
        rate = np.float32(max(smoothing, 1 / hops))
        for b in range(lanes):
            power[b] += rate * (now[b] - power[b])
            floor[b] = minima[part, b] = power[b] if restart else min(minima[part, b], power[b])
        for other in range(len(minima)):
            for b in range(lanes):
                floor[b] = min(floor[b], minima[other, b])
        for b in range(lanes):
            gates[t, b] = power[b] <= np.float32(quiet) * floor[b]
    keep = np.empty(lanes, np.float32)
    for b in range(lanes):
        level = np.float32(1e-30)
        for i in range(sensors):
            level += covariance[0, i, i, b] / np.float32(sensors)
        # What was learned at a level that is no longer quiet counts for less, at once.
        old = mass[b] * min(1.0, quiet * floor[b] / level) ** 2
        new = gates[:, b].sum()
        total = old + new + 1e-20
        keep[b] = old / total if new else 1.0
        for t in range(count):
            gates[t, b] /= total
        mass[b] = min(total, memory)
    for i in range(sensors):
        for j in range(i + 1):
            for b in range(lanes):
                covariance[0, i, j, b] *= keep[b]
                covariance[1, i, j, b] *= keep[b]
            for t in range(count):
                for b in range(lanes):
                    ar, ai, br, bi = x[t, 0, i, b], x[t, 1, i, b], x[t, 0, j, b], x[t, 1, j, b]
                    covariance[0, i, j, b] += gates[t, b] * (ar * br + ai * bi)
                    covariance[1, i, j, b] += gates[t, b] * (ai * br - ar * bi)
    return hops
