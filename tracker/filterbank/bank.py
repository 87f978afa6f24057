"""The plan of the channeliser's transform for its kernel, and the snapshots that come of it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker import cu8
from doatrack.tracker.jit.lanes import from_phasors, to_lanes, zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS, WIDTH
from doatrack.tracker.kernels import channeliser
from doatrack.tracker.stages import Snapshots
from doatrack.tracker.types import Complex, Real, Samples

SMALLEST = WIDTH * WIDTH


class BandSpectra(Snapshots):
    """The channeliser's snapshots, as their ‖x‖², `power` (frames, bins), and their packed Σ x xᴴ,
    `sums`. A frame that is not `usable` is zero in both. `frames` gives x itself."""

    power: Real
    usable: NDArray[np.bool_]
    sums: Real
    _frames: Callable[[], Real]

    def __init__(
        self,
        power: Real,
        usable: NDArray[np.bool_],
        sums: Real,
        time_s: float,
        frames: Callable[[], Real],
    ) -> None:
        vars(self).update(power=power, usable=usable, sums=sums, time_s=time_s, _frames=frames)

    @cached_property
    def values(self) -> Complex:
        by_block = self._x[: len(self.usable)].transpose(2, 0, 1, 3, 4)[: len(self.sums)]
        values = from_phasors(by_block, self.power.shape[1]).transpose(1, 2, 0).copy()
        values[~self.usable] = np.nan
        return values

    def sums_of(self, bins: Samples, first: int, end: int) -> Real:
        """`sums` of the frames from `first` to `end`. Only the blocks of these bins are filled."""
        sums, (blocks,) = zeros(PHASORS, *self.sums.shape[:2]), np.bincount(bins // WIDTH).nonzero()
        unused = np.empty((len(self._x), len(sums), WIDTH), np.float32)
        channeliser.add_products(self._x, first, end, blocks, unused, sums)
        return sums

    @cached_property
    def _x(self) -> Real:
        return self._frames()


def bank_for(size: int, hop: int, sensors: int, gains: Complex | None) -> channeliser.Bank:
    """For every bin under a Hann window, lowest first, each times its `gains` (bins, L)."""
    rows = size // WIDTH
    window, turned = zeros(LANES, sensors, rows // 2), zeros(PHASORS, 0, rows)
    halves = np.repeat(np.hanning(size + 1)[: size // 2] / size, sensors)
    window[:] = halves.reshape(-1, sensors, WIDTH).swapaxes(0, 1)
    if gains is not None:
        (turned := zeros(PHASORS, sensors, rows))[:] = to_lanes(gains).swapaxes(0, 1)
    # Half a turn for each column puts the lowest frequency first.
    turns = np.outer(np.arange(rows) / size + 0.5, np.arange(WIDTH))
    return channeliser.Bank(
        hop=hop,
        zero=cu8.ZERO,
        step=cu8.STEP,
        window=window,
        roots=np.exp(-2j * np.pi * np.arange(rows) / rows).astype(np.complex64),
        lowest=_frequencies(rows // WIDTH),
        twiddles=to_lanes(np.exp(-2j * np.pi * turns)),
        gains=turned,
        rows=zeros(PHASORS, rows),
        columns=zeros(PHASORS, sensors, rows + 1),
        turned=zeros(PHASORS, sensors * WIDTH),
        blocks=np.arange(rows),
    )


def _frequencies(size: int) -> Samples:
    """Of each row after the passes, of which the first has radix 2 unless all can have 4."""
    if size == 1:
        return np.zeros(1, int)
    radix = 4 if size.bit_length() % 2 else 2
    return np.ravel(np.arange(radix)[:, None] + radix * _frequencies(size // radix))
