"""`--audio` and its kin in a run: what is opened, and how the separated sound gets there."""

import logging
import math
import os
import re
import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from doatrack.runtime.inputs import Input
from doatrack.runtime.interrupts import uninterrupted
from doatrack.runtime.options import AudioOptions
from doatrack.sinks.audio.files import SlotFile, TrackFolder, track_files
from doatrack.tracker.errors import DoatrackError, InputError
from doatrack.tracker.frames import Frame
from doatrack.tracker.pipeline import Tracker
from doatrack.tracker.separation.engine import Engine
from doatrack.tracker.separation.radio import RadioEngine
from doatrack.tracker.separation.roster import look_of
from doatrack.tracker.separation.routing import Hop, Router
from doatrack.tracker.separation.sound import LOOKBACK_HOPS
from doatrack.tracker.separation.speech import model_maker
from doatrack.tracker.streams import Audio, Block, Channel, Listener, Sink, StreamInfo
from doatrack.tracker.types import Samples

log = logging.getLogger(__name__)

NOT_SPEECH_S = 3.0
"""The user is told once so many seconds have had a track left out, and none reported."""

Hear = Callable[[Audio], None]


def kind_of(spec: str) -> str:
    if re.match(r"(tcp|ipc)://", spec, re.IGNORECASE):
        return "zmq"
    if spec.partition(":")[0].lower() == "speaker":
        return "speaker"
    if "://" not in spec and (spec.endswith(("/", os.sep)) or (spec and Path(spec).is_dir())):
        return "folder"
    if "://" not in spec and spec.lower().endswith(".wav"):
        return "wav"
    raise InputError(
        f"cannot tell what --audio {spec!r} is. Name a .wav file, a folder with a / at its end, "
        "tcp://HOST:PORT, ipc://PATH or speaker."
    )


def check_audio(options: AudioOptions) -> None:
    for look in options.look:
        look_of(look)
    if options.speech or options.speech_only:
        model_maker()
    if options.look and not options.audio:
        raise InputError("--look needs --audio, to say where its sound goes.")
    if len(options.look) > options.audio_channels:
        raise InputError(f"{len(options.look)} looks need as many --audio-channels.")


def audio_targets(options: AudioOptions) -> list[Path]:
    """What would be written or replaced."""
    paths = [Path(spec) for spec in options.audio if kind_of(spec) in ("wav", "folder")]
    return paths + [file for path in paths if path.is_dir() for file in track_files(path)]


def plays(options: AudioOptions) -> bool:
    return any(kind_of(spec) == "speaker" for spec in options.audio)


def is_asked_for(options: AudioOptions, sinks: Sequence[Sink]) -> bool:
    listeners = any(isinstance(sink, Listener) for sink in sinks)
    return bool(options.audio or options.speech or options.speech_only or listeners)


class Separation:
    """Stands between a tracker and the loop. Files get the sound late, with each first syllable."""

    def __init__(
        self, options: AudioOptions, source: Input, sinks: Sequence[Sink], overwrite: bool
    ) -> None:
        self._options, self._source, self._overwrite = options, source, overwrite
        self._listeners = [sink for sink in sinks if isinstance(sink, Listener)]
        self._always = is_asked_for(options, [])
        self._files: list[Hear] = []
        self._live: list[Hear] = []
        self._folders: list[TrackFolder] = []
        self._hops: list[Hop] = []
        self._channels: list[Channel] = []
        self._engine: Engine | RadioEngine | None = None
        self._routers = [Router(source.info.rate_hz, delay) for delay in (LOOKBACK_HOPS, 0)]
        self._said: set[str] = set()
        self._slotted = any(kind_of(spec) != "folder" for spec in options.audio)
        self._left_out_s = self._time_s = 0.0
        sound_only = self._slotted or options.look or options.speech or options.speech_only
        if source.info.iq and (sound_only or any(sink.listening for sink in self._listeners)):
            raise InputError(
                f"{source.name} is IQ, for which there is only --audio FOLDER/, "
                "with a SigMF recording of each track."
            )

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for spec in self._options.audio:
                self._open(spec, stack)
            self._outputs = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """However the run ends, the files get what was held back."""
        with uninterrupted(), self._outputs, suppress(*[DoatrackError] * (kind is not None)):
            if kind is None and isinstance(self._engine, Engine):
                self._hops += self._engine.finish()
            elif kind is None and isinstance(self._engine, RadioEngine):
                self._channels += self._engine.finish()
            self.deliver(last=True)

    def keep(self, hear: Hear) -> None:
        """Give this the sound too, as a file gets it."""
        if self._source.info.iq:
            raise InputError(f"{self._source.name} is IQ, for which there is only --audio FOLDER/.")
        self._files.append(hear)
        self._always = True

    def attach(self, tracker: Tracker) -> None:
        options, self._tracker = self._options, tracker
        if not self._source.info.iq:
            self._engine = Engine(
                tracker,
                options.audio_channels if options.audio else 0,
                options.look,
                speech=options.speech,
                speech_only=options.speech_only,
                beams=any(sink.listening for sink in self._listeners),
            )
        elif options.audio:
            self._engine = RadioEngine(tracker)

    def step(self, interval: int) -> int:
        """Live samples are waited for up to a multiple of this."""
        hurried = isinstance(self._engine, Engine) and (self._live or self._listeners)
        return math.gcd(interval, getattr(self._engine, "hop", 0) if hurried else 0)

    def process(self, samples: Samples, start: int) -> list[Frame]:
        if self._engine is None:
            return self._tracker.process(samples, start)
        if isinstance(self._engine, RadioEngine):
            frames, self._channels = self._engine.process(samples, start)
            return frames
        self._engine.paused = not (self._always or any(s.listening for s in self._listeners))
        frames, self._hops = self._engine.process(samples, start)
        for frame in frames:
            self._watch(frame, self._engine.not_speech)
        return frames

    def deliver(self, last: bool = False) -> None:
        """Hand on what the latest samples made."""
        hops, channels, self._hops, self._channels = self._hops, self._channels, [], []
        live = self._live + [sink.hear for sink in self._listeners if sink.listening]
        loud = isinstance(self._engine, Engine) and self._engine.peak > 1
        for router, outputs in (self._routers[1], live), (self._routers[0], self._files):
            for audio in router.add(hops, last=last) if outputs else ():
                if loud:
                    self._check_level(audio)
                for hear in outputs:
                    hear(audio)
        for channel in channels:
            for folder in self._folders:
                folder.receive(channel)

    def _open(self, spec: str, stack: ExitStack) -> None:
        kind, channels = kind_of(spec), self._options.audio_channels
        if kind == "wav":
            file = SlotFile(Path(spec), channels, self._describe, self._overwrite)
            self._files.append(stack.enter_context(closing(file)).hear)
        elif kind == "folder":
            self._folders.append(TrackFolder(Path(spec), self._describe, self._overwrite))
            self._files.append(stack.enter_context(closing(self._folders[-1])).hear)
        elif kind == "speaker":
            from doatrack.sinks.audio.speaker import Speaker

            speaker = Speaker(spec, self._source.info.rate_hz, self._source.info.live)
            self._live.append(stack.enter_context(closing(speaker)).hear)
        else:
            self._live.append(_publisher(spec, self._source.info, stack))

    def _describe(self) -> StreamInfo:
        return replace(self._source.info, start_unix_s=self._source.start_unix_s)

    def _watch(self, frame: Frame, not_speech: bool) -> None:
        only_looks = len(self._options.look) == self._options.audio_channels
        for track in frame.tracks:
            if self._slotted and not only_looks and track.audio_channel is None:
                self._once("slot", f"track {track.id} has no slot. Give more --audio-channels.")
        passed_s, self._time_s = frame.t - self._time_s, frame.t
        self._left_out_s += -math.inf if frame.tracks else passed_s * not_speech
        if self._left_out_s > NOT_SPEECH_S:
            self._once("speech", "what is heard is not speech, so --speech-only leaves it out.")

    def _check_level(self, audio: Audio) -> None:
        sounds = [audio.samples.sum(axis=1), *audio.tracks.values(), *audio.beams.values()]
        if np.abs(np.concatenate([*sounds, *audio.looks])).max() > 1:
            self._once(
                "level",
                f"the separated sound passes full scale at {audio.start / audio.rate_hz:.1f} s. "
                "Files and ZMQ keep it, but it clips when played. Lower the input's gain.",
            )

    def _once(self, kind: str, warning: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            log.warning(warning)


def _publisher(spec: str, info: StreamInfo, stack: ExitStack) -> Hear:
    from doatrack.sinks.zeromq import Publisher
    from doatrack.sources.wire import encode
    from doatrack.transport.network import Endpoint

    endpoint, stream = Endpoint(spec[:3].lower() + spec[3:], output=True), secrets.randbits(32)
    publisher = stack.enter_context(closing(Publisher(endpoint)))
    return lambda audio: publisher.send(encode(Block(audio.samples, audio.start), info, stream))
