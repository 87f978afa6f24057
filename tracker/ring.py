"""The buffer between a source that cannot wait and the tracker. Its user does the locking."""

from collections import deque

import numpy as np
from numpy.typing import DTypeLike

from doatrack.tracker.streams import Block


class Ring:
    """Keeps the newest `capacity` samples, with their indices, in memory that is taken once.

    A block that is read is consecutive, so both a source's gaps and the samples that were
    overwritten show as jumps of `start`.
    """

    def __init__(self, capacity: int, channels: int, dtype: DTypeLike) -> None:
        self._rows = np.empty((capacity, channels), dtype)
        self._oldest = self._count = 0
        self._runs: deque[range] = deque()
        self.overwritten = 0

    def __len__(self) -> int:
        return self._count

    @property
    def capacity(self) -> int:
        return len(self._rows)

    def write(self, block: Block) -> None:
        samples, stop = block.samples[-self.capacity :], block.start + len(block.samples)
        if not len(samples):
            return
        excess = max(0, self._count + len(samples) - self.capacity)
        if excess:
            self._discard(excess)
        self.overwritten += excess + len(block.samples) - len(samples)
        first = (self._oldest + self._count) % self.capacity
        before_end = min(len(samples), self.capacity - first)
        self._rows[first : first + before_end] = samples[:before_end]
        if before_end < len(samples):
            self._rows[: len(samples) - before_end] = samples[before_end:]
        self._count += len(samples)
        start = stop - len(samples)
        if self._runs and self._runs[-1].stop == start:
            start = self._runs.pop().start
        self._runs.append(range(start, stop))

    def read(self) -> Block:
        """Remove the oldest samples, up to the next gap, and return a copy of them."""
        run = self._runs[0]
        samples = self._rows[self._oldest : self._oldest + len(run)]
        wrapped = len(run) - len(samples)
        samples = np.concatenate([samples, self._rows[:wrapped]]) if wrapped else samples.copy()
        self._discard(len(run))
        return Block(samples, run.start)

    def _discard(self, count: int) -> None:
        self._oldest = (self._oldest + count) % self.capacity
        self._count -= count
        while count:
            run = self._runs.popleft()
            if count < len(run):
                self._runs.appendleft(run[count:])
            count -= min(count, len(run))
