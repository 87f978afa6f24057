"""Interleaved samples as bytes: their encodings, and their conversion to single precision."""

from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doatrack.sources.files.recording import block_rows
from doatrack.tracker.cu8 import CU8, Cu8Block, widened
from doatrack.tracker.errors import DoatrackError
from doatrack.tracker.streams import Block
from doatrack.tracker.types import Samples


@dataclass(frozen=True)
class Encoding:
    """How one number is stored. `kind` is NumPy's i, u or f; in IQ, two numbers make a sample."""

    kind: str
    size: int
    order: str = "<"
    iq: bool = False

    def row_bytes(self, channels: int) -> int:
        return self.size * (1 + self.iq) * channels

    @property
    def is_cu8(self) -> bool:
        return self.iq and self.kind == "u" and self.size == 1

    def decode(self, data: NDArray[np.uint8], channels: int) -> Samples:
        """Whole rows of bytes to (n, channels), with integers scaled to [-1, 1]."""
        if self.is_cu8:
            return widened(data.view(CU8).reshape(-1, channels))
        if self.size == 3:
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            for byte in range(3):
                wide[:, byte + (self.order == "<")] = data[byte::3]
            values = single(wide.ravel().view(f"{self.order}i4"))
        else:
            values = single(data.view(f"{self.order}{self.kind}{self.size}"))
        return (values.view(np.complex64) if self.iq else values).reshape(-1, channels)


def single(values: NDArray[Any]) -> Samples:
    """Any numbers as float32 or complex64 in C order, with integers scaled to [-1, 1]."""
    kind, size = values.dtype.kind, values.dtype.itemsize
    with np.errstate(over="ignore", invalid="ignore"):
        result = np.ascontiguousarray(values, np.complex64 if kind == "c" else np.float32)
    # No converter has 64 bits: that type only means that a program took its default integer.
    if kind in "iu" and size < 8:
        result *= np.float32(2.0 ** (1 - 8 * size))
        if kind == "u":
            result -= np.float32(1)
    return result


@dataclass(frozen=True)
class Span:
    """Consecutive rows that lie at byte `offset` of a file and at sample `start` of the stream."""

    offset: int
    rows: int
    start: int = 0


def read_bytes(file: BufferedIOBase, offset: int, count: int) -> NDArray[np.uint8]:
    """Reads rather than maps, since mapped pages would count as the process's memory."""
    data = np.empty(count, np.uint8)
    file.seek(offset)
    if file.readinto(data.data) != count:
        raise DoatrackError(f"{getattr(file, 'name', 'a file')} became shorter while it was read.")
    return data


def read_span(
    file: BufferedIOBase, span: Span, encoding: Encoding, channels: int
) -> Iterator[Block]:
    row_bytes, step = encoding.row_bytes(channels), block_rows(channels * (1 + encoding.iq))
    step *= 4 if encoding.is_cu8 else 1
    for row in range(0, span.rows, step):
        count = min(step, span.rows - row)
        data = read_bytes(file, span.offset + row * row_bytes, count * row_bytes)
        if encoding.is_cu8:
            yield Cu8Block(data.view(CU8).reshape(-1, channels), span.start + row)
        else:
            yield Block(encoding.decode(data, channels), span.start + row)
