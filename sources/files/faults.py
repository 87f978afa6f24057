"""Warnings about samples that can be read but mislead: clipped ones, NaN and infinity."""

import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.cu8 import Cu8Block, stored
from doatrack.tracker.streams import Block, StreamInfo
from doatrack.tracker.types import Samples

log = logging.getLogger(__name__)

RAIL = 127 / 128
"""The largest 8-bit value: the lowest at which any integer format clips."""
CLIPPED_SAMPLES = 8
"""Fewer at a channel's very peak in one block are the work of normalising, not of clipping."""
PILE_UP = 4
"""A clipped peak is this much commoner than the next value; a tone's is at most 2.4 times."""
FINE_STEPS = 32
"""A signal with fewer steps than this from trough to peak is too coarse to show a pile-up."""
STRETCH = 1 << 13


class Faults:
    """Warns once of each kind of fault in the channels that are `used`, by default all."""

    def __init__(self, name: str, info: StreamInfo, used: Sequence[int] | None) -> None:
        self._name, self._info = name, info
        self._used = set(used or range(info.channels))
        self._said_clipped = self._said_invalid = False

    def inspect(self, block: Block) -> None:
        if self._said_clipped and self._said_invalid:
            return
        if isinstance(block, Cu8Block) and (self._said_clipped or not _may_clip(stored(block))):
            return
        values = np.ascontiguousarray(block.samples).view(np.float32)
        high, low = values.max(), values.min()
        if not (np.isfinite(high) and np.isfinite(low)):
            invalid = ~np.isfinite(values)
            columns = [] if self._said_invalid else self._columns(invalid, 1)
            if columns:
                self._said_invalid = True
                log.warning(
                    f"{self._name} has NaN or infinite samples "
                    f"{self._place(invalid, columns, block.start)}. "
                    "They are skipped, and counted in lost_samples."
                )
            values = np.where(invalid, np.float32(0), values)
            high, low = values.max(), values.min()
        if self._said_clipped or high == low:
            return
        extreme = (values == high) | (values == low)
        if np.count_nonzero(extreme) < CLIPPED_SAMPLES:
            return
        columns = [
            column
            for column in self._columns(extreme, CLIPPED_SAMPLES)
            if _clips(values[:, column]) or _clips(-values[:, column])
        ]
        if columns:
            self._said_clipped = True
            log.warning(
                f"{self._name} is clipped {self._place(extreme, columns, block.start)}. "
                "Directions may be off there; record with less gain."
            )

    def _columns(self, marked: NDArray[np.bool], least: int) -> list[int]:
        """The used columns with `least` marks or more. In IQ, a channel has two columns."""
        counts = np.bincount(np.flatnonzero(marked) % marked.shape[1])
        return [
            c for c in np.flatnonzero(counts >= least).tolist() if self._channel(c) in self._used
        ]

    def _channel(self, column: int) -> int:
        return column // 2 if self._info.iq else column

    def _place(self, marked: NDArray[np.bool], columns: list[int], start: int) -> str:
        channels = sorted({self._channel(column) for column in columns})
        first_s = (start + int(marked[:, columns].any(axis=1).argmax())) / self._info.rate_hz
        plural = "s" if len(channels) > 1 else ""
        return f"on channel{plural} {', '.join(map(str, channels))}, first at {first_s:.2f} s"


def _may_clip(samples: Samples) -> bool:
    """Whether a column has enough bytes at the extremes. Only stretches that reach one are read."""
    values, counts = samples.ravel().view(np.uint8), Counter[int]()
    starts = np.arange(0, len(values), STRETCH)
    for extreme in np.maximum, np.minimum:
        each = extreme.reduceat(values, starts)
        end = extreme.reduce(each)
        for start in starts[each == end].tolist():
            (places,) = (values[start : start + STRETCH] == end).nonzero()
            counts.update((start + place) % (2 * samples.shape[1]) for place in places.tolist())
            if max(counts.values()) >= CLIPPED_SAMPLES:
                return True
    return False


def _clips(signal: Samples) -> bool:
    """Whether many samples sit at the peak: at full scale, or piled up at any other level.

    The latter is a converter with fewer bits than its file, or a recording that was scaled later.
    """
    peak = float(signal.max())
    below = signal[signal < peak]
    at_peak = len(signal) - len(below)
    if at_peak < CLIPPED_SAMPLES or not len(below) or peak == 0:
        return False
    if RAIL <= peak <= 1:
        return True
    second = float(below.max())
    is_fine = (peak - second) * FINE_STEPS < peak - float(below.min())
    return is_fine and at_peak > PILE_UP * int(np.count_nonzero(below == second))
