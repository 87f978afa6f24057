"""The plan of a windowed transform for its kernel, and the snapshots that come of it."""

import math
from functools import cached_property

import numpy as np

from doatrack.tracker.jit.lanes import blocks, from_phasors, padded, to_lanes, zeros
from doatrack.tracker.jit.layouts import PHASORS, SINGLE, WIDTH
from doatrack.tracker.kernels.fourier import Plan, Transform
from doatrack.tracker.stages import Blocks, Snapshots
from doatrack.tracker.types import Complex, Real


class Spectra(Snapshots):
    """Snapshots that were made in lanes. Their `values` are laid out only if someone asks."""

    _bins: int

    def __init__(
        self, made: Blocks, bins: int, time_s: float, whole: Snapshots | None = None
    ) -> None:
        vars(self).update(_blocks=made, _bins=bins, time_s=time_s, whole=whole)

    @cached_property
    def values(self) -> Complex:
        values = from_phasors(self._blocks.x, self._bins).transpose(1, 2, 0).copy()
        values[~self._blocks.usable] = np.nan
        return values


def transform_for(window: Real, hop: int, first: int, gains: Complex) -> Transform:
    """For the bins from `first` on, each times its `gains` (bins, L). It has no `pending` yet."""
    size = len(window)
    sides = [(n, size // n) for n in range(1, math.isqrt(size) + 1) if size % n == 0]
    height, width = min(sides + [side[::-1] for side in sides], key=_cost)
    # Turning the window brings the first bin to 0.
    turned = window * _roots(size)[first * np.arange(size) % size] / size
    return Transform(
        pending=zeros(SINGLE, 0, 0),
        filled=0,
        hop=hop,
        window=to_lanes(turned.reshape(height, width).T),
        twiddles=to_lanes(_roots(size)[np.outer(np.arange(width), np.arange(height))]),
        gains=to_lanes(gains),
        down=_plan(height),
        across=_plan(width),
        columns=zeros(PHASORS, 3, padded(max(height, width))),
        rows=zeros(PHASORS, blocks(height), padded(width)),
        spectrum=zeros(SINGLE, 2, padded(size) + WIDTH),
    )


def _cost(sides: tuple[int, int]) -> int:
    """Lanes that lie beyond a side are wasted."""
    return sum(blocks(a) * (b * sum(_radices(b)) + 2 * padded(b)) for a, b in (sides, sides[::-1]))


def _radices(size: int) -> list[int]:
    found: list[int] = []
    while size > 1:
        found.append(4 if size % 4 == 0 else next(n for n in range(2, size + 1) if size % n == 0))
        size //= found[-1]
    return found


def _roots(size: int) -> Complex:
    return np.exp(-2j * np.pi * np.arange(size) / size)


def _plan(size: int) -> Plan:
    return Plan(radices=np.array(_radices(size), np.int64), roots=_roots(size).astype(np.complex64))
