"""The ids that users see. With `remember_s`, a source that returns to its place gets its own."""

from doatrack.tracker.stages import Setup, TrackState

MOST_REMEMBERED = 256


class Identities:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._count = setup, 0
        self._ids: dict[int, int] = {}
        self._places: dict[int, tuple[float, TrackState]] = {}

    def assign(self, time_s: float, tracks: list[TrackState], alive: set[int]) -> list[TrackState]:
        """Tracks that carry a tracker's serial numbers, with ids instead, in the order of those."""
        if not (tracks or self._ids):
            return []
        self._ids = {serial: id_ for serial, id_ in self._ids.items() if serial in alive}
        for track in sorted(tracks, key=lambda track: track.id):
            if track.id not in self._ids:
                id_ = self._recalled(time_s, track, {self._ids.get(k.id) for k in tracks})
                self._count += id_ is None
                self._ids = {serial: other for serial, other in self._ids.items() if other != id_}
                self._ids[track.id] = id_ or self._count
        named = [
            TrackState(
                self._ids[t.id],
                t.direction,
                t.covariance,
                t.velocity,
                t.active,
                t.strength,
                t.measurement,
                t.signal,
            )
            for t in tracks
        ]
        for track in named if self._setup.settings.remember_s else ():
            if track.measurement is not None:
                self._places.pop(track.id, None)
                self._places[track.id] = time_s, track
        while len(self._places) > MOST_REMEMBERED:
            del self._places[next(iter(self._places))]
        return sorted(named, key=lambda track: track.id)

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
