"""Puts each source's sound into its slot, with fades, and goes back for a new one's beginning."""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from doatrack.tracker.streams import Audio
from doatrack.tracker.types import Real

Key = int | str
"""A track's id, or a look's name."""


@dataclass(frozen=True)
class Hop:
    """One hop of all that is heard. A sound is (1, n), or (2, n) with its beam."""

    start: int
    size: int
    slots: tuple[Key | None, ...]
    sounds: dict[Key, Real] = field(default_factory=dict)
    earlier: dict[Key, list[Real]] = field(default_factory=dict)
    """The hops before this one, of those that it is the first of."""
    ending: frozenset[Key] = frozenset()
    """Those that it is the last of. They have left their slots."""


class Router:
    """Gives the hops `delay` hops late, which is how far back a new track's sound can reach."""

    def __init__(self, rate_hz: float, delay: int) -> None:
        self._rate_hz, self._delay = rate_hz, delay
        self._held: deque[Hop] = deque()
        self._last = Hop(0, 0, ())

    def add(self, hops: list[Hop], *, last: bool = False) -> list[Audio]:
        done = []
        for hop in hops:
            for key in hop.earlier:
                self._go_back(hop, key)
            self._held.append(hop)
            if len(self._held) > self._delay:
                done.append(self._mix(self._held.popleft()))
        while last and self._held:
            done.append(self._mix(self._held.popleft()))
        return done

    def _go_back(self, first: Hop, key: Key) -> None:
        slot = first.slots.index(key) if key in first.slots else None
        places = reversed(range(len(self._held)))
        for n, sound in zip(places, reversed(first.earlier[key]), strict=False):
            hop, slots = self._held[n], list(self._held[n].slots)
            if key in hop.sounds:
                return
            if slot is not None and slots[slot] is None:
                slots[slot] = key
            else:
                slot = None
            self._held[n] = replace(hop, slots=tuple(slots), sounds=hop.sounds | {key: sound})

    def _mix(self, hop: Hop) -> Audio:
        last, self._last = self._last, hop
        samples = np.zeros((hop.size, len(hop.slots)), np.float32)
        for slot, key in enumerate(hop.slots):
            before = last.slots[slot] if last.slots else None
            if key is not None and key in hop.sounds:
                samples[:, slot] = _faded(hop.sounds[key][0], rising=key != before)
            if before not in (None, key) and before in hop.sounds:
                samples[:, slot] += _faded(hop.sounds[before][0], falling=True)
        tracks, looks, beams = {}, {}, {}
        for key, sound in hop.sounds.items():
            sound = _faded(sound, key not in last.sounds or key in last.ending, key in hop.ending)
            if isinstance(key, str):
                looks[hop.slots.index(key)] = sound[0]
                continue
            tracks[key] = sound[0]
            if len(sound) > 1:
                beams[key] = sound[1]
        return Audio(
            start=hop.start,
            rate_hz=self._rate_hz,
            samples=samples,
            tracks=tracks,
            looks=tuple(map(looks.__getitem__, sorted(looks))),
            beams=beams,
        )


def _faded(sound: Real, rising: bool = False, falling: bool = False) -> Real:
    if not (rising or falling):
        return sound
    size = sound.shape[-1]
    ramp = np.sin(np.pi / 2 * (np.arange(size, dtype=np.float32) + 0.5) / size) ** 2
    return np.asarray(sound * (ramp if rising else 1) * (ramp[::-1] if falling else 1))
