"""Each track's power, in dB of full scale, by covariance matching in every bin."""

import math
from dataclasses import dataclass

import numpy as np

from doatrack.tracker.array.aiming import Aim
from doatrack.tracker.jit.lanes import blocks, to_lanes, zeros
from doatrack.tracker.jit.layouts import PHASORS
from doatrack.tracker.kernels.levels import source_powers
from doatrack.tracker.linalg import loaded
from doatrack.tracker.stages import Setup, Snapshots, TrackState
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.types import Real

SMOOTHING_S = 0.3
SILENT_DB = -200.0
HANN_BINS = 2 / 0.375
"""A real signal's power over the sum of its positive bins' powers, for the STFT's window."""
MOVED_PHASE_RAD = 0.4
"""A track is steered anew when it has turned the highest bin's phases by this much."""


@dataclass(slots=True)
class _Meter:
    """One track's sums of powers and of weights, and the direction that it is steered in."""

    total: float = 0.0
    weight: float = 0.0
    level_db: float = SILENT_DB
    steered: Real | None = None

    def add(self, power: float, keep: float) -> None:
        self.total, self.weight = keep * self.total + power, keep * self.weight + 1
        self.level_db = 10 * math.log10(max(self.total / self.weight, 10 ** (SILENT_DB / 10)))


class LevelMeter:
    """A level is the mean over the track's last active moments, and is held through a pause."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._keep = (
            setup,
            math.exp(-setup.interval_s / SMOOTHING_S / setup.tuning.pace),
        )
        self._moved_rad = MOVED_PHASE_RAD / setup.phases_rad.max()
        self._aim = Aim(setup.manifold, setup.frequencies_hz, np.arange(len(setup.array)))
        self._meters: dict[int, _Meter] = {}
        self._steering, self._powers = zeros(PHASORS, 0, 0, 0), np.zeros(0)
        self._heard: tuple[Snapshots, Statistics] | None = None

    def listen(self, snapshots: Snapshots, statistics: Statistics) -> None:
        self._heard = snapshots, statistics

    def levels_db(self, tracks: list[TrackState]) -> dict[int, float]:
        """A radio's track that has a signal has its level there, as has any of the channeliser."""
        setup, heard, self._heard = self._setup, self._heard, None
        if not (tracks or self._meters):
            return {}
        if setup.iq:
            one_bin = len(setup.frequencies_hz) == 1
            tracks = [track for track in tracks if one_bin and track.signal is None]
        if (ids := [track.id for track in tracks]) != list(self._meters):
            self._meters = {id_: self._meters.get(id_) or _Meter() for id_ in ids}
            self._steering = zeros(
                PHASORS, blocks(len(setup.frequencies_hz)), len(ids), len(setup.array)
            )
            self._powers = np.zeros(len(ids))
            for meter in self._meters.values():
                meter.steered = None
        if heard and any(track.active for track in tracks):
            self._steer(tracks)
            for track, power in zip(tracks, self._measured(*heard), strict=False):
                if track.active and power < math.inf:
                    self._meters[track.id].add(power * (1 if setup.iq else HANN_BINS), self._keep)
        return {id_: meter.level_db for id_, meter in self._meters.items()}

    def _steer(self, tracks: list[TrackState]) -> None:
        for k, track in enumerate(tracks):
            meter, apart = self._meters[track.id], self._setup.region.apart
            if meter.steered is None or apart(meter.steered, track.direction) >= self._moved_rad:
                meter.steered = track.direction.copy()
                self._aim.steer(track.direction, self._steering, k)

    def _measured(self, snapshots: Snapshots, window: Statistics) -> list[float]:
        """Nothing, if a sample was lost."""
        if self._setup.iq:
            # L snapshots with the window's covariance stand in for its many.
            x = to_lanes(np.linalg.cholesky(window.sensors * loaded(window.covariance)).mT)
        else:
            x, _, usable = snapshots._blocks
            if not (len(usable) and all(usable.tolist())):
                return []
        source_powers(x, self._steering, self._powers)
        return list(self._powers.tolist())
