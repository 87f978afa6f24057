"""Separated sound and IQ in the recorder's files, which are whole at every moment."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from doatrack.sinks.recorder.sigmf import META, SigmfRecorder
from doatrack.sinks.recorder.wav import WavRecorder
from doatrack.tracker.errors import InputError
from doatrack.tracker.streams import Audio, Block, Channel, StreamInfo

Describe = Callable[[], StreamInfo]
"""Of the input. It is asked late, when a live stream's start time is known."""

HELD_STRETCHES = 8
"""So many are written at once, as each write renews the header."""
_OURS = re.compile(r"(track|look)-\d+-\d+\.\d{3}s\.(wav|sigmf-meta|sigmf-data)")


def is_track_file(path: Path) -> bool:
    return bool(_OURS.fullmatch(path.name))


def track_files(folder: Path) -> list[Path]:
    """What an earlier run wrote there."""
    return sorted(filter(is_track_file, folder.glob("*")))


class _SoundFile(WavRecorder):
    """A gap is silence, since these files are for listening."""

    def _skip(self, count: int) -> None:
        if count:
            self._file.extend(4 * self._info.channels * count)
            self._rows, self._position = self._rows + count, self._position + count


class SlotFile:
    """One WAV, with a channel for each slot."""

    def __init__(self, path: Path, channels: int, describe: Describe, overwrite: bool) -> None:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write sound to {path}, which is no ordinary file.")
        self._file = _SoundFile(
            path, lambda: replace(describe(), channels=channels, array=None), overwrite
        )
        self._held: list[Audio] = []

    def hear(self, audio: Audio) -> None:
        if self._held and audio.start != self._held[-1].start + len(self._held[-1].samples):
            self._flush()
        self._held.append(audio)
        if len(self._held) == HELD_STRETCHES:
            self._flush()

    def close(self) -> None:
        try:
            self._flush()
        finally:
            self._file.close()

    def _flush(self) -> None:
        held, self._held = self._held, []
        if held:
            self._file.write(Block(np.concatenate([each.samples for each in held]), held[0].start))


class TrackFolder:
    """A file for each track, named for its id and its first sample's time in the input.

    The files of an earlier run go when this one has written its first, so that two never mix.
    """

    def __init__(self, folder: Path, describe: Describe, overwrite: bool) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}.") from None
        self._folder, self._describe, self._overwrite = folder, describe, overwrite
        self._old = set(track_files(folder) if overwrite else ())
        self._open: dict[str, tuple[WavRecorder | SigmfRecorder, int]] = {}

    def hear(self, audio: Audio) -> None:
        sounds = {f"track-{id_}": sound for id_, sound in audio.tracks.items()}
        sounds |= {f"look-{n}": sound for n, sound in enumerate(audio.looks)}
        self._end(self._open.keys() - sounds.keys())
        for name, sound in sounds.items():
            if name not in self._open:
                path, info = self._begin(name, audio.start, ".wav")
                self._open[name] = _SoundFile(path, _saying(info), self._overwrite), audio.start
            file, start = self._open[name]
            file.write(Block(sound[:, None], audio.start - start))
        self._drop_old(bool(sounds))

    def receive(self, channel: Channel) -> None:
        """One with no samples ends its file."""
        name = f"track-{channel.track}"
        if not len(channel.samples):
            self._end({name} & self._open.keys())
            return
        if name not in self._open:
            path, info = self._begin(name, channel.start, META)
            rate_hz = info.rate_hz / channel.decimation
            info = replace(info, rate_hz=rate_hz, carrier_hz=channel.frequency_hz)
            self._open[name] = SigmfRecorder(path, _saying(info), self._overwrite), channel.start
        file, start = self._open[name]
        file.write(Block(channel.samples[:, None], (channel.start - start) // channel.decimation))
        self._drop_old(True)

    def close(self) -> None:
        self._end(list(self._open))

    def _begin(self, name: str, start: int, suffix: str) -> tuple[Path, StreamInfo]:
        info = self._describe()
        start_s = start / info.rate_hz
        unix_s = None if info.start_unix_s is None else info.start_unix_s + start_s
        path = self._folder / f"{name}-{start_s:.3f}s{suffix}"
        self._old -= {path, path.with_suffix(".sigmf-data")}
        return path, replace(info, channels=1, array=None, start_unix_s=unix_s)

    def _drop_old(self, written: bool) -> None:
        while written and self._old:
            self._old.pop().unlink(missing_ok=True)

    def _end(self, names: Iterable[str]) -> None:
        for name in names:
            self._open.pop(name)[0].close()


def _saying(info: StreamInfo) -> Describe:
    return lambda: info
