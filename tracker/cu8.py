"""IQ as 8-bit receivers give it, which stays in bytes from a file to the channeliser.

Whatever else takes such samples has them `widened` first.
"""

from functools import cached_property

import numpy as np

from doatrack.tracker.streams import Block
from doatrack.tracker.types import Samples

CU8 = np.dtype([("i", np.uint8), ("q", np.uint8)])
ZERO, STEP = 127.5, 1 / 128


class Cu8Block(Block):
    """Its `samples` may be given as `CU8`, and are widened only if someone asks."""

    _stored: Samples

    def __init__(self, samples: Samples, start: int, carrier_hz: float | None = None) -> None:
        vars(self).update(_stored=samples, start=start, carrier_hz=carrier_hz)

    @cached_property
    def samples(self) -> Samples:
        return widened(self._stored)


def is_cu8(samples: Samples) -> bool:
    return bool(samples.dtype.kind == "V" and samples.dtype == CU8)


def widened(samples: Samples) -> Samples:
    if not is_cu8(samples):
        return samples
    values = np.ascontiguousarray(samples).view(np.uint8).astype(np.float32)
    values -= np.float32(ZERO)
    values *= np.float32(STEP)
    return values.view(np.complex64)


def stored(block: Block) -> Samples:
    """Its samples (n, channels), as `CU8` if it has them so."""
    return block._stored if isinstance(block, Cu8Block) else block.samples


def rows_of(block: Block, first: int, end: int) -> Block:
    kind = Cu8Block if isinstance(block, Cu8Block) else Block
    return kind(stored(block)[first:end], block.start + first)
