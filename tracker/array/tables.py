"""Steering vectors over a grid, as the scan reads them: in 16 bits, since reading is its cost."""

from collections.abc import Callable

import numpy as np

from doatrack.tracker.array.manifold import Manifold
from doatrack.tracker.jit.lanes import blocks, zeros
from doatrack.tracker.jit.layouts import SHORTS, WIDTH
from doatrack.tracker.kernels.scan import FULL_SCALE, Table
from doatrack.tracker.types import Complex, Real

OPPOSITE = 2e-3
"""Two sensors whose phases add up to less than this, at every point, lie opposite each other."""


def table_of(
    manifold: Manifold, points: Real, top_hz: float, count: int, row: Callable[[int], Complex]
) -> Table:
    """Of `count` rows, each (L, points), none of whose phases exceed those at `top_hz`."""
    top = manifold.steering(points[:: max(len(points) // 32, 1)], top_hz)
    owners = np.arange(len(top))
    if manifold.mirrored and manifold.phases_only:
        for i, own in enumerate(top):
            opposite = (np.abs(top[:i] - own.conj()) < OPPOSITE).all(axis=1)
            owners[i] = next(iter(np.flatnonzero(opposite & (owners[:i] == np.arange(i)))), i)
    kept, columns = np.unique(owners, return_inverse=True)
    rows = zeros(SHORTS, count, blocks(len(points)), len(kept))
    for n in range(count):
        vectors = row(n)[kept]
        parts = np.stack([vectors.real, vectors.imag], axis=1) * (
            FULL_SCALE / np.abs(vectors).max()
        )
        rows[n] = np.moveaxis(np.rint(parts).reshape(len(kept), 2, -1, WIDTH), 2, 0)
    return Table(
        rows=rows, columns=columns, signs=np.where(owners == np.arange(len(top)), 1.0, -1.0)
    )
