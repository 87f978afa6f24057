"""The statistics of a sliding window, updated one interval at a time."""

import numpy as np

from doatrack.tracker.narrowband.statistics import Statistics, from_sums, product_sums
from doatrack.tracker.sliding import SlidingSum
from doatrack.tracker.types import Complex


class Window:
    """Σ̂ and Φ̂ over the snapshots that the last `intervals` calls of `push` completed.

    If `centred`, the window's mean is taken out of them.
    """

    def __init__(
        self, sensors: int, offsets: tuple[int, ...], intervals: int, *, centred: bool = False
    ) -> None:
        size = (len(offsets) + 1) * sensors
        self._offsets, self._centred = offsets, centred
        self._sums = SlidingSum(intervals, (size, size + 1), complex)
        # These two hold each interval's own, newest first.
        self._tallies = np.zeros((intervals, 3))
        self._lag_zero = np.zeros((intervals, sensors, sensors + 1), complex)
        self._tail = np.full((len(offsets), sensors), np.nan, np.complex64)

    def push(self, samples: Complex) -> tuple[Statistics, Statistics]:
        """Take an interval (n, L), in which a lost sample is a row of NaN.

        Returns the window's statistics, and those at lag 0 of its newer half.
        """
        reach, sensors = self._tail.shape
        sums, tally = product_sums(samples, self._offsets)
        # The snapshots across the seam are summed apart, which saves copying the interval.
        seam = product_sums(np.concatenate([self._tail, samples[:reach]]), self._offsets)
        sums += seam[0]
        self._tail = np.concatenate([self._tail, samples[-reach:]])[-reach:]
        self._tallies[1:], self._lag_zero[1:] = self._tallies[:-1], self._lag_zero[:-1]
        self._tallies[0], self._lag_zero[0] = tally + seam[1], sums[:sensors, [*range(sensors), -1]]
        counts = self._tallies[:, 0].cumsum()
        newer = 1 + np.abs(counts - counts[-1] / 2).argmin()
        whole = self._sums.push(sums), self._tallies.sum(axis=0), self._offsets
        half = self._lag_zero[:newer].sum(axis=0), self._tallies[:newer].sum(axis=0), ()
        return from_sums(*whole, centred=self._centred), from_sums(*half, centred=self._centred)

    @property
    def age(self) -> float:
        """The mean age of the snapshots, in intervals: half the window, once that is full."""
        counts = self._tallies[:, 0]
        return float((np.arange(len(counts)) + 0.5) @ counts / max(counts.sum(), 1))
