"""Whiteners for the bins, and the scanner that matches their vectors with the grid."""

import numpy as np

from doatrack.tracker.array.slowness import SlownessGrid
from doatrack.tracker.jit.lanes import blocks, zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS
from doatrack.tracker.kernels import matrices
from doatrack.tracker.kernels.scan import Scanner, Table
from doatrack.tracker.types import Real


def scanner_for(table: Table, grid: SlownessGrid, whitener: Real | None = None) -> Scanner:
    """By default it does not whiten."""
    bins = len(table.rows)
    if whitener is None:
        whitener = identity(blocks(bins), len(table.columns), 1)
    norms = zeros(LANES, bins, blocks(len(grid.points)))
    return Scanner(table=table, whitener=whitener, norms=norms, known=np.zeros(bins, bool))


def identity(count: int, sensors: int, block: int) -> Real:
    """For `count` blocks of bins, as a matrix in blocks of sensors."""
    stack = zeros(PHASORS, count, sensors, block)
    stack[:, range(sensors), np.arange(sensors) % block, 0] = 1
    return stack


def whiten(scanner: Scanner, noise: Real, level: Real, loading: float, lift: float) -> None:
    """From now on by this noise covariance over its mean power, which is written to `level`."""
    matrices.whiteners(noise, len(scanner.known), loading, lift, level, scanner.whitener)
    scanner.known.fill(False)
