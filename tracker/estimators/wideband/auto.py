"""The default estimator for sound: one criterion, applied to three views of each bin."""

import math

import numpy as np

from doatrack.tracker.array.geometry import Array
from doatrack.tracker.array.manifold import distances
from doatrack.tracker.estimators.wideband.base import WidebandEstimator
from doatrack.tracker.estimators.wideband.onsets import Onsets
from doatrack.tracker.estimators.wideband.stationary import LastingBins, Steady, Tones
from doatrack.tracker.jit.lanes import to_lanes
from doatrack.tracker.kernels.noise import learn
from doatrack.tracker.stages import Measurement, Setup, Snapshots
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.statistics.noise import noise_covariance
from doatrack.tracker.statistics.packed import PackedStatistics
from doatrack.tracker.statistics.sliding import instrument_lags
from doatrack.tracker.types import Real, Samples

WHITEN_S = 1.0
"""How often the onset histogram takes up the noise covariance, once that has settled."""


class Auto(WidebandEstimator):
    _reads_lanes = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.lags = instrument_lags(setup.settings.lags)
        # φ may fill a third of the window's snapshots, or it would predict any x by chance.
        room = int(setup.window_intervals * setup.interval_s / setup.step_s) // (3 * len(self.lags))
        most = min(max(room, 1), setup.tuning.stationary.instruments)
        self.instruments = _spread_out(setup.array, most)
        self._noise, self._onsets = noise_covariance(setup), Onsets(setup, self._grid)
        self._bins = LastingBins(setup, self._grid, self.instruments, self.lags)
        self._tones = Tones(setup, self._grid, self.instruments)
        self._steady = Steady(setup, self._grid)
        self._whiten_at, self._hum_until_s = 3.0, 2 * setup.tuning.stationary.stride_s
        if setup.noise is not None:
            self._whiten_at = math.inf
            self._onsets.whiten_by(to_lanes(setup.noise.covariance), math.inf)

    def _brief(self, snapshots: Snapshots) -> list[Measurement]:
        # Hum that a change of gain lifts looks like an onset, until it is noise again.
        found = self._onsets.measure(snapshots, drop_hum=snapshots.time_s < self._hum_until_s)
        learn(self._noise, *(snapshots.whole or snapshots)._blocks)
        if (hops := self._noise.hops) >= self._whiten_at:
            self._onsets.whiten_by(self._noise.covariance, hops)
            self._whiten_at = hops + min(
                hops / 2, WHITEN_S * self.setup.tuning.pace / self.setup.step_s
            )
        return found

    def _lasting(self, window: Statistics, new_data_fraction: float) -> list[Measurement]:
        assert isinstance(window, PackedStatistics)
        setup, found = self.setup, []
        bins = self._bins.classified(window, self._noise, self.stride * setup.interval_s)
        for view in self._steady, self._tones:
            view.vote(bins, window.snapshots)
            found += view.histogram.measure(window.time_s, new_data_fraction)
            if view.histogram.hum:
                self._hum_until_s = window.time_s + setup.window_s + 2 * setup.tuning.noise.floor_s
        return found

    def _levels(self) -> Real:
        views = self._onsets, self._tones, self._steady
        return np.asarray(np.max([view.histogram.levels() for view in views], axis=0))


def _spread_out(array: Array, most: int) -> Samples:
    """Indices of up to `most` sensors that span the array's dimensions and lie far apart."""
    apart = distances(array.positions)
    chosen = [int(apart.max(axis=1).argmax())]
    rest = array.positions - array.positions[chosen[0]]
    if array.model and array.model.coincident:
        return np.arange(min(most, len(array)))  # the lowest orders
    for _ in range(0 if array.model else array.dimensions):
        chosen.append(int(np.linalg.norm(rest, axis=1).argmax()))
        axis = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest = rest - np.outer(rest @ axis, axis)
    while len(chosen) < min(most, len(array)):
        gaps = apart[chosen].min(axis=0)
        gaps[chosen] = -1
        chosen.append(int(gaps.argmax()))
    return np.sort(chosen[:most])
