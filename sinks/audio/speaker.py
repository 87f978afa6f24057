"""The sum of the slots, on a sound card."""

import ctypes
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from doatrack.tracker.errors import InputError
from doatrack.tracker.streams import Audio
from doatrack.tracker.types import Real

log = logging.getLogger(__name__)

DEVICE_S = 0.02
"""The latency that the device is asked for, if the input is live."""
REPLAY_S = 0.15
"""Else this is both that and the slack, since nobody can tell that a recording is late."""
SLACK_S, REVIEW_S = 0.004, 1.0
"""Sound that has waited all through a review, beyond the slack, is skipped: it is only delay."""
QUEUE_HOPS = 64
SILENT_S = 2.0
"""A device that has asked for nothing for so long is gone."""
_IGNORE = ctypes.CFUNCTYPE(None)(lambda: None)


class Speaker:
    """PortAudio's thread takes from a bounded queue, so a stalled device holds up nothing."""

    def __init__(self, spec: str, rate_hz: float, live: bool) -> None:
        latency_s, slack_s = (DEVICE_S, SLACK_S) if live else (REPLAY_S, REPLAY_S)
        self._slack, self._starved = round(slack_s * rate_hz), True
        self._name, self._rate_hz = spec, rate_hz
        self._queue: deque[Real] = deque(maxlen=QUEUE_HOPS)
        self._rest: Real = np.zeros(0, np.float32)
        self._least, self._played = 0, 0
        self._asked_at, self._gone, self._closing = time.monotonic(), False, False
        query = spec.partition(":")[2]
        device = int(query) if query.isdecimal() else query or None
        with _without_chatter():
            try:
                import sounddevice
            except OSError:
                raise InputError(f"{spec} needs PortAudio. Install libportaudio2.") from None
            try:
                outputs = sounddevice.query_devices(device, "output")["max_output_channels"]
                self._stream = sounddevice.OutputStream(
                    rate_hz, 0, device, min(outputs, 2), "float32", latency_s, callback=self._fill
                )
                self._stream.start()
            except (ValueError, OverflowError, sounddevice.PortAudioError) as error:
                cause = " ".join(str(error).split())
                raise InputError(f"cannot play on {spec} at {rate_hz:g} Hz: {cause}.") from None

    def hear(self, audio: Audio) -> None:
        self._queue.append(np.clip(audio.samples.sum(axis=1), -1, 1))
        if not self._gone and time.monotonic() - self._asked_at > SILENT_S:
            self._gone = True
            log.warning(f"{self._name} takes no more sound. Tracking goes on.")

    def close(self) -> None:
        """On a thread, since closing a frozen device never returns."""
        closer = threading.Thread(target=self._close, name=self._name, daemon=True)
        closer.start()
        closer.join(SILENT_S)
        if closer.is_alive():  # sounddevice's handler at exit would hang as well
            import atexit

            import sounddevice

            atexit.unregister(sounddevice._exit_handler)
            # Its threads are still in PortAudio, which Python would unload as it ends.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object((self, sounddevice._lib, _IGNORE)))

    def _close(self) -> None:
        self._closing = True
        while (self._queue or len(self._rest)) and time.monotonic() - self._asked_at < REVIEW_S:
            time.sleep(DEVICE_S)
        self._stream.stop()
        self._stream.close()

    def _fill(self, out: Real, count: int, *_: Any) -> None:
        self._asked_at = time.monotonic()
        waiting = [self._queue.popleft() for _ in range(len(self._queue))]
        rest = np.concatenate([self._rest, *waiting])
        if self._starved and len(rest) < count + self._slack and not self._closing:
            out[:], self._rest = 0, rest
            return
        self._starved = len(rest) < count
        self._least, self._played = min(self._least, len(rest) - count), self._played + count
        if self._played > REVIEW_S * self._rate_hz:
            if self._least > 2 * self._slack:
                rest = _shortened(rest, self._least - self._slack)
            self._least, self._played = len(rest), 0
        out[: len(rest)], out[len(rest) :] = rest[:count, None], 0
        self._rest = rest[count:]


def _shortened(sound: Real, skip: int) -> Real:
    """Without its first `skip` samples, by a cross-fade."""
    rest = sound[skip:].copy()
    fade = np.linspace(1, 0, min(len(rest), 64), dtype=np.float32)
    rest[: len(fade)] += fade * (sound[: len(fade)] - rest[: len(fade)])
    return rest


@contextmanager
def _without_chatter() -> Iterator[None]:
    """ALSA and JACK write to standard error about every device that they probe."""
    with suppress(OSError):  # ALSA would also go on to write of every underrun
        ctypes.CDLL("libasound.so.2").snd_lib_error_set_handler(_IGNORE)
    kept, null = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, 2)
    try:
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(null)
