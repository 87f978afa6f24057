"""Runs a tracker and the separation side by side, each hop by the latest frame before its end."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from doatrack.tracker import compiled
from doatrack.tracker.arguments import require, whole
from doatrack.tracker.errors import InputError
from doatrack.tracker.frames import Frame
from doatrack.tracker.framing import Framer
from doatrack.tracker.jit.lanes import zeros
from doatrack.tracker.jit.layouts import PHASORS
from doatrack.tracker.jit.loader import prepare
from doatrack.tracker.pipeline import Tracker
from doatrack.tracker.separation.roster import Roster, look_of
from doatrack.tracker.separation.routing import Hop, Key
from doatrack.tracker.separation.sound import CHECK_HOPS, LOOKBACK_HOPS, SoundSeparation, hop_of
from doatrack.tracker.separation.speech import SpeechMeter, model_maker
from doatrack.tracker.separation.synthesis import DELAY_HOPS, HOP_S, OVERLAP, Synthesis
from doatrack.tracker.stages import Setup, TrackState
from doatrack.tracker.types import Real, Samples

MOST_CHANNELS = 16


class _Voice:
    """One source's sound, with its last hops."""

    def __init__(self, hop: int, kinds: int, meter: SpeechMeter | None) -> None:
        self.synthesis, self.meter = Synthesis(hop, kinds), meter
        self.hops: deque[Real] = deque(maxlen=LOOKBACK_HOPS + CHECK_HOPS)

    def add(self, spectra: Real, active: bool) -> None:
        self.hops.extend(self.synthesis.add(spectra))
        if self.meter:
            self.meter.add(spectra, active)


class Engine:
    """With no `channels`, frames have no `audio_channel`. While `paused`, only the tracker runs."""

    def __init__(
        self,
        tracker: Tracker,
        channels: int,
        looks: Iterable[Any] = (),
        *,
        speech: bool = False,
        speech_only: bool = False,
        beams: bool = False,
    ) -> None:
        require(tracker, Tracker, "the tracker")
        aims = [look_of(look) for look in looks]
        if len(aims) > channels:
            raise InputError(f"there are {len(aims)} looks, but {channels} audio channels.")
        self._make_model = model_maker() if speech or speech_only else None
        self._cues: deque[tuple[Setup, list[TrackState]]] = deque()
        setup, self.rate_hz, calibration, self._core = tracker._join(
            lambda *c: self._cues.append(c)
        )
        if setup.iq:
            raise InputError("only sound is separated in this way, and this tracker takes IQ.")
        self._tracker, self._speech_only, self._kinds = tracker, speech_only, 1 + beams
        self.hop, self._sensors = hop_of(setup.manifold, self.rate_hz), len(setup.array)
        if self._make_model and abs(self.hop / self.rate_hz / HOP_S - 1) > 0.1:
            raise InputError("the array is too large, or its rate too low, to tell speech.")
        prepare(compiled.SEPARATION)
        self._sound = SoundSeparation(setup.manifold, self._sensors, self.rate_hz, calibration)
        self._framer = Framer(self.hop, self._sensors, np.float32, LOOKBACK_HOPS + 2 * OVERLAP)
        self._roster = Roster(setup, channels, aims)
        self._voices: dict[Key, _Voice] = {}
        self._heard: set[Key] = set()
        self._held = np.empty((CHECK_HOPS, self.hop, self._sensors), np.float32)
        self._starts: list[int] = []
        self._finished = self.paused = False
        self.peak = 0.0
        """No sample so far has passed this, nor has the sum of the slots."""
        self.not_speech = False
        """Whether the latest frame left out a track for that reason."""

    def process(
        self, samples: ArrayLike, start: int | None = None
    ) -> tuple[list[Frame], list[Hop]]:
        if self._finished:
            raise InputError("the separator has finished, and takes no more samples.")
        waiting, frames, hops = deque(self._tracker.process(samples, start)), [], []
        if len(self._cues) != len(waiting):
            raise InputError("the tracker was given samples directly. Give all to the separator.")
        start = None if start is None else whole(start, "start")
        if (block := np.asarray(samples)).shape[1] > len(self._core):
            block = block.take(self._core, axis=1)
        for part in self._framer.intervals(block, start):
            while waiting and round(waiting[0].t * self.rate_hz) <= self._framer.position:
                hops += self._release()
                frames.append(self._follow(waiting.popleft()))
            hops += self._hold(part)
        hops += self._release()
        return frames + [self._follow(frame) for frame in waiting], hops

    def finish(self) -> list[Hop]:
        """The sound up to the last sample."""
        end, hops = self._framer.position, []
        silence = np.zeros((DELAY_HOPS * self.hop * (not self._finished), self._sensors))
        self._finished = True
        for part in self._framer.intervals(silence, None):
            hops += self._hold(part)
        if hops := [hop for hop in hops + self._release() if hop.start < end]:
            size = end - hops[-1].start
            sounds = {key: sound[:, :size] for key, sound in hops[-1].sounds.items()}
            hops[-1] = replace(hops[-1], size=size, sounds=sounds)
        return hops

    def _follow(self, frame: Frame) -> Frame:
        """Take a frame's tracks, and give it its new fields."""
        (setup, states), tracks, detections = self._cues.popleft(), frame.tracks, frame.detections
        meters = {key: voice.meter for key, voice in self._voices.items() if voice.meter}
        if self._speech_only:
            tracks = [t for t in tracks if t.id in meters and meters[t.id].is_speech]
            self.not_speech, kept = len(tracks) < len(frame.tracks), {t.id for t in tracks}
            detections = [
                d if d.track in kept else msgspec.structs.replace(d, track=None) for d in detections
            ]
        self._roster.update(setup, frame.t, states, [track.id for track in tracks])
        slots = self._roster.slots
        seats = {key: n for n, key in enumerate(slots)}
        tracks = [
            msgspec.structs.replace(
                track,
                audio_channel=seats.get(track.id) if slots else msgspec.UNSET,
                speech=round(meters[track.id].probability, 3) if track.id in meters else None,
            )
            for track in tracks
        ]
        return msgspec.structs.replace(frame, tracks=tracks, detections=detections)

    def _hold(self, samples: Samples | None) -> list[Hop]:
        """Hops that follow one frame are separated together."""
        start = self._framer.position - DELAY_HOPS * self.hop
        if self.paused:
            self._sound.forget()
            self._voices, self._heard = {}, set()
            return []
        if samples is None:
            return self._release() + self._separate(None, [start])
        self._held[len(self._starts)] = samples
        self._starts.append(start)
        return self._release() if len(self._starts) == self._sound.room else []

    def _release(self) -> list[Hop]:
        starts, self._starts = self._starts, []
        samples = self._held[: len(starts)].reshape(-1, self._sensors)
        return self._separate(samples, starts) if starts else []

    def _separate(self, samples: Samples | None, starts: list[int]) -> list[Hop]:
        roster, voices, count = self._roster, self._voices, len(starts)
        spectra = self._sound.update(samples, roster.directions)
        sources = {key: key for key in roster.directions} | roster.heard
        ending, new = self._heard - roster.heard.keys(), roster.heard.keys() - self._heard
        for key in ending - sources.keys():
            voices[key].add(zeros(PHASORS, count, 2, 0), False)
        for key, source in sources.items():
            if born := key not in voices:
                told = self._make_model if not isinstance(key, str) else None
                voices[key] = _Voice(self.hop, self._kinds, told and SpeechMeter(told()))
            voices[key].add(spectra[source][0 if born else -count :], key in roster.active)
        earlier = {key: list(voices[key].hops)[-count - LOOKBACK_HOPS : -count] for key in new}
        slots, keys, hops = tuple(roster.slots), [*roster.heard, *ending], []
        for key in keys:
            self.peak = max(self.peak, voices[key].synthesis.peak * max(1, len(slots)))
        for n, start in enumerate(starts, -count):
            sounds = {key: voices[key].hops[n] for key in keys}
            hops.append(Hop(start, self.hop, slots, sounds, earlier, frozenset(ending)))
            keys, earlier, ending = [*roster.heard], {}, set()
        self._voices, self._heard = {key: voices[key] for key in sources}, set(roster.heard)
        return [hop for hop in hops if hop.start >= 0]
