"""The covariance R(k) of each of the channeliser's bins, and the channels that are made of them."""

import math
from functools import cached_property, lru_cache

import numpy as np

from doatrack.tracker.jit.lanes import to_lanes
from doatrack.tracker.jit.layouts import WIDTH
from doatrack.tracker.kernels.bins import lagged, traces
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.statistics.packed import unpacked
from doatrack.tracker.types import Complex, Real, Samples


class BandStatistics(Statistics):
    """The means are `scale` times the packed `sums`. `newer` has those of the window's newer half.

    `joint` is laid out only if someone asks.
    """

    sums: Real
    scale: float
    newer: "BandStatistics | None"

    def __init__(
        self,
        sums: Real,
        snapshots: float,
        steadiness: float = 1.0,
        time_s: float = 0.0,
        newer: "BandStatistics | None" = None,
    ) -> None:
        vars(self).update(sums=sums, scale=1 / max(snapshots, 1), snapshots=snapshots, offsets=())
        vars(self).update(steadiness=steadiness, time_s=time_s, newer=newer)

    @classmethod
    def of(cls, bins: Statistics) -> "BandStatistics":
        rows, columns = np.tril_indices(bins.sensors)
        sums = to_lanes(bins.covariance[:, rows, columns] * max(bins.snapshots, 1))
        return cls(sums, bins.snapshots, bins.steadiness, bins.time_s)

    @property
    def sensors(self) -> int:
        return math.isqrt(2 * self.sums.shape[1])

    @cached_property
    def joint(self) -> Complex:
        return unpacked(self.sums, self.scale, WIDTH * len(self.sums))

    @cached_property
    def power(self) -> Real:
        """The trace of each bin."""
        traces(self.sums, self.scale, out := np.empty(WIDTH * len(self.sums)))
        return out

    def summed(self, chosen: Samples, offsets: tuple[int, ...] = (), gain: float = 1.0) -> Complex:
        """The blocks gain · Σₖ R(k) exp(j 2π k τ / K) of K bins, for the lags τ within [x; φ]."""
        size = (len(offsets) + 1) * self.sensors
        joint = np.empty((size, size), complex)
        lagged(self.sums, gain * self.scale, chosen, _shifts(offsets), joint)
        return joint

    def channel(
        self, chosen: Samples, offsets: tuple[int, ...], worth: float, gain: float
    ) -> Statistics:
        """The statistics of a channel whose spectrum is the `chosen` bins, laid side by side.

        By the Wiener-Khinchin theorem they are `summed`. Noise that is the same in all those bins
        is white in time. One frame of one bin is `worth` so many snapshots.
        """
        joint, snapshots = self.summed(chosen, offsets, gain), self.snapshots * worth * len(chosen)
        recent = self.newer.summed(chosen, (), gain) if self.newer else None
        return Statistics(joint, offsets, snapshots, self.steadiness, self.time_s, recent)


@lru_cache(8)
def _shifts(offsets: tuple[int, ...]) -> Samples:
    return np.array((0, *offsets))
