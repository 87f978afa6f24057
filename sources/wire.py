"""Samples as ZMQ messages, in doatrack's own format. docs/protocols.md lays it out."""

import math
import struct

import msgspec
import numpy as np

from doatrack.sources.files.pcm import Encoding
from doatrack.sources.files.recording import MAX_CHANNELS
from doatrack.tracker.streams import Block, StreamInfo
from doatrack.tracker.types import Samples

MAGIC, VERSION = b"DOAS", 1
MAX_MESSAGE_BYTES = 64 << 20
MAX_RATE_HZ = 1e10
TOLERANCE = 1e-4
"""Radios report the rate and carrier that they reached, not quite those that were asked for."""

_HEADER = struct.Struct("<4sBBHIIQdd")
_FLOAT32, _COMPLEX64 = 3, 4
_FLOATS = {_FLOAT32: np.dtype("<f4"), _COMPLEX64: np.dtype("<c8")}
_ENCODINGS = {
    1: Encoding("i", 2),
    2: Encoding("i", 4),
    _FLOAT32: Encoding("f", 4),
    _COMPLEX64: Encoding("f", 4, iq=True),
    5: Encoding("i", 2, iq=True),
}


class MalformedError(Exception):
    """Its text continues "a message that ..."."""


class Message(msgspec.Struct, frozen=True):
    """Samples, and what came with them. None stands for "not said"."""

    samples: Samples
    start: int | None
    rate_hz: float | None
    carrier_hz: float | None
    stream: int = 0
    """Changes when the publisher starts anew."""
    gaps: tuple[tuple[int, int], ...] = ()
    """Losses that `start` does not count: the row after each, and how many samples it was."""


def encode(block: Block, info: StreamInfo, stream: int) -> bytes:
    count, channels = block.samples.shape
    kind = _COMPLEX64 if info.iq else _FLOAT32
    place = (count, stream, block.start)
    header = _HEADER.pack(
        MAGIC, VERSION, kind, channels, *place, info.rate_hz, info.carrier_hz or 0
    )
    return header + block.samples.astype(_FLOATS[kind], copy=False).tobytes()


def decode(data: memoryview) -> Message:
    if len(data) <= len(MAGIC) or data[: len(MAGIC)] != MAGIC:
        raise MalformedError("is not in doatrack's format (GNU Radio's needs --format gnuradio)")
    if data[len(MAGIC)] != VERSION:
        raise MalformedError(f"has version {data[len(MAGIC)]}, where {VERSION} is known")
    if len(data) < _HEADER.size:
        raise MalformedError("ends within its header")
    _, _, kind, channels, count, stream, start, rate_hz, carrier_hz = _HEADER.unpack_from(data)
    if kind not in _ENCODINGS:
        raise MalformedError(f"has the unknown sample type {kind}")
    encoding, payload = _ENCODINGS[kind], data[_HEADER.size :]
    if not (1 <= channels <= MAX_CHANNELS and count):
        raise MalformedError(f"has {count} samples of {channels} channels")
    if len(payload) != (size := count * encoding.row_bytes(channels)):
        raise MalformedError(f"has {len(payload)} bytes of samples, where its header says {size}")
    if not (1 <= rate_hz <= MAX_RATE_HZ and 0 <= carrier_hz < math.inf):
        raise MalformedError(f"has a rate of {rate_hz:g} Hz and a carrier of {carrier_hz:g} Hz")
    if kind in _FLOATS:
        samples: Samples = np.ndarray((count, channels), _FLOATS[kind], payload)
    else:
        samples = encoding.decode(np.frombuffer(payload, np.uint8), channels)
    carrier_hz = carrier_hz if encoding.iq and carrier_hz else None
    return Message(samples, start, rate_hz, carrier_hz, stream)
