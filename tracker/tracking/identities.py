"""The ids that users see. With `remember_s`, a source that returns to its place gets its own."""

import dataclasses
import operator
from collections.abc import Set

from doatrack.tracker.stages import Setup, TrackState

MOST_REMEMBERED = 256


class Identities:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._count = setup, 0
        self._ids: dict[int, int] = {}
        self._places: dict[int, tuple[float, TrackState]] = {}

    def known(self, serial: int) -> int:
        """The id of a tracker's serial number, or 0 if it has none yet."""
        return self._ids.get(serial, 0)

    def assign(
        self, time_s: float, tracks: dict[int, TrackState], alive: Set[int]
    ) -> list[TrackState]:
        """Tracks by serial number, with the ids that are `known`. Gives all an id, in its order."""
        for serial in self._ids.keys() - alive:
            del self._ids[serial]
        for serial in sorted(tracks.keys() - self._ids.keys()):
            id_ = self._recalled(time_s, tracks[serial], set(map(self._ids.get, tracks)))
            self._count += id_ is None
            self._ids = {each: other for each, other in self._ids.items() if other != id_}
            self._ids[serial] = id_ or self._count
            tracks[serial] = dataclasses.replace(tracks[serial], id=self._ids[serial])
        named = sorted(tracks.values(), key=operator.attrgetter("id"))
        for track in named if self._setup.settings.remember_s else ():
            if track.measurement is not None:
                self._places.pop(track.id, None)
                self._places[track.id] = time_s, track
        while len(self._places) > MOST_REMEMBERED:
            del self._places[next(iter(self._places))]
        return named

    def _recalled(self, time_s: float, track: TrackState, shown: set[int | None]) -> int | None:
        """The id of the nearest absent source that was last detected here, lately enough."""
        setup = self._setup
        distance, id_ = min(
            (
                (setup.region.apart(track.direction, old.direction), id_)
                for id_, (then_s, old) in self._places.items()
                if id_ not in shown
                and time_s - then_s <= setup.settings.remember_s
                and not (old.signal and track.signal and not old.signal.overlaps(track.signal))
            ),
            default=(2.0, 0),
        )
        return id_ if distance < setup.tuning.histogram.same else None
