"""Each track's power, in dB of full scale, by covariance matching in every bin."""

import math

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


class LevelMeter:
    """A level is the mean over the track's last active moments, and is held through a pause."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._keep = (
            setup,
            math.exp(-setup.interval_s / SMOOTHING_S / setup.tuning.pace),
        )
        self._moved_rad = MOVED_PHASE_RAD / setup.phases_rad.max()
        self._sums: dict[int, tuple[float, float]] = {}
        self._steered: dict[int, Real | None] = {}
        self._steering = zeros(PHASORS, 0, 0, 0)
        self._aim = Aim(setup.manifold, setup.frequencies_hz, np.arange(len(setup.array)))
        self._heard: tuple[Snapshots, Statistics] | None = None

    def listen(self, snapshots: Snapshots, statistics: Statistics) -> None:
        self._heard = snapshots, statistics

    def levels_db(self, tracks: list[TrackState]) -> dict[int, float]:
        """A radio's track that has a signal has its level there, as has any of the channeliser."""
        if not (tracks or self._sums):
            return {}
        if self._setup.iq:
            one_bin = len(self._setup.frequencies_hz) == 1
            tracks = [track for track in tracks if one_bin and track.signal is None]
        self._sums = {track.id: self._sums.get(track.id, (0.0, 0.0)) for track in tracks}
        if self._heard and any(track.active for track in tracks):
            self._steer(tracks)
            for track, power in zip(tracks, self._powers(*self._heard), strict=True):
                if track.active and power < math.inf:
                    total, weight = self._sums[track.id]
                    self._sums[track.id] = self._keep * total + power, self._keep * weight + 1
        self._heard = None
        floor = 10 ** (SILENT_DB / 10)
        return {
            k: 10 * math.log10(max(total / (n or 1), floor)) for k, (total, n) in self._sums.items()
        }

    def _steer(self, tracks: list[TrackState]) -> None:
        setup, hz = self._setup, self._setup.frequencies_hz
        if [track.id for track in tracks] != list(self._steered):
            self._steering = zeros(PHASORS, blocks(len(hz)), len(tracks), len(setup.array))
            self._steered = dict.fromkeys(track.id for track in tracks)
        for k, track in enumerate(tracks):
            known = self._steered[track.id]
            if known is None or setup.region.apart(known, track.direction) >= self._moved_rad:
                self._steered[track.id] = track.direction.copy()
                self._aim.steer(track.direction, self._steering[:, k])

    def _powers(self, snapshots: Snapshots, window: Statistics) -> list[float]:
        powers = np.full(len(self._steered), np.inf)
        if self._setup.iq:
            # L snapshots with the window's covariance stand in for its many.
            root = np.linalg.cholesky(window.sensors * loaded(window.covariance)).mT
            source_powers(to_lanes(root), self._steering, powers)
            return list(powers.tolist())
        x, _, usable = snapshots._blocks
        if len(usable) and all(usable.tolist()):
            source_powers(x, self._steering, powers)
        return [HANN_BINS * power for power in powers.tolist()]
