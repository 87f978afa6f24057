"""The process that holds an audio device. It runs as a script, and imports nothing of ours.

PortAudio cannot close a device that froze, sees new devices only when it starts, and may abort.
In a process of its own none of that reaches the tracker, nor can the tracker delay its callback.

The one argument is a JSON request. The answer is one line of JSON. After a byte on standard input,
blocks follow, each a BLOCK header and float32 samples, until the device stops or freezes.
"""

import json
import os
import queue
import re
import signal
import struct
import sys
import threading
import time
from typing import Any, NamedTuple

BLOCK = struct.Struct("=QI")
"""Samples lost before the block, and samples in it."""
BLOCK_S = 0.01
"""The longest that a sample waits for its block to fill."""
BUFFER_S = 0.1
"""How late the callback may be before the device overflows."""
OPEN_S = 10.0
FROZEN_S = 2.0
BACKLOG = 200
"""Blocks kept while the tracker's process is not reading."""
ANY_CHANNELS = 32
"""Sound servers and ALSA's plug-ins claim at least this many inputs, whatever is behind them."""


class RefusedError(Exception):
    """One line for the user."""


class Device(NamedTuple):
    number: int
    name: str
    host: str
    channels: int
    rate_hz: float
    default: bool


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager sends it to us both
    request, output = json.loads(sys.argv[1]), sys.stdout.buffer
    answers: queue.Queue[dict[str, Any]] = queue.Queue()
    blocks, go = Blocks(), threading.Event()
    # Any call into PortAudio may hang, so this thread makes none.
    threading.Thread(target=_serve, args=(request, answers, blocks, go), daemon=True).start()
    try:
        answer = answers.get(timeout=OPEN_S)
    except queue.Empty:
        answer = {
            "error": f"the audio system gave no answer in {OPEN_S:g} s. Is its server frozen?"
        }
    output.write(json.dumps(answer).encode() + b"\n")
    output.flush()
    if "rate_hz" not in answer or not os.read(0, 1):
        return
    go.set()
    patience_s = OPEN_S
    while block := blocks.queue.get(timeout=patience_s):
        output.write(block)
        output.flush()
        patience_s = FROZEN_S


class Blocks:
    """PortAudio's callbacks. They run on its thread, where they only copy and count."""

    def __init__(self) -> None:
        self.queue: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.rate_hz = 0.0
        self._lost = 0
        self._due_s: float | None = None

    def arrived(self, data: Any, count: int, times: Any, status: Any) -> None:
        taken_s = times.inputBufferAdcTime or time.monotonic()
        if status.input_overflow and self._due_s is not None:
            # The flag does not say how much is missing, and the hole may be inside this block.
            self._lost += max(0, round((taken_s - self._due_s) * self.rate_hz))
        self._due_s = taken_s + count / self.rate_hz
        if status.input_overflow or self.queue.qsize() >= BACKLOG:
            self._lost += count
        else:
            self.queue.put(BLOCK.pack(self._lost, count) + bytes(data))
            self._lost = 0

    def finished(self) -> None:
        self.queue.put(b"")


def _serve(
    request: dict[str, Any],
    answers: queue.Queue[dict[str, Any]],
    blocks: Blocks,
    go: threading.Event,
) -> None:
    try:
        devices = _devices()
        if not request:
            answers.put({"devices": devices})
            return
        device = choose(devices, request["query"])
        channels = channel_count(device, request["channels"], request["fewest"], request["user"])
        blocks.rate_hz = request["rate_hz"] or device.rate_hz
        stream = _open(device, channels, blocks)
    except RefusedError as error:
        answers.put({"error": str(error)})
        return
    answers.put({"name": device.name, "channels": channels, "rate_hz": blocks.rate_hz})
    go.wait()
    stream.start()
    threading.Event().wait()  # keeps the stream alive


def _devices() -> list[Device]:
    try:
        import sounddevice
    except OSError:
        raise RefusedError(
            "audio input needs PortAudio, which is not installed. Install libportaudio2 on Debian "
            "and Ubuntu, or portaudio on Fedora, Arch and Homebrew."
        ) from None
    except Exception as error:  # PortAudioError, whose class went with the failed import
        raise RefusedError(f"PortAudio cannot start: {error}.") from None
    hosts, default = sounddevice.query_hostapis(), sounddevice.default.device[0]
    return [
        Device(
            number=found["index"],
            name=found["name"],
            host=hosts[found["hostapi"]]["name"],
            channels=found["max_input_channels"],
            rate_hz=found["default_samplerate"],
            default=found["index"] == default,
        )
        for found in sounddevice.query_devices()
        if found["max_input_channels"]
    ]


def choose(devices: list[Device], query: str) -> Device:
    """The default device, or the one with this number, this name, or all of these words."""
    words = query.casefold().split()
    if not words:
        found = [d for d in devices if d.default]
    elif re.fullmatch("[0-9]{1,4}", query):
        found = [d for d in devices if d.number == int(query)]
    else:
        found = [d for d in devices if all(w in f"{d.name} {d.host}".casefold() for w in words)]
        found = [d for d in found if d.name.casefold() == query.casefold()] or found
    if len(found) == 1:
        return found[0]
    names = "; ".join(f"{d.number}: {d.name} ({d.host})" for d in found or devices)
    if found:
        raise RefusedError(f"{query!r} matches several audio inputs; name one of {names}.")
    wanted = f"no audio input matches {query!r}" if words else "there is no default audio input"
    raise RefusedError(f"{wanted}. " + (f"The inputs are {names}." if names else "There are none."))


def channel_count(device: Device, stated: int | None, fewest: int | None, user: str) -> int:
    """A real device is opened whole, so that a recording has it all and no driver mixes it."""
    needed = stated or fewest
    if needed and needed > device.channels:
        raise RefusedError(
            f"{user} needs {needed} channels, but {device.name} has {device.channels}. Choose "
            "another input, or install the firmware that gives the raw channels."
        )
    if stated or device.channels < ANY_CHANNELS:
        return stated or device.channels
    if fewest is None:
        raise RefusedError(
            f"{device.name} offers up to {device.channels} channels. "
            "Say how many are real, with --input-channels or --array."
        )
    return fewest


def _open(device: Device, channels: int, blocks: Blocks) -> Any:
    import sounddevice

    try:
        return sounddevice.RawInputStream(
            device=device.number,
            channels=channels,
            samplerate=blocks.rate_hz,
            dtype="float32",
            blocksize=min(max(1, round(BLOCK_S * blocks.rate_hz)), 1 << 16),
            latency=BUFFER_S,
            callback=blocks.arrived,
            finished_callback=blocks.finished,
        )
    except sounddevice.PortAudioError as error:
        raise RefusedError(
            f"cannot open {channels} channels of {device.name} at {blocks.rate_hz:g} Hz: "
            f"{error.args[0].rpartition(': ')[2]}. Another program may hold it, or it may need "
            "another --rate."
        ) from None


if __name__ == "__main__":
    try:
        main()
    finally:
        os._exit(0)  # PortAudio's clean-up is what hangs
