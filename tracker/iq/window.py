"""The statistics of a sliding window, updated one interval at a time."""

import numpy as np

from doatrack.tracker.narrowband.statistics import Statistics, from_sums, product_sums
from doatrack.tracker.sliding import SlidingSum
from doatrack.tracker.types import Complex


class Window:
    """Σ̂ and Φ̂ over the snapshots that the last `intervals` calls of `push` completed."""

    def __init__(self, sensors: int, offsets: tuple[int, ...], intervals: int) -> None:
        size = (len(offsets) + 1) * sensors
        self._offsets, self._recent_intervals = offsets, max(1, intervals // 2)
        self._sums = SlidingSum(intervals, (size, size), complex)
        self._tally = SlidingSum(intervals, (3,), float)
        self._counts = np.zeros(intervals)
        self._recent = SlidingSum(self._recent_intervals, (sensors, sensors), complex)
        self._tail = np.full((len(offsets), sensors), np.nan, np.complex64)
        self.recent_covariance: Complex = np.zeros((sensors, sensors), complex)
        """R̂₀ of the newer half of the window."""

    def push(self, samples: Complex) -> Statistics:
        """Take an interval (n, L), in which a lost sample is a row of NaN."""
        reach, sensors = self._tail.shape
        # The snapshots across the seam are summed apart, which saves copying the interval.
        seam = np.concatenate([self._tail, samples[:reach]])
        sums, tally = product_sums(samples, self._offsets)
        seam_sums, seam_tally = product_sums(seam, self._offsets)
        sums, tally = sums + seam_sums, tally + seam_tally
        self._tail = np.concatenate([self._tail, samples[-reach:]])[-reach:]
        self._counts = np.append(tally[0], self._counts[:-1])
        recent = self._recent.push(sums[:sensors, :sensors])
        self.recent_covariance = recent / max(self._counts[: self._recent_intervals].sum(), 1)
        return from_sums(self._sums.push(sums), self._tally.push(tally), self._offsets)

    @property
    def age(self) -> float:
        """The mean age of the snapshots, in intervals: half the window, once that is full."""
        ages = np.arange(len(self._counts)) + 0.5
        return float(ages @ self._counts / max(self._counts.sum(), 1))
