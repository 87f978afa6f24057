"""Σ̂, Φ̂ and R̂₀ of every bin, kept up over a sliding window."""

from dataclasses import dataclass

import numpy as np

from doatrack.tracker.jit import kernel
from doatrack.tracker.settings import Settings
from doatrack.tracker.sliding import SlidingSum, instrument_lags
from doatrack.tracker.types import Real, Samples


@dataclass(frozen=True)
class Statistics:
    """Means over `count` snapshots, as stacks: see `matrices`."""

    r0: Real
    """x xᴴ, (2, L, L, lanes)."""
    sigma: Real
    """φ xᴴ, (2, M·L, L, lanes)."""
    phi: Real
    """φ φᴴ, (2, M·L, M·L, lanes); only its lower half is filled."""
    count: int


def hop_lags(settings: Settings) -> tuple[int, ...]:
    """The instruments' offsets in hops. Adjacent hops share samples and noise, so a lag is two."""
    two_sided = settings.estimator != "ivssf-one-sided"
    return tuple(2 * lag for lag in instrument_lags(settings.lags, two_sided=two_sided))


class Window:
    """Sums z zᴴ for z = [x(t); φ(t)], whose blocks are all three statistics.

    Each push adds one term to a sliding sum of `length` terms, so the cost does not depend on the
    window's length. A z that holds an unusable snapshot is left out whole.
    """

    def __init__(self, lags: tuple[int, ...], sensors: int, lanes: int, length: int) -> None:
        offsets = np.array([0, *lags])
        self._offsets = offsets - offsets.min()
        self.delay_hops = 1 + int(offsets.max())
        """How far the newest x(t) lies behind the newest sample."""
        self._sensors, size = sensors, sensors * len(offsets)
        self._sum = SlidingSum(length, (2, size * (size + 1) // 2, lanes), np.float32)
        self._counts = SlidingSum(length, (), np.int64)
        span = self._offsets.max()
        self._snapshots = np.zeros((span, 2, sensors, lanes), np.float32)
        self._usable = np.zeros(span, bool)

    def push(self, snapshots: Real, usable: Samples) -> Statistics:
        """Slide on by snapshots (hops, 2, L, lanes)."""
        hops = len(snapshots)
        snapshots = np.concatenate([self._snapshots, snapshots])
        usable = np.concatenate([self._usable, usable])
        self._snapshots, self._usable = snapshots[hops:], usable[hops:]
        times = np.flatnonzero(usable[np.arange(hops)[:, None] + self._offsets].all(axis=1))
        total = self._sum.push(_gram(snapshots, times, self._offsets))
        count = int(self._counts.push(np.asarray(len(times))))
        size = self._sensors * len(self._offsets)
        return Statistics(
            *_blocks(total, self._sensors, size, np.float32(1 / max(count, 1))), count
        )


@kernel
def _gram(x: Real, times: Samples, offsets: Samples) -> Real:
    """The lower half of Σ z zᴴ, row by row, (2, entries, lanes)."""
    _, _, sensors, lanes = x.shape
    size = sensors * len(offsets)
    out = np.zeros((2, size * (size + 1) // 2, lanes), np.float32)
    entry = 0
    for row in range(size):
        i, row_offset = row % sensors, offsets[row // sensors]
        for column in range(row + 1):
            j, column_offset = column % sensors, offsets[column // sensors]
            for t in times:
                p, q = t + row_offset, t + column_offset
                for b in range(lanes):
                    ar, ai, br, bi = x[p, 0, i, b], x[p, 1, i, b], x[q, 0, j, b], x[q, 1, j, b]
                    out[0, entry, b] += ar * br + ai * bi
                    out[1, entry, b] += ai * br - ar * bi
            entry += 1
    return out


@kernel
def _blocks(total: Real, sensors: int, size: int, scale: np.float32) -> tuple[Real, Real, Real]:
    lanes, rest = total.shape[2], size - sensors
    r0 = np.empty((2, sensors, sensors, lanes), np.float32)
    sigma = np.empty((2, rest, sensors, lanes), np.float32)
    phi = np.zeros((2, rest, rest, lanes), np.float32)
    entry = 0
    for row in range(size):
        for column in range(row + 1):
            block = r0 if row < sensors else sigma if column < sensors else phi
            i = row if row < sensors else row - sensors
            j = column if column < sensors else column - sensors
            for part in range(2):
                for b in range(lanes):
                    block[part, i, j, b] = scale * total[part, entry, b]
            if column < row < sensors:
                for b in range(lanes):
                    r0[0, j, i, b], r0[1, j, i, b] = r0[0, i, j, b], -r0[1, i, j, b]
            entry += 1
    return r0, sigma, phi
