"""One row of figures for each track, gathered frame by frame."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from msgspec import Struct

from doatrack.tracker.frames import Frame, Track

MOST_ABSENT = 500


class TrackSummary(Struct, frozen=True):
    """A track from its first frame to the last in which it was heard.

    The angles, standard deviation and frequency are means over the frames in which it was heard.
    """

    id: int
    start_s: float
    end_s: float
    azimuth_deg: float
    elevation_deg: float | None
    azimuth_std_deg: float
    first_azimuth_deg: float
    last_azimuth_deg: float
    frequency_hz: float | None = None


@dataclass
class _Sums:
    start_s: float
    first: Track
    end_s: float = 0.0
    last_azimuth_deg: float = 0.0
    count: int = 0
    east: float = 0.0
    north: float = 0.0
    elevation_deg: float = 0.0
    std_deg: float = 0.0
    frequency_hz: float = 0.0

    def add(self, t: float, track: Track) -> None:
        self.end_s, self.last_azimuth_deg = t, track.azimuth_deg
        self.count += 1
        self.east += math.cos(math.radians(track.azimuth_deg))
        self.north += math.sin(math.radians(track.azimuth_deg))
        self.elevation_deg += track.elevation_deg or 0.0
        self.std_deg += track.azimuth_std_deg
        self.frequency_hz += track.frequency_hz or 0.0

    def summary(self) -> TrackSummary:
        elevation_deg = round(self.elevation_deg / self.count, 3)
        return TrackSummary(
            id=self.first.id,
            start_s=self.start_s,
            end_s=self.end_s,
            azimuth_deg=round(math.degrees(math.atan2(self.north, self.east)) % 360, 3) % 360,
            elevation_deg=None if self.first.elevation_deg is None else elevation_deg,
            azimuth_std_deg=round(self.std_deg / self.count, 3),
            first_azimuth_deg=self.first.azimuth_deg,
            last_azimuth_deg=self.last_azimuth_deg,
            frequency_hz=round(self.frequency_hz / self.count, 1) or None,
        )


class Summariser:
    """A track may be missing and come back, so the latest `MOST_ABSENT` are held too. No more,
    so that memory does not grow with a run's length."""

    def __init__(self) -> None:
        self._alive: dict[int, _Sums] = {}

    def add(self, frame: Frame) -> list[TrackSummary]:
        """Take a frame, and return the tracks that are no longer waited for."""
        for track in frame.tracks:
            sums = self._alive.pop(track.id, None) or _Sums(frame.t, track)
            if track.active or not sums.count:
                sums.add(frame.t, track)
            self._alive[track.id] = sums  # the longest absent come first
        surplus = len(self._alive) - len(frame.tracks) - MOST_ABSENT
        return self._release(list(islice(self._alive, max(surplus, 0))))

    def finish(self) -> list[TrackSummary]:
        """Return the rest."""
        return self._release(self._alive.keys())

    def _release(self, ids: Iterable[int]) -> list[TrackSummary]:
        return [self._alive.pop(number).summary() for number in sorted(ids)]
