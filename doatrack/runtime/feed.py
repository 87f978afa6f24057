"""Drains a live source on a thread of its own, so that it never waits for the tracker."""

import logging
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from doatrack.tracker.ring import Ring
from doatrack.tracker.streams import Block, Source

log = logging.getLogger(__name__)

RING_S = 2.0
"""Longer rides out a longer stall of the machine; shorter bounds the delay of a slow tracker."""
RING_BYTES = 128 << 20
SILENCE_S = 2.0
"""How overdue a block may be before the user is told."""
POLL_S = 0.1
GIVE_WAY_S = 0.001
REPORT_S = 60.0
"""Between two warnings that the tracker is too slow."""

RUNNING, WAITING = "running", "waiting for samples"


class Feed:
    """`state` says whether samples arrive, and `start_unix_s` when sample 0 did.

    The latter is worked back from the latest block, so it takes up the drift of the source's clock.
    """

    def __init__(self, name: str, source: Source) -> None:
        self._name, self._source, self._info = name, source, source.info
        self._dtype = np.dtype(np.complex64 if self._info.iq else np.float32)
        self._most = RING_BYTES // (self._dtype.itemsize * self._info.channels)
        self._ring = self._new_ring(math.ceil(RING_S * self._info.rate_hz))
        self._carriers = deque([(0, self._info.carrier_hz)])
        """Each that the ring may hold, and its first sample."""
        self._lock = threading.Lock()
        self._bell: queue.SimpleQueue[None] = queue.SimpleQueue()
        """It wakes the tracking thread sooner than a Condition would."""
        self._ended = False
        self._error: Exception | None = None
        self._arrived_at, self._block_s = time.monotonic(), 0.0
        self._reported, self._reported_at = 0, -math.inf
        self.state = RUNNING
        self.start_unix_s = time.time()

    def blocks(self, on_idle: Callable[[], None], step: int) -> Iterator[Block]:
        """Yield what has arrived, as soon as it reaches a multiple of `step`, or after POLL_S.

        While nothing arrives, `on_idle` is called instead.
        """
        self._arrived_at = time.monotonic()
        threading.Thread(target=self._drain, args=(step,), name=self._name, daemon=True).start()
        while True:
            self._wait()
            with self._lock:
                block = self._read() if len(self._ring) else None
                if block is None and self._ended:
                    break
            self._report()
            if block is None:
                on_idle()
            else:
                yield block
        if self._error:
            raise self._error

    def give_way(self) -> None:
        """Leave the core for a moment, unless samples wait.

        The threads that carry a frame on are often woken on this core, and would wait behind
        whatever it does next.
        """
        if not len(self._ring):
            time.sleep(GIVE_WAY_S)

    def _wait(self) -> None:
        try:
            self._bell.get(block=not (len(self._ring) or self._ended), timeout=POLL_S)
        except queue.Empty:
            return

    def _read(self) -> Block:
        block = self._ring.read()
        while len(self._carriers) > 1 and self._carriers[1][0] <= block.start:
            self._carriers.popleft()
        return Block(block.samples, block.start, self._carriers[0][1])

    def _drain(self, step: int) -> None:
        try:
            for block in self._source.blocks():
                count = len(block.samples)
                with self._lock:
                    if min(2 * count, self._most) > self._ring.capacity:
                        self._enlarge(4 * count)
                    self._ring.write(block)
                    if block.carrier_hz not in (None, self._carriers[-1][1]):
                        self._carriers.append((block.start, block.carrier_hz))
                    self._arrived_at, self._block_s = time.monotonic(), count / self._info.rate_hz
                    self.start_unix_s = time.time() - (block.start + count) / self._info.rate_hz
                    half_full = 2 * len(self._ring) > self._ring.capacity
                if (block.start % step + count >= step or half_full) and self._bell.empty():
                    self._bell.put(None)
        except Exception as error:  # raised again on the tracking thread
            self._error = error
        finally:
            self._ended = True
            self._bell.put(None)

    def _new_ring(self, capacity: int) -> Ring:
        return Ring(min(capacity, self._most), self._info.channels, self._dtype)

    def _enlarge(self, capacity: int) -> None:
        """A source that sends seconds at a time needs more room, however fast the tracker is."""
        ring = self._new_ring(capacity)
        while len(self._ring):
            ring.write(self._ring.read())
        ring.overwritten, self._ring = self._ring.overwritten, ring

    def _report(self) -> None:
        now = time.monotonic()
        state = WAITING if now - self._arrived_at > SILENCE_S + self._block_s else RUNNING
        if state != self.state:
            self.state = state
            if state == WAITING:
                log.warning(f"no samples arrive from {self._name}; waiting for it.")
            else:
                log.info(f"samples arrive from {self._name} again.")
        if self._ring.overwritten > self._reported and now - self._reported_at > REPORT_S:
            self._reported, self._reported_at = self._ring.overwritten, now
            log.warning(
                f"cannot keep up with {self._name}: {self._reported} samples dropped so far. "
                "A narrower --band or a longer --interval costs less."
            )
