"""What the estimators for sound share: their grid, and one measurement for each source."""

import math
from abc import abstractmethod

import numpy as np

from doatrack.tracker.array.slowness import SlownessGrid
from doatrack.tracker.errors import InputError
from doatrack.tracker.estimators.wideband.confusion import Confusions
from doatrack.tracker.frames import Spectrum
from doatrack.tracker.report import is_reported
from doatrack.tracker.stages import Estimator, Measurement, Setup, Snapshots
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.types import Real


class WidebandEstimator(Estimator):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._grid = SlownessGrid(setup)
        self._window: Statistics | None = None
        self._found: list[Measurement] = []
        sensed = setup.array.model.sensed if setup.array.model else None
        self._confusions = None if sensed is None else Confusions(setup, self._grid, sensed)
        longest = max(1, round(setup.tuning.stationary.stride_s / setup.interval_s))
        strides = range(longest, longest // 3, -1)
        self.stride = min(strides, key=lambda stride: setup.window_intervals % stride)
        self.stride = min(self.stride, setup.window_intervals)
        if (noise := setup.noise) is not None:
            heard, needed = noise.snapshots * noise.joint.any(), max(12, noise.sensors)
            if heard < needed:
                raise InputError(
                    f"the noise recording holds {heard * setup.step_s:.2f} s of sound, "
                    f"but needs {(needed + 4) * setup.step_s:.2f} s or more."
                )

    def _require_window(self, snapshots: int, purpose: str) -> None:
        setup = self.setup
        if setup.window_intervals * setup.interval_s < snapshots * setup.step_s - 1e-9:
            needed_s = math.ceil(snapshots * setup.step_s / setup.interval_s) * setup.interval_s
            raise InputError(
                f"{purpose} needs a window of {needed_s:.3g} s or more, not {setup.window_s:g} s."
            )

    def _brief(self, snapshots: Snapshots) -> list[Measurement]:
        """The peaks of this interval's own snapshots."""
        return []

    @abstractmethod
    def _lasting(self, window: Statistics, new_data_fraction: float) -> list[Measurement]:
        """The peaks of the whole window. They stand until its statistics are renewed."""

    @abstractmethod
    def _levels(self) -> Real:
        """A value in [0, 1] for each point of the grid."""

    def estimate(self, snapshots: Snapshots, statistics: Statistics) -> list[Measurement]:
        setup, brief = self.setup, self._distinct(self._brief(snapshots))
        if statistics is not self._window and self._grid.bins:
            span_s = max(statistics.snapshots * setup.step_s, setup.interval_s)
            self._window, self._found = (
                statistics,
                self._distinct(self._lasting(statistics, min(setup.interval_s / span_s, 0.5))),
            )
        count = setup.settings.sources
        if self._confusions:
            distinct = self._distinct(self._confusions.settled(brief + self._found, self._levels()))
        elif count:
            distinct = self._distinct(brief + self._found)
        else:
            distinct = brief + self._found
        if count:
            distinct = [m for m in distinct if is_reported(m, setup.region)][:count]
            distinct += self._blanks(count - len(distinct), snapshots.time_s)
        return sorted(distinct, key=lambda m: -m.strength)

    def _distinct(self, found: list[Measurement]) -> list[Measurement]:
        """The most confident of each source's measurements."""
        if len(found) < 2:
            return found
        region, same = self.setup.region, self.setup.tuning.histogram.same
        kept: list[Measurement] = []
        for m in sorted(found, key=lambda m: -m.confidence):
            if all(region.apart(m.direction, other.direction) > same for other in kept):
                kept.append(m)
        return kept

    def spectrum(self) -> Spectrum:
        return self._grid.spectrum(self._levels())

    def _blanks(self, count: int, time_s: float) -> list[Measurement]:
        """Directions of no strength and no certainty, which make up a fixed number."""
        if not count:
            return []
        grid, region = self._grid, self.setup.region
        allowed = (grid.prior > 0) & region.contains(grid.directions, 0.0)
        direction = region.confine(grid.directions[np.where(allowed, self._levels(), -1).argmax()])
        return [Measurement(direction, 10 * np.eye(3), time_s, 0.0, 0.0)] * count
