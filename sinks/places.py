"""Tracks grouped into places: who was heard from where, for how long, and how loudly."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from msgspec import Struct

from doatrack.sinks.text import columns, degrees, megahertz
from doatrack.tracker.frames import Frame, Track
from doatrack.tracker.types import Span

SUMMARY_VERSION = 1
WITHIN_DEG, PAUSE_S = 15.0, 0.7
"""By default: how near two tracks of one place are, and the longest pause within a turn."""
ELEVATION_SLACK = 2.0
"""Elevations are coarser than azimuths, and may differ by this many times as much."""
TOGETHER = 0.5
"""Tracks that are heard at once, for this share of the briefer one's time, are two sources."""
MOST_TRACKS, MOST_PLACES, MOST_TURNS = 500, 200, 1000
"""What a bounded summary holds."""


class Place(Struct, frozen=True, omit_defaults=True):
    """The tracks from one direction. Its figures are means over the time in which it was heard.

    Attributes
    ----------
    place : its number, from 1, in the order in which places were first heard.
    azimuth_deg, elevation_deg, bearing_deg, frequency_hz, level_db : as in `Track`.
    spread_deg : the RMS distance from that azimuth, which is large for a source that moved.
    active_s, turns : the time in which it sounded, and each start and end.
    ids : of its tracks.

    Examples
    --------
    >>> (place,) = doatrack.track("sim:talker", duration_s=3).summary()
    >>> place.place, round(place.azimuth_deg), round(place.active_s), place.ids
    (1, 60, 3, [1])
    """

    place: int
    azimuth_deg: float
    elevation_deg: float | None
    spread_deg: float
    active_s: float
    level_db: float | None
    ids: list[int]
    bearing_deg: float | None = None
    frequency_hz: float | None = None
    turns: list[Span] = []


@dataclass
class _Heard:
    """The sums are of time, and of time times each of: 1 for an elevation, that elevation, 1 for a
    level, that power, the frequency, the bandwidth, and 1 for a bearing."""

    ids: list[int]
    first_s: float
    ground: complex = 0j
    sums: list[float] = field(default_factory=lambda: [0.0] * 8)
    turns: list[Span] = field(default_factory=list)
    forgotten_s: float = 0.0

    def add(self, track: Track, start_s: float, end_s: float, pause_s: float) -> None:
        power = 0 if track.level_db is None else 10 ** (min(track.level_db, 300) / 10)
        terms = (
            1, track.elevation_deg is not None, track.elevation_deg or 0,
            track.level_db is not None, power,
            track.frequency_hz or 0, track.bandwidth_hz or 0, track.bearing_deg is not None,
        )  # fmt: skip
        angle, step_s = math.radians(track.azimuth_deg), end_s - start_s
        self.sums = [total + step_s * term for total, term in zip(self.sums, terms, strict=True)]
        self.ground += cmath.rect(step_s, angle)
        _extend(self.turns, (start_s, end_s), pause_s * (not track.frequency_hz))

    def take(self, other: "_Heard", pause_s: float) -> None:
        self.ids, self.first_s = sorted({*self.ids, *other.ids}), min(self.first_s, other.first_s)
        self.ground += other.ground
        self.sums = [ours + theirs for ours, theirs in zip(self.sums, other.sums, strict=True)]
        self.forgotten_s += other.forgotten_s
        turns, self.turns = sorted(self.turns + other.turns), []
        for turn in turns:
            _extend(self.turns, turn, pause_s * (not self.sums[5]))

    def forget(self) -> None:
        """Keep only the length of the oldest turns."""
        self.forgotten_s += _length_s(self.turns[:-MOST_TURNS])
        self.turns, self.ids = self.turns[-MOST_TURNS:], self.ids[-MOST_TRACKS:]

    @property
    def active_s(self) -> float:
        return self.forgotten_s + _length_s(self.turns)

    @property
    def azimuth_deg(self) -> float:
        return math.degrees(cmath.phase(self.ground)) % 360

    @property
    def elevation_deg(self) -> float | None:
        return self.sums[2] / self.sums[1] if self.sums[1] else None

    @property
    def spread_deg(self) -> float:
        """From the circular standard deviation of its azimuths, along the sky."""
        length = min(max(abs(self.ground) / self.sums[0], 1e-2), 1)
        level = math.cos(math.radians(self.elevation_deg or 0))
        return math.degrees(math.sqrt(-2 * math.log(length))) * level

    def distance_deg(self, other: "_Heard") -> float:
        """Infinite for another frequency."""
        (own_hz, own_width), (its_hz, its_width) = (
            [x / e.sums[0] for x in e.sums[5:7]] for e in (self, other)
        )
        if abs(own_hz - its_hz) > (own_width + its_width) / 2 + 1e-9 * own_hz:
            return math.inf
        heights = self.elevation_deg or 0, other.elevation_deg or 0
        turn_rad = cmath.phase(self.ground) - cmath.phase(other.ground)
        half_chord = abs(math.sin(turn_rad / 2) * math.cos(math.radians(sum(heights) / 2)))
        rise_deg = abs(heights[0] - heights[1]) / ELEVATION_SLACK
        return max(math.degrees(2 * math.asin(half_chord)), rise_deg)

    def place(self, number: int) -> Place:
        time_s, _, _, levelled_s, energy, hz, _, north_s = self.sums
        azimuth_deg, elevation_deg = round(self.azimuth_deg, 1) % 360, self.elevation_deg
        return Place(
            number,
            azimuth_deg,
            None if elevation_deg is None else round(elevation_deg, 1),
            round(self.spread_deg, 1) + 0.0,
            round(self.active_s, 3),
            round(10 * math.log10(energy / levelled_s + 1e-30), 1) if levelled_s else None,
            self.ids,
            round((90 - azimuth_deg) % 360, 1) % 360 if north_s else None,
            round(hz / time_s, 1) or None,
            [(round(start_s, 6), round(end_s, 6)) for start_s, end_s in self.turns],
        )


class Places:
    """A sink. If `bounded`, its memory stays flat, and only the latest turns and ids are listed."""

    def __init__(
        self, within_deg: float = WITHIN_DEG, pause_s: float = PAUSE_S, *, bounded: bool = False
    ) -> None:
        self._within_deg, self._pause_s, self._bounded = within_deg, pause_s, bounded
        self._tracks: dict[int, _Heard] = {}
        self._settled: list[_Heard] = []
        self._waiting: Frame | None = None
        self._step_s = math.inf
        self.end_s = 0.0

    def write(self, frame: Frame) -> None:
        """A frame stands for the interval before it: the shortest step in t, as a gap is longer.
        So the first waits for the second."""
        if self._step_s == math.inf and self._waiting is None:
            self._waiting, self.end_s = frame, frame.t
            return
        self._step_s, self.end_s = min(self._step_s, frame.t - self.end_s), frame.t
        for each in filter(None, (self._waiting, frame)):
            self._add(each, self._step_s)
        self._waiting = None

    def close(self) -> None:
        if self._waiting:
            self._add(self._waiting, self._waiting.t)
            self._waiting = None

    def places(self) -> list[Place]:
        """Numbered from 1, in the order in which they were first heard."""
        self.close()
        self._settle(list(self._tracks))
        ordered = sorted(self._settled, key=lambda heard: (heard.first_s, heard.ids))
        return [heard.place(number) for number, heard in enumerate(ordered, 1)]

    def _add(self, frame: Frame, step_s: float) -> None:
        for track in frame.tracks if step_s > 0 else ():
            if track.active:
                heard = self._tracks.pop(track.id, None) or _Heard([track.id], frame.t)
                heard.add(track, frame.t - step_s, frame.t, self._pause_s)
                self._tracks[track.id] = heard
                if self._bounded and len(heard.turns) > 2 * MOST_TURNS:
                    heard.forget()
        if self._bounded and len(self._tracks) > MOST_TRACKS:
            self._settle(list(self._tracks)[: MOST_TRACKS // 25])
            self._settled = sorted(self._settled, key=lambda heard: -heard.active_s)[:MOST_PLACES]
            for heard in self._settled:
                heard.forget()

    def _settle(self, ids: Iterable[int]) -> None:
        """The longest first, each track joins the nearest place that it can, or starts one."""
        for track in sorted(map(self._tracks.pop, ids), key=lambda heard: -heard.active_s):
            distances = sorted((p.distance_deg(track), k) for k, p in enumerate(self._settled))
            near = (self._settled[k] for apart_deg, k in distances if apart_deg <= self._within_deg)
            if place := next((place for place in near if self._can_join(place, track)), None):
                place.take(track, self._pause_s)
            else:
                self._settled.append(track)

    def _can_join(self, place: _Heard, track: _Heard) -> bool:
        if max(place.spread_deg, track.spread_deg) > self._within_deg:
            return False
        union: list[Span] = []
        for turn in sorted(place.turns + track.turns):
            _extend(union, turn, 0)
        lengths_s = _length_s(place.turns), _length_s(track.turns)
        both_s = sum(lengths_s) - _length_s(union)
        return both_s <= max(TOGETHER * min(lengths_s), self._pause_s)


def table(places: Sequence[Place]) -> str:
    return columns(rows(places))


def rows(places: Sequence[Place]) -> list[list[str]]:
    """With their header, and without the columns that are empty."""
    lines = [
        ["place", "MHz", "bearing", "azimuth", "spread", "elevation", "active", "level", "tracks"]
    ]
    for p in places:
        angles = map(degrees, (p.bearing_deg, p.azimuth_deg, p.spread_deg, p.elevation_deg))
        level = "-" if p.level_db is None else f"{p.level_db:.0f} dB"
        ids = ",".join(map(str, p.ids[:8])) + ",…" * (len(p.ids) > 8)
        lines.append(
            [str(p.place), megahertz(p.frequency_hz), *angles, f"{p.active_s:.1f} s", level, ids]
        )
    used = [column for column in zip(*lines, strict=True) if set(column[1:]) != {"-"}]
    return [list(line) for line in zip(*used, strict=True)]


def _extend(turns: list[Span], turn: Span, pause_s: float) -> None:
    if turns and turn[0] - turns[-1][1] <= pause_s + 1e-6:
        turns[-1] = turns[-1][0], max(turns[-1][1], turn[1])
    else:
        turns.append(turn)


def _length_s(turns: Sequence[Span]) -> float:
    return sum(end_s - start_s for start_s, end_s in turns)
