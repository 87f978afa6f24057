"""The statistics of many bins as the kernels keep them: packed sums, in lanes."""

import math
from functools import cached_property

import numpy as np

from doatrack.tracker.kernels import gram
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.types import Complex, Real


class PackedStatistics(Statistics):
    """The means are `scale` times `sums`. `joint` is laid out only if someone asks."""

    sums: Real
    scale: float
    _bins: int

    def __init__(
        self,
        sums: Real,
        bins: int,
        offsets: tuple[int, ...],
        snapshots: float,
        time_s: float,
        instruments: int,
    ) -> None:
        given = {"offsets": offsets, "snapshots": snapshots, "time_s": time_s, "sums": sums}
        vars(self).update(given, instruments=instruments, scale=1 / max(snapshots, 1), _bins=bins)

    @cached_property
    def joint(self) -> Complex:
        return unpacked(self.sums, self.scale, self._bins)

    @cached_property
    def covariance(self) -> Complex:
        """Its rows come first in the packed sums."""
        return unpacked(self.sums, self.scale, self._bins, self.sensors)

    @property
    def sensors(self) -> int:
        return math.isqrt(2 * self.sums.shape[1]) - len(self.offsets) * (self.instruments or 0)

    def plain(self) -> Statistics:
        given = self.joint, self.offsets, self.snapshots
        return Statistics(*given, time_s=self.time_s, instruments=self.instruments)


def unpacked(sums: Real, scale: float, bins: int, size: int | None = None) -> Complex:
    """The first `size` rows and columns, by default all."""
    size = size or math.isqrt(2 * sums.shape[1])
    gram.unpack(sums, scale, whole := np.empty((bins, size, size), np.complex64))
    return whole
