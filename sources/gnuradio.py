"""The messages of GNU Radio's ZMQ stream sinks: bare items, after a header if tags are passed."""

import math
import struct

import numpy as np

from doatrack.sources.files.pcm import Encoding
from doatrack.sources.wire import MAGIC, MAX_RATE_HZ, MalformedError, Message

MAX_PMTS = 1 << 16
"""In one message's tags. A real one has a handful, and walking millions would stall the input."""

_TAG_MAGIC = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3xQQ")

# A PMT is a type byte and what that calls for, big-endian.
_SYMBOL, _DOUBLE, _UNIFORM_VECTOR = 0x02, 0x04, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, _DOUBLE: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class Decoder:
    """Remembers the tags `rx_rate` and `rx_freq`, which a radio sends only when it is tuned."""

    def __init__(self, encoding: Encoding, channels: int) -> None:
        self._encoding, self._channels = encoding, channels
        self._rate_hz: float | None = None
        self._carrier_hz: float | None = None

    def __call__(self, data: memoryview) -> Message:
        if data[: len(MAGIC)] == MAGIC:
            raise MalformedError("is in doatrack's own format (leave out --format gnuradio)")
        start, numbers, payload = _split(data)
        item_bytes = self._encoding.row_bytes(self._channels)
        if not payload or len(payload) % item_bytes:
            raise MalformedError(
                f"has {len(payload)} bytes of samples, where one sample of {self._channels} "
                f"channels takes {item_bytes} (see --dtype and --input-channels)"
            )
        if 1 <= numbers.get(b"rx_rate", 0) <= MAX_RATE_HZ:
            self._rate_hz = numbers[b"rx_rate"]
        if 0 < numbers.get(b"rx_freq", 0) < math.inf and self._encoding.iq:
            self._carrier_hz = numbers[b"rx_freq"]
        samples = self._encoding.decode(np.frombuffer(payload, np.uint8), self._channels)
        return Message(samples, start, self._rate_hz, self._carrier_hz)


def _split(data: memoryview) -> tuple[int | None, dict[bytes, float], memoryview]:
    """The first item's index, the tags whose value is a double, and the items."""
    if data[: len(_TAG_MAGIC)] != _TAG_MAGIC:
        return None, {}, data
    reader = _Reader(data)
    start, tags = _HEADER.unpack(reader.take(_HEADER.size))
    if tags > MAX_PMTS:  # samples that happen to begin like a header
        return None, {}, data
    numbers = {}
    for _ in range(tags):
        reader.take(8)  # the item that the tag is on
        key, value, _source = reader.pmt(), reader.pmt(), reader.pmt()
        if key[0] == _SYMBOL and value[0] == _DOUBLE:
            numbers[bytes(key[3:])] = struct.unpack(">d", value[1:])[0]
    return start, numbers, data[reader.position :]


class _Reader:
    def __init__(self, data: memoryview) -> None:
        self._data, self.position, self._budget = data, 0, MAX_PMTS

    def take(self, count: int) -> memoryview:
        self.position += count
        if self.position > len(self._data):
            raise MalformedError("ends within its tags")
        return self._data[self.position - count : self.position]

    def pmt(self) -> memoryview:
        """The next PMT's bytes. Those nested in it are counted as owed, so nothing recurses."""
        first, owed = self.position, 1
        while owed:
            owed += self._step() - 1
            self._budget -= 1
            if owed > self._budget:
                raise MalformedError(f"has tags of more than {MAX_PMTS} values")
        return self._data[first : self.position]

    def _step(self) -> int:
        """Move past one PMT's own bytes, and return how many others it holds."""
        kind = self._number(1)
        if kind in _PAIRS:
            return 2
        if kind in _SEQUENCES:
            return self._number(4)
        if kind in _FIXED_BYTES:
            self.take(_FIXED_BYTES[kind])
        elif kind == _SYMBOL:
            self.take(self._number(2))
        elif kind == _UNIFORM_VECTOR and (element := self._number(1)) < len(_ELEMENT_BYTES):
            count, padding = self._number(4), self._number(1)
            self.take(padding + count * _ELEMENT_BYTES[element])
        else:
            raise MalformedError(f"has a tag of the unknown type {kind:#04x}")
        return 0

    def _number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "big")
