"""The sliding window over the channeliser's bins."""

from itertools import islice

import numpy as np

from doatrack.tracker.filterbank.bank import BandSpectra
from doatrack.tracker.jit.lanes import blocks
from doatrack.tracker.jit.layouts import PHASORS
from doatrack.tracker.kernels.floor import medians
from doatrack.tracker.stages import Snapshots
from doatrack.tracker.statistics.band import BandStatistics
from doatrack.tracker.statistics.base import SlidingWindow
from doatrack.tracker.statistics.sliding import SlidingSum


class SpectrumWindow(SlidingWindow):
    """R̂₀ alone, for each bin of the channeliser. A channel's lags follow from its bins."""

    def __init__(self, length: int, step_s: float, sensors: int, bins: int, overlap: int) -> None:
        super().__init__((), length, step_s)
        self._overlap, self._half = overlap, (length + 1) // 2
        shape = blocks(bins), sensors * (sensors + 1) // 2, *PHASORS.shape
        self._sums = [SlidingSum(n, shape, np.float32) for n in (length, self._half)]
        self._levels = SlidingSum(length, (2,), float)

    def restart(self) -> None:
        super().restart()
        for sums in *self._sums, self._levels:
            sums.clear()

    def update(self, snapshots: Snapshots) -> BandStatistics:
        assert isinstance(snapshots, BandSpectra)
        time_s = self._mean_time_s(int(np.count_nonzero(snapshots.usable)), snapshots.time_s)
        count, power = sum(self._counts), snapshots.power
        whole, recent = (sums.push(snapshots.sums) for sums in self._sums)
        # The median over bins is the noise's level, whatever narrow signals come and go.
        medians(power, max(1, power.shape[1] // 32), levels := np.empty(len(power)))
        total, squares = self._levels.push(np.array([levels.sum(), levels @ levels])).tolist()
        # A click fills the frames that overlap it with few samples, so those do not count.
        carrying = total**2 / squares if squares else count
        steadiness = min(1.0, max(carrying - self._overlap, 0) / max(count - self._overlap, 1))
        newer = BandStatistics(recent, sum(islice(self._counts, self._half)))
        return BandStatistics(whole, count, steadiness, time_s, newer)
