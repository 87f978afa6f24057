"""Warnings about samples that can be read but mislead: clipped ones, NaN and infinity."""

import logging
from collections.abc import Sequence

import numpy as np

from doatrack.tracker.types import Block, Samples, StreamInfo

log = logging.getLogger(__name__)

RAIL = 127 / 128
"""The largest 8-bit value: the lowest at which any integer format clips."""
CLIPPED_SAMPLES = 8
"""Fewer at a channel's very peak in one block are the work of normalising, not of clipping."""


class Faults:
    """Warns once of each kind of fault in the channels that are `used`, by default all."""

    def __init__(self, name: str, info: StreamInfo, used: Sequence[int] | None) -> None:
        self._name, self._rate_hz = name, info.rate_hz
        self._used = np.isin(np.arange(info.channels), used or range(info.channels))
        self._said_clipped = self._said_invalid = False

    def inspect(self, block: Block) -> None:
        if self._said_clipped and self._said_invalid:
            return
        values = np.ascontiguousarray(block.samples).view(np.float32)
        peak = np.maximum(values.max(), -values.min())
        values = values.reshape(len(values), len(self._used), -1)
        if not np.isfinite(peak):
            invalid = ~np.isfinite(values)
            if not self._said_invalid and (place := self._place(invalid, block.start, 1)):
                self._said_invalid = True
                log.warning(
                    f"{self._name} has NaN or infinite samples {place}. "
                    "They are skipped, and counted in lost_samples."
                )
            values = np.where(invalid, np.float32(0), values)
            peak = np.abs(values).max()
        # Floating-point samples may pass full scale, and then nothing has clipped them there.
        if RAIL <= peak <= 1 and not self._said_clipped:
            self._check_clipping(values, block.start)

    def _check_clipping(self, values: Samples, start: int) -> None:
        high, low = max(values.max(), RAIL), min(values.min(), -RAIL)
        if place := self._place((values == high) | (values == low), start, CLIPPED_SAMPLES):
            self._said_clipped = True
            log.warning(
                f"{self._name} is clipped {place}. Directions may be off there; "
                "record with less gain."
            )

    def _place(self, marked: Samples, start: int, least: int) -> str | None:
        """Names the used channels that have `least` marks or more, and the time of the first."""
        if np.count_nonzero(marked) < least:
            return None
        marked = marked.any(axis=2)
        channels = np.flatnonzero(self._used & (marked.sum(axis=0) >= least))
        if not len(channels):
            return None
        first_s = (start + marked[:, channels].any(axis=1).argmax()) / self._rate_hz
        plural = "s" if len(channels) > 1 else ""
        return f"on channel{plural} {', '.join(map(str, channels))}, first at {first_s:.2f} s"
