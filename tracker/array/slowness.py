"""The points at which votes are counted, and the means to read between them."""

import math

import numpy as np

from doatrack.tracker.array.geometry import angles_deg, unit_vector
from doatrack.tracker.array.manifold import Manifold, phases_rad
from doatrack.tracker.array.region import Region, azimuth_spectrum, nearest, rings
from doatrack.tracker.array.tables import table_of
from doatrack.tracker.errors import InputError
from doatrack.tracker.frames import Spectrum
from doatrack.tracker.jit.lanes import padded, to_lanes
from doatrack.tracker.kernels.scan import Table
from doatrack.tracker.kernels.votes import Grid
from doatrack.tracker.stages import Setup
from doatrack.tracker.types import Real, Samples

MAX_TABLE_BYTES = 1 << 29
LIKE_HUM = 0.5
"""Hum cannot be told from a source in a direction that matches it this well, over the band."""


class SlownessGrid:
    """Points v, where a sensor at p leads by p·v / c, with their steering vectors.

    For a solid array v is the direction. For a line or a flat array it is the direction's
    projection onto the array, in which a beam has the same shape everywhere. Measured responses
    have points only where they were measured.
    """

    def __init__(self, setup: Setup) -> None:
        region, manifold, tuning = setup.region, setup.manifold, setup.tuning.grid
        self._region, self._sensors = region, len(setup.array)
        ring = bool(region.coverage and region.coverage.ring)
        dimensions = 1 if ring else region.dimensions
        # The user's own band is taken to be meant, and a tone below the aliasing limit is owed.
        limit_rad = tuning.max_phase_rad[dimensions - 1] * (3 if setup.settings.band_hz else 1)
        limit_hz = max(limit_rad / (manifold.phase_rad_per_hz or 1e-30), manifold.aliasing_hz)
        self.bins = int(np.searchsorted(setup.frequencies_hz, limit_hz, "right"))
        """How many of the bins are low enough for the grid to resolve."""
        self.top_rad = float(phases_rad(manifold, min(limit_hz, setup.frequencies_hz[-1])))
        if not self.bins:
            self.top_rad = tuning.max_phase_rad[dimensions - 1]
        self.step = min(tuning.max_step[dimensions - 1], tuning.step_phase_rad / self.top_rad)
        count = 3 * (1 + ring) / self.step if dimensions == 1 else 2 * (dimensions / self.step) ** 2
        count *= 1 if manifold.mirrored else 2
        check_table(count * self.bins * len(setup.array) * 2, setup)
        half = (
            _half_sphere(self.step, ring=ring)
            if region.dimensions == 3
            else _half_disc(region, self.step, tuning.reach)
        )
        filled = np.resize(half, (padded(len(half)), 3))
        points = np.concatenate([filled, -filled])
        distinct = np.r_[: len(half), len(filled) + 1 : len(filled) + len(half)]
        covered = np.ones(len(points), bool)
        if region.coverage:  # with a border that only serves as neighbours
            near = region.coverage.contains(points[distinct], 1.5 * self.step) | (distinct == 0)
            points = np.resize(points[distinct[near]], (padded(near.sum()), 3))
            distinct, covered = (
                np.arange(near.sum()),
                region.coverage.contains(points, self.step / 2),
            )
        self.points = points
        """The origin comes first. The second half mirrors the first, and each ends in repeats."""
        self.neighbours = distinct[nearest(points, points[distinct], 3 if dimensions == 1 else 9)]
        if region.coverage:
            self.neighbours[~points.any(axis=1)] = 0
        self.frames = _frames(region, points) * [[1], [not ring]]
        self.stencils = _stencils(points, self.neighbours, self.frames)
        lengths = np.linalg.norm(points, axis=1)
        inner = np.isin(np.arange(len(points)), distinct) & (lengths <= tuning.reach + 1e-9)
        self.tabled = filled if manifold.mirrored else points
        self.steering = self.table(manifold, setup.frequencies_hz[: self.bins])
        self.tells_hum = not region.coverage or self._likeness_to_hum() < LIKE_HUM
        """Whether a sound of no delay is no source. To a head, it is one straight ahead."""
        inner &= np.where(lengths > 0, covered, self.tells_hum)
        off = np.abs(lengths - 1) if region.dimensions == 2 else np.maximum(lengths - 1, 0)
        favour = 1 - tuning.rim_slope * np.minimum(off, tuning.rim_width)
        self.prior = np.where(inner, favour, -1).astype(np.float32)
        """Negative where no peak may lie."""
        self.beyond = np.clip(((lengths - 1) / self.step - 0.5) / 1.5, 0, 1)
        """0 for a real direction, and 1 from two steps past the horizon."""
        self.narrowband_prior = (self.prior * tuning.beyond**self.beyond).astype(np.float32)
        """A tone's grating lobes equal its main lobe, so one that is a real direction must win."""
        self.directions = region.side(self._direction(points))
        self.record = Grid(
            points=points,
            neighbours=np.ascontiguousarray(self.neighbours),
            stencils=np.ascontiguousarray(self.stencils),
            frames=np.ascontiguousarray(self.frames),
            step=self.step,
            real=to_lanes(self.beyond < 0.5),
            axes=np.ascontiguousarray(region.axes),
            dimensions=region.dimensions,
            reach=tuning.reach,
        )

    def table(self, manifold: Manifold, hz: Real) -> Table:
        """If the manifold is mirrored, the second half of the points is left out."""
        points, top_hz = self.tabled, hz.max(initial=0)
        return table_of(
            manifold, points, top_hz, len(hz), lambda n: manifold.steering(points, hz[n])
        )

    def _likeness_to_hum(self) -> float:
        """The highest mean over bins of a real direction's coherence with equal channels."""
        table = self.steering.rows[:: 1 + self.bins // 32].astype(float)
        coherence = np.sum(table.sum(axis=2) ** 2, axis=2) / np.sum(table**2, axis=(2, 3))
        real = coherence.sum(axis=0).ravel()[self.points.any(axis=1)]
        return float(real.max()) / self._sensors / max(len(table), 1)

    def _direction(self, points: Real) -> Real:
        """The unit vectors (..., 3) that the points stand for."""
        dimensions = self._region.dimensions
        length = np.sqrt(np.sum(points**2, axis=-1, keepdims=True))
        if dimensions == 3:
            return np.where(length > 0, points / np.maximum(length, 1e-9), [0.0, 0.0, 1.0])
        height = np.sqrt(np.maximum(1 - length**2, 0))
        return np.asarray(points / np.maximum(length, 1) + height * self._region.axes[dimensions])

    def spectrum(self, values: Real) -> Spectrum:
        shown = (self.prior > 0) & self._region.contains(self.directions, self.step)
        return azimuth_spectrum(self._region.to_world(self.directions[shown]), values[shown])


def check_table(size_bytes: float, setup: Setup) -> None:
    if size_bytes > MAX_TABLE_BYTES:
        raise InputError(
            f"the search grid for an array {setup.array.aperture_m:g} m across would exceed "
            f"{MAX_TABLE_BYTES >> 20} MB at {setup.frequencies_hz[-1]:.0f} Hz. Lower the band."
        )


def _half_disc(region: Region, step: float, reach: float) -> Real:
    """Half of a square lattice, or of a row, with a border that only serves as neighbours."""
    half = math.ceil(reach / step) + 2
    across = half if region.dimensions == 2 else 0
    cells = np.mgrid[-half : half + 1, -across : across + 1].reshape(2, -1).T
    cells = cells[len(cells) // 2 :]
    nearest_inner = np.linalg.norm(np.maximum(np.abs(cells) - 1, 0), axis=1) * step
    return np.asarray(step * cells[nearest_inner <= reach + 1e-9] @ region.axes[:2])


def _half_sphere(step: float, *, ring: bool) -> Real:
    """The origin, where electrical noise gathers, and the directions above the horizon.

    For a `ring` they are half of the horizon instead.
    """
    count = math.ceil(np.pi / 2 / step)
    if ring:
        return np.concatenate([np.zeros((1, 3)), unit_vector(np.arange(2 * count) * 90 / count)])
    return np.concatenate(
        [np.zeros((1, 3)), rings((np.arange(count) + 0.5) * np.pi / 2 / count, step)]
    )


def _frames(region: Region, points: Real) -> Real:
    """(G, 2, 3): at each point, the two axes along which its neighbours lie."""
    if region.dimensions == 3:
        east = unit_vector(angles_deg(points)[0] + 90)
        return np.stack([east, np.cross(points, east)], axis=1)
    return np.tile(region.axes[:2] * [[1], [region.dimensions - 1]], (len(points), 1, 1))


def _stencils(points: Real, neighbours: Samples, frames: Real) -> Real:
    """(G, 6, K): from values at the neighbours, the least-squares f, fx, fy, fxx, fxy and fyy."""
    x, y = np.einsum("gai,gki->agk", frames, points[neighbours] - points[:, None])
    terms = np.stack([np.ones_like(x), x, y, x * x / 2, x * y, y * y / 2], axis=1)
    return np.linalg.solve(terms @ terms.transpose(0, 2, 1) + 1e-16 * np.eye(6), terms)
