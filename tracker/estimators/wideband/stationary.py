"""The long views: what a whole window says about the bins whose level holds."""

import math

import msgspec
import numpy as np

from doatrack.tracker.array.slowness import SlownessGrid
from doatrack.tracker.estimators.wideband.histogram import DoaHistogram, vote_widths
from doatrack.tracker.estimators.wideband.scan import identity, scanner_for, whiten
from doatrack.tracker.filterbank.stft import side_lobes
from doatrack.tracker.jit.lanes import blocks, padded, to_lanes, zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS
from doatrack.tracker.kernels import stationary, tones
from doatrack.tracker.kernels.noise import Noise
from doatrack.tracker.kernels.stationary import Window
from doatrack.tracker.stages import Setup
from doatrack.tracker.statistics.packed import PackedStatistics
from doatrack.tracker.types import Real, Samples

MIN_SNAPSHOTS = 10


def tone_loading(setup: Setup, sensors: int) -> Real:
    """For each bin, relative to its power."""
    loading = setup.tuning.stationary.tone_loading * sensors * setup.phases_rad**2
    return np.asarray(np.maximum(loading, 2e-5), np.float32)


def chance_correlation(sensors: int, instruments: int, snapshots: float) -> float | None:
    """The largest squared canonical correlation between x and φ, of so many entries each, in noise
    that is white in time: the upper edge of Wachter's distribution. None for too few snapshots."""
    if snapshots < instruments + sensors + 4:
        return None
    p, q = sensors / snapshots, instruments / snapshots
    return (math.sqrt(p * (1 - q)) + math.sqrt(q * (1 - p))) ** 2


def chance_eigenvalue(sensors: int, snapshots: float) -> float | None:
    """The largest of independent sensors of unit power: the upper edge of Marchenko and Pastur's
    distribution. None for too few snapshots."""
    if snapshots < MIN_SNAPSHOTS:
        return None
    return min((1 + math.sqrt(sensors / snapshots)) ** 2, 0.9 * sensors)


class LastingBins:
    """Finds the bins whose level holds, and those that are pure tones."""

    def __init__(
        self, setup: Setup, grid: SlownessGrid, instruments: Samples, lags: tuple[int, ...]
    ) -> None:
        sensors, few, count = len(setup.array), len(instruments), blocks(len(setup.frequencies_hz))
        self._setup, self._bins = setup, grid.bins
        self._lobes = side_lobes(padded(len(setup.frequencies_hz))).astype(np.float32)
        self._window = Window(
            sums=zeros(PHASORS, 0, 0),
            scale=0.0,
            sensors=np.arange(sensors),
            lags=sensors + np.arange(few * len(lags)),
            instruments=instruments,
            past=sensors + lags.index(-1) * few + np.arange(few),
            lifts=zeros(LANES, count),
            lagged=zeros(LANES, count),
            held=zeros(LANES, count),
            pure_s=zeros(LANES, count),
        )

    def classified(self, statistics: PackedStatistics, noise: Noise, elapsed_s: float) -> Window:
        window, tuning = self._window, self._setup.tuning.stationary
        window.sums, window.scale = statistics.sums, statistics.scale
        given = self._lobes, self._bins, self._setup.lift, tuning.hold, tuning.pure, elapsed_s
        stationary.classify(window, noise, *given)
        return window


class Tones:
    """Two-sided IV-SSF: engines, whistles and rotors, under clutter of any spatial colour.

    Each bin votes for the part of x(t) that the instruments predict best. Clutter that is white
    within the bin has no such part. The test for one uses the instruments' sensors alone, since a
    window has few snapshots; its direction uses them all. Bins that may hold a vowel can together
    continue a track, but not start one.
    """

    def __init__(self, setup: Setup, grid: SlownessGrid, instruments: Samples) -> None:
        self._grid, tuning, sensors = grid, setup.tuning.stationary, len(setup.array)
        recorded = setup.noise.covariance if setup.noise else np.zeros((0, 0, 0), complex)
        self._state = tones.Tones.of(
            tuning,
            table=grid.steering,
            recorded=to_lanes(recorded),
            loading=to_lanes(tone_loading(setup, sensors)),
            test_loading=to_lanes(np.minimum(tone_loading(setup, len(instruments)), 0.2)),
            bends=(setup.phases_rad * tuning.bent_rad) ** 2,
            phases_only=setup.manifold.phases_only,
            young=np.zeros(grid.bins, np.int64),
            young_weight=tuning.tone_threshold.offset,
        )
        self.histogram = DoaHistogram(setup, grid, tuning.tone_threshold, tones=True)

    def vote(self, window: Window, snapshots: float) -> None:
        if chance := chance_correlation(len(window.instruments), len(window.lags), snapshots):
            votes = self.histogram.room_for(self._grid.bins)
            tones.vote(self._state, window, self._grid.record, chance, votes)


class Steady:
    """Lag 0: steady noise-like sources, which neither rise nor can be predicted.

    Each bin votes for its signal subspace of rank one or two, as in MUSIC, after whitening by the
    noise recording if there is one.
    """

    def __init__(self, setup: Setup, grid: SlownessGrid) -> None:
        tuning, sensors, self._bins = setup.tuning.stationary, len(setup.array), grid.bins
        count = blocks(len(setup.frequencies_hz))
        whitener = identity(count, sensors, sensors if setup.noise else 1)
        scanner, level = scanner_for(grid.steering, grid, whitener), zeros(LANES, count)
        if setup.noise:
            noise = to_lanes(setup.noise.covariance)
            whiten(scanner, noise, level, tuning.steady_loading, setup.lift)
        self._state = stationary.Steady.of(
            tuning,
            scanner=scanner,
            whitens=setup.noise is not None,
            level=level,
            phases_only=setup.manifold.phases_only,
            widths=np.minimum(vote_widths(setup), tuning.steady_width),
        )
        offset = tuning.steady_threshold.offset * max(grid.bins, 1)
        threshold = msgspec.structs.replace(tuning.steady_threshold, offset=offset)
        self.histogram = DoaHistogram(setup, grid, threshold)

    def vote(self, window: Window, snapshots: float) -> None:
        if chance := chance_eigenvalue(len(window.sensors), snapshots):
            stationary.vote(self._state, window, chance, self.histogram.room_for(self._bins))
