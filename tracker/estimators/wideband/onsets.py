"""The onset histogram: bins that rise above both the noise and their own echoes.

It hears speech, claps and barks. Such sounds seldom share a bin at one moment, and at its onset a
bin holds the direct path alone (the precedence effect), so each rising bin points at one source.
"""

import math

import numpy as np

from doatrack.tracker.array.core import block_of
from doatrack.tracker.array.manifold import Manifold
from doatrack.tracker.array.slowness import SlownessGrid, check_table
from doatrack.tracker.array.tables import table_of
from doatrack.tracker.estimators.wideband.histogram import DoaHistogram, vote_widths
from doatrack.tracker.estimators.wideband.scan import scanner_for, whiten
from doatrack.tracker.jit.lanes import blocks, zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS
from doatrack.tracker.kernels import onsets
from doatrack.tracker.kernels.votes import Votes
from doatrack.tracker.stages import Measurement, Setup, Snapshots
from doatrack.tracker.types import Complex, Real

DIFFERENCES = (24, 12, 6)
"""In bins. A larger difference is sharper, and needs a sound of more bandwidth."""


class Onsets:
    def __init__(self, setup: Setup, grid: SlownessGrid) -> None:
        self._setup, self._bins, tuning = setup, len(setup.frequencies_hz), setup.tuning.onsets
        sensors, count = len(setup.whole or setup.array), blocks(self._bins)
        manifold, table = setup.manifold, grid.steering
        if setup.whole:
            manifold, hz = setup.whole.manifold(setup.speed_m_s), setup.frequencies_hz[: grid.bins]
            check_table(len(grid.tabled) * len(hz) * sensors * 4, setup)
            table = grid.table(manifold, hz)
        self._scanner = scanner_for(table, grid, zeros(PHASORS, count, sensors, block_of(sensors)))
        self._widths, self._whitened = vote_widths(setup), False
        self._cells = onsets.Cells(
            vectors=zeros(PHASORS, count, 0, sensors),
            weights=zeros(LANES, 0, count),
            level=zeros(LANES, count),
            echo=zeros(LANES, count),
            rise=1 + tuning.rise / math.sqrt(sensors),
            masking=tuning.echo,
            decay=math.exp(-setup.step_s / tuning.echo_s),
            least=tuning.least_weight,
        )
        self._differences = None
        if self._bins - grid.bins > min(DIFFERENCES):
            self._differences = FrequencyDifferences(setup, grid, manifold)
        keep = math.exp(-setup.interval_s / tuning.memory_s)
        self.histogram = DoaHistogram(setup, grid, tuning.threshold, keep)

    def whiten_by(self, noise: Real, snapshots: float) -> None:
        """Take a noise covariance from so many snapshots. Until then no vote is cast."""
        tuning, self._whitened = self._setup.tuning.onsets, True
        loading = tuning.loading + tuning.shrinkage * (noise.shape[2] / snapshots) ** 2
        whiten(self._scanner, noise, self._cells.level, loading, self._setup.lift)

    def measure(self, snapshots: Snapshots, *, drop_hum: bool) -> list[Measurement]:
        if not self._whitened:
            return []
        x, cells = (snapshots.whole or snapshots)._blocks.x, self._cells
        frames = x.shape[1]
        if len(cells.weights) < frames:
            cells.vectors, cells.weights = (
                zeros(PHASORS, *x.shape[:3]),
                zeros(LANES, frames, len(x)),
            )
        votes = self.histogram.room_for(frames * self._bins)
        onsets.vote(cells, x, self._scanner, self._widths, votes)
        if self._differences:
            self._differences.vote(cells, frames, votes)
        time_s = snapshots.time_s - (frames - 1) / 2 * self._setup.step_s
        return self.histogram.measure(time_s, 1.0, drop_hum=drop_hum)


class FrequencyDifferences:
    """Votes of the bins that are too high for the grid: frequency-difference beamforming.

    u(f + Δ) ⊙ ū(f) has the phases of a wave of frequency Δ, which the grid resolves, and which
    errors of position and a curved wavefront hardly spoil.
    """

    def __init__(self, setup: Setup, grid: SlownessGrid, manifold: Manifold) -> None:
        hz, first = setup.frequencies_hz, grid.bins
        phases_rad = (setup.phases_rad[1] - setup.phases_rad[0]) * np.array(DIFFERENCES)
        fits = (phases_rad < grid.top_rad) & (np.array(DIFFERENCES) < len(hz) - first)
        self._first, self._steps = first, np.array(DIFFERENCES)[fits]

        def products(n: int) -> Complex:
            low, high = manifold.steering(grid.tabled, hz[[first, first + self._steps[n]]])
            return np.asarray(high * low.conj())

        table = table_of(manifold, grid.tabled, hz[-1], len(self._steps), products)
        self._scanner, self._widths = scanner_for(table, grid), vote_widths(setup, phases_rad[fits])

    def vote(self, cells: onsets.Cells, frames: int, votes: Votes) -> None:
        given = self._first, self._steps, self._scanner, self._widths
        onsets.vote_by_differences(cells, frames, *given, votes)
