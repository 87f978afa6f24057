"""Blocks of any size in, whole intervals out, so that no later stage sees how a stream was cut."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from doatrack.tracker.cu8 import CU8, is_cu8, widened
from doatrack.tracker.errors import InputError
from doatrack.tracker.types import Samples

GAP_FRAMES = 1200
"""A gap yields this many intervals, or what flushes the later stages. Over the rest time jumps,
so that no index can stall a run."""
LARGEST_SAMPLE = 1e12
"""Anything larger is damage, and its square would overflow single precision."""


class Framer:
    """`position` counts the samples so far, and `lost` those that never came or were damaged.

    An interval is (`interval`, L), with a row of NaN for each lost sample, and is overwritten by
    the next. Once a gap has lasted `memory` intervals, and so has flushed the later stages, None
    stands for each further one: a tracker that has fallen behind could otherwise never catch up.
    An interval that came as `CU8` alone stays so.
    """

    def __init__(self, interval: int, sensors: int, dtype: DTypeLike, memory: int) -> None:
        self._buffer = np.empty((interval, sensors), dtype)
        self._bytes, self._memory = np.empty(self._buffer.shape, CU8), memory
        self._in_bytes = 0
        """The first so many rows of this interval are in `_bytes`, and not in `_buffer`."""
        self.position = self.lost = self._empty = self._damaged = 0

    def intervals(self, block: Samples, start: int | None) -> Iterator[Samples | None]:
        if start is not None and start != self.position:
            yield from self._skip(start - self.position)
        yield from self._append(block)

    def unfinished(self) -> tuple[Samples, int]:
        """What the next interval holds so far, unless it follows a gap; and how much it lacks."""
        filled = self.position % len(self._buffer)
        return self._buffer[: filled * (not self._empty)], len(self._buffer) - filled

    def discard(self) -> None:
        """Lose what the unfinished interval holds."""
        self._buffer.fill(np.nan)
        self._damaged, self._in_bytes = self.position % len(self._buffer), 0

    def _append(self, block: Samples) -> Iterator[Samples | None]:
        interval = len(self._buffer)
        while len(block):
            filled = self.position % interval
            part, block = block[: interval - filled], block[interval - filled :]
            self._keep(part, filled)
            self.position += len(part)
            if filled + len(part) == interval:
                yield self._complete(self._damaged)

    def _keep(self, part: Samples, filled: int) -> None:
        rows = slice(filled, filled + len(part))
        if is_cu8(part) and filled == self._in_bytes:
            self._bytes.view(np.uint16)[rows], self._in_bytes = part.view(np.uint16), rows.stop
            return
        if self._in_bytes:
            self._buffer[:filled], self._in_bytes = widened(self._bytes[:filled]), 0
        if part.dtype != self._buffer.dtype:
            with np.errstate(over="ignore", invalid="ignore"):
                part = widened(part).astype(self._buffer.dtype, copy=False)
        self._buffer[rows] = part
        self._damaged += mark_lost(self._buffer[rows])

    def _skip(self, count: int) -> Iterator[Samples | None]:
        if count < 0:
            raise InputError(f"a block starts {-count} samples before the end of the last one.")
        interval = len(self._buffer)
        jump = max(0, count // interval - max(GAP_FRAMES, self._memory + 4)) * interval
        # Two empty frames follow a jump, so that tracks have ended before the samples resume.
        after = 2 * interval if jump else 0
        yield from self._lose(count - jump - after)
        self.position += jump
        self.lost += jump
        yield from self._lose(after)

    def _lose(self, count: int) -> Iterator[Samples | None]:
        end, (interval, sensors) = self.position + count, self._buffer.shape
        while size := min(end - self.position, interval - self.position % interval):
            if size == interval and self._empty > self._memory:
                self.position += size
                yield self._complete(size)
            else:
                yield from self._append(np.broadcast_to(np.nan, (size, sensors)))

    def _complete(self, lost: int) -> Samples | None:
        samples = self._bytes if self._in_bytes else self._buffer
        self.lost, self._damaged, self._in_bytes = self.lost + lost, 0, 0
        self._empty = self._empty + 1 if lost == len(self._buffer) else 0
        return None if self._empty > self._memory else samples


def mark_lost(samples: Samples) -> int:
    """Turn each row with a damaged value into NaN, and count those rows."""
    values = samples.view(np.float32)
    if np.vdot(values, values) < LARGEST_SAMPLE**2 / 2:  # one pass, and false for NaN
        return 0
    lost = ~(np.abs(values) < LARGEST_SAMPLE).all(axis=1)
    samples[lost] = np.nan
    return int(lost.sum())
