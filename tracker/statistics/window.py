"""Σ̂, Φ̂ and R̂₀ of every bin, kept up over a sliding window.

All three are blocks of Σ z zᴴ, for z(t) = [x(t); φ(t)]. Each update adds one term to a sliding sum,
so its cost does not depend on the window's length. A z that holds a lost snapshot is left out.
"""

from dataclasses import replace

import numpy as np

from doatrack.tracker.filterbank.channel import Channel
from doatrack.tracker.filterbank.channeliser import Channeliser
from doatrack.tracker.jit.lanes import blocks, zeros
from doatrack.tracker.jit.layouts import PHASORS
from doatrack.tracker.kernels import gram
from doatrack.tracker.stages import Estimator, Filterbank, Setup, Snapshots
from doatrack.tracker.statistics.base import SlidingWindow
from doatrack.tracker.statistics.moments import Statistics, from_sums, product_sums
from doatrack.tracker.statistics.packed import PackedStatistics
from doatrack.tracker.statistics.sliding import SlidingSum, instrument_lags
from doatrack.tracker.statistics.spectrum import SpectrumWindow
from doatrack.tracker.types import Real, Samples

RECORDING_CHUNK = 1 << 14


class OneBinWindow(SlidingWindow):
    """For one bin with many snapshots. If `centred`, the window's mean is taken out of them."""

    def __init__(
        self, offsets: tuple[int, ...], length: int, step_s: float, sensors: int, *, centred: bool
    ) -> None:
        super().__init__(offsets, length, step_s)
        size, self._centred = (len(offsets) + 1) * sensors, centred
        self._sums = SlidingSum(length, (size, size + 1), complex)
        # These two hold each term's own, newest first.
        self._tallies = np.zeros((length, 3))
        self._lag_zero = np.zeros((length, sensors, sensors + 1), complex)
        self._tail = np.full((np.ptp((0, *offsets)), sensors), np.nan, np.complex64)

    def restart(self) -> None:
        super().restart()
        self._sums.clear()
        self._tallies.fill(0)
        self._lag_zero.fill(0)

    def update(self, snapshots: Snapshots) -> Statistics:
        samples, (reach, sensors) = snapshots.values[..., 0], self._tail.shape
        sums, tally = product_sums(samples, self._offsets)
        if reach:  # The snapshots across the seam are summed apart, which saves a copy of all.
            seam = product_sums(np.concatenate([self._tail, samples[:reach]]), self._offsets)
            sums, tally = sums + seam[0], tally + seam[1]
            self._tail = np.concatenate([self._tail, samples[-reach:]])[-reach:]
        self._tallies[1:], self._lag_zero[1:] = self._tallies[:-1], self._lag_zero[:-1]
        self._tallies[0], self._lag_zero[0] = tally, sums[:sensors, [*range(sensors), -1]]
        counts = self._tallies[:, 0].cumsum()
        newer = 1 + np.abs(counts - counts[-1] / 2).argmin()
        total = self._sums.push(sums), self._tallies.sum(axis=0), self._offsets
        half = self._lag_zero[:newer].sum(axis=0), self._tallies[:newer].sum(axis=0), ()
        whole, recent = (from_sums(*part, centred=self._centred) for part in (total, half))
        time_s = self._mean_time_s(tally[0], snapshots.time_s)
        return replace(whole, joint=whole.joint[None], time_s=time_s, recent=recent.joint[None])


class ManyBinWindow(SlidingWindow):
    """For many bins with few snapshots. A term spans `stride` intervals, and the statistics stay
    the same object until it is complete. φ stacks the sensors with the indices `instruments`."""

    def __init__(
        self,
        offsets: tuple[int, ...],
        length: int,
        step_s: float,
        sensors: int,
        bins: int,
        instruments: Samples | None = None,
        stride: int = 1,
        *,
        packed: bool = False,
    ) -> None:
        super().__init__(offsets, length, step_s)
        self._shifts = np.array((0, *offsets)) - min((0, *offsets))
        stacked = np.arange(sensors)[slice(None) if instruments is None else instruments]
        entries = [self._shifts[0] * sensors + np.arange(sensors)]
        self._entries = np.concatenate(entries + [k * sensors + stacked for k in self._shifts[1:]])
        self._bins, self._stride, self._packed, self._held = bins, stride, packed, 0
        shape = blocks(bins), len(self._entries) * (len(self._entries) + 1) // 2
        self._sums = SlidingSum(length, shape + PHASORS.shape, np.float32)
        self._reach = self._filled = int(self._shifts.max())
        self._history = gram.History(
            x=zeros(PHASORS, shape[0], self._reach, sensors),
            usable=np.zeros(self._reach, bool),
            filled=self._reach,
        )
        self._instruments = len(stacked)
        self._publish(zeros(PHASORS, *shape), 0.0)

    def restart(self) -> None:
        super().restart()
        self._sums.clear()

    def update(self, snapshots: Snapshots) -> Statistics:
        (x, _, usable), history = snapshots._blocks, self._history
        self._filled, self._held = self._filled + len(usable), self._held + 1
        if (room := len(history.usable)) < self._filled:
            old = history.x, history.usable
            history.x = zeros(PHASORS, len(x), self._filled, x.shape[2])
            history.usable = np.zeros(self._filled, bool)
            history.x[:, :room], history.usable[:room] = old
        gram.hold(history, x, usable)
        if self._held == self._stride:
            count = gram.sum_held(history, self._shifts, self._entries, self._sums.term)
            self._filled, self._held = self._reach, 0
            self._publish(self._sums.push(), self._mean_time_s(count, snapshots.time_s))
        return self._latest

    def _publish(self, sums: Real, time_s: float) -> None:
        count = sum(self._counts)
        made = PackedStatistics(sums, self._bins, self._offsets, count, time_s, self._instruments)
        self._latest = made if self._packed else made.plain()


def window_for(setup: Setup, filterbank: Filterbank, estimator: Estimator) -> SlidingWindow:
    """The window that the estimator asks for."""
    lags = instrument_lags(setup.settings.lags) if estimator.lags is None else estimator.lags
    offsets = tuple(filterbank.lag_step * lag for lag in lags)
    sensors, bins = len(setup.array), len(setup.frequencies_hz)
    length = round(setup.window_intervals / estimator.stride)
    if isinstance(filterbank, Channeliser):
        return SpectrumWindow(length, setup.step_s, sensors, bins, filterbank.lag_step)
    if isinstance(filterbank, Channel):
        centred = filterbank.passes_zero
        return OneBinWindow(offsets, length, setup.step_s, sensors, centred=centred)
    wanted = estimator.instruments, estimator.stride
    return ManyBinWindow(
        offsets, length, setup.step_s, sensors, bins, *wanted, packed=estimator._reads_lanes
    )


def recording_statistics(filterbank: Filterbank, samples: Samples) -> Statistics:
    """The statistics of all the samples: with lags ±1 for one bin, and R̂₀ alone for many."""
    if isinstance(filterbank, Channel):
        window = OneBinWindow((1, -1), 1, 0.0, samples.shape[1], centred=filterbank.passes_zero)
        return window.update(filterbank.analyse(samples, 0.0))
    sensors, bins = samples.shape[1], len(filterbank.frequencies_hz)
    each = ManyBinWindow((), 1, 0.0, sensors, bins)
    total, count = np.zeros((bins, sensors, sensors), complex), 0.0
    for first in range(0, len(samples), RECORDING_CHUNK):
        part = each.update(filterbank.analyse(samples[first : first + RECORDING_CHUNK], 0.0))
        total, count = total + part.snapshots * part.joint, count + part.snapshots
    return Statistics(np.asarray(total / max(count, 1), complex), (), count)
