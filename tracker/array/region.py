"""The directions that an array can tell apart, and grids over them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.array.coverage import Cone
from doatrack.tracker.array.geometry import angles_deg, unit_vector
from doatrack.tracker.array.manifold import Manifold
from doatrack.tracker.errors import InputError
from doatrack.tracker.frames import Spectrum
from doatrack.tracker.types import Real, Samples, Span

NEIGHBOURS = 8
SPECTRUM_POINTS = 72
PROJECTED_DEG = 50.0


@dataclass(frozen=True)
class Grid:
    """Directions (G, 3), and for each the indices (G, K) of those around it."""

    directions: Real
    neighbours: NDArray[np.intp]

    def peaks(self, values: Real) -> NDArray[np.intp]:
        """Indices of the local maxima of values (G,), highest first."""
        found = np.flatnonzero(values >= values[self.neighbours].max(axis=1))
        return found[np.argsort(-values[found], kind="stable")]


class Region:
    """Half a circle for a line, half a sphere for a flat array, else the whole sphere.

    `axes` are orthonormal rows. The array spans the first `dimensions` of them, and the next one
    points into the half that is reported. The user's limits on azimuth and elevation narrow the
    region, and choose the other half if they lie there. Without such limits, the array's own
    `cones` do. Measured responses narrow it to their `coverage`.

    Directions are in the array's axes, and the limits in the world's; `rotation` goes from the
    first to the second. Once an array has turned, its tracks may lie on `both_sides` of it.
    """

    def __init__(
        self,
        manifold: Manifold,
        sector_deg: Span | None = None,
        elevation_deg: Span | None = None,
        excluded_deg: Sequence[Span] = (),
        cones: Sequence[Cone] = (),
        rotation: Real | None = None,
    ) -> None:
        self.rotation, self.both_sides = rotation, False
        self.dimensions = manifold.dimensions
        self.axes = manifold.axes.copy()
        self.has_elevation = self.dimensions > 1 or abs(self.to_world(self.axes[0])[2]) > 1e-3
        if self.dimensions == 1 and rotation is not None:
            self._level_the_line(rotation[2])
        self.limited = sector_deg is not None or elevation_deg is not None
        self.cones, self.coverage = () if self.limited else tuple(cones), manifold.coverage
        self.limited = self.limited or bool(self.cones or self.coverage)
        first, last = sector_deg or (0.0, 360.0)
        self._low, self._high = elevation_deg or (-90.0, 90.0)
        self.excluded = excluded_deg
        for name, (a, b) in [("sector", (first, last)), *(("exclude", s) for s in excluded_deg)]:
            if not (math.isfinite(a) and math.isfinite(b)) or a == b:
                raise InputError(f"{name} {a:g}:{b:g} must be two different azimuths.")
        if not -90 <= self._low <= self._high <= 90:
            raise InputError(f"elevation {self._low:g}:{self._high:g} must rise within -90:90.")
        if self.coverage and self.coverage.ring:
            self.has_elevation, self._low, self._high = False, 0.0, 0.0
        self._half_width = ((last - first) % 360 or 360.0) / 2
        self._middle = first + self._half_width
        if self.dimensions < 3:
            centre = unit_vector(self._middle, (self._low + self._high) / 2)
            if self._half_width == 180:
                centre[:2] = 0
            centre = self.to_array(centre)
            if self.cones:
                centre = np.sum([cone.axis for cone in self.cones], axis=0)
            if centre @ self.axes[self.dimensions] < -1e-9:
                self.axes[self.dimensions] *= -1

    @property
    def freedoms(self) -> int:
        """How many angles describe a direction here."""
        return 1 if self.dimensions == 1 or self._low == self._high else 2

    def to_world(self, vectors: Real) -> Real:
        return vectors if self.rotation is None else vectors @ self.rotation.T

    def to_array(self, vectors: Real) -> Real:
        return vectors if self.rotation is None else vectors @ self.rotation

    def confine(self, directions: Real) -> Real:
        """The directions (..., 3) of this region that stand for the given unit vectors."""
        if not self.limited:
            return directions if self.both_sides else self._fold(directions)
        clipped = self._clipped(self.side(directions))
        return self._fold(clipped) if self.dimensions == 1 and self.rotation is None else clipped

    def side(self, directions: Real) -> Real:
        """Of each direction and those that look like it, the one that is reported.

        A tilted board or a turned line may have the user's limits on both of its sides.
        """
        directions = directions if self.both_sides else self._fold(directions)
        mirrored = self.dimensions == 2 or (self.dimensions == 1 and self.rotation is not None)
        if not (mirrored and self.limited):
            return directions
        normal = self.axes[self.dimensions]
        mirrors = directions - 2 * (directions @ normal)[..., None] * normal
        ours, theirs = (np.sum(u * self._clipped(u), axis=-1) for u in (directions, mirrors))
        return np.where((theirs > ours + 1e-12)[..., None], mirrors, directions)

    def contains(self, directions: Real, margin_rad: float, upright_rad: float = 0.0) -> Samples:
        """Which directions are reported: not excluded, and within a margin of the limits.

        A single elevation is no limit but a plane, onto which sources are projected from
        `PROJECTED_DEG` away. `upright_rad` is the margin in elevation, if that is larger.
        """
        azimuth, elevation = angles_deg(self.to_world(directions))
        beyond = np.abs((azimuth - self._middle + 180) % 360 - 180) - self._half_width
        inside = beyond * np.cos(np.radians(elevation)) <= math.degrees(margin_rad)
        upright = math.degrees(max(margin_rad, upright_rad))
        if self._low == self._high:
            upright = PROJECTED_DEG
        if self.has_elevation:
            inside &= (self._low - upright <= elevation) & (elevation <= self._high + upright)
        for cone in self.cones:
            limit_rad = cone.half_angle_rad + max(margin_rad, upright_rad) + 1e-6
            inside &= self._angles_to(cone.axis, directions) <= limit_rad
        for first, last in self.excluded:
            inside &= (azimuth - first) % 360 > ((last - first) % 360 or 360.0)
        return np.asarray(inside)

    def apart(self, first: Real, second: Real) -> float:
        """The distance between two directions; for a flat array, between their projections."""
        x, y, z = (first - second).tolist()
        square = x * x + y * y + z * z
        if self.dimensions == 2:
            nx, ny, nz = self.axes[2].tolist()
            square -= (x * nx + y * ny + z * nz) ** 2
        return math.sqrt(max(square, 0.0))

    def tangents(self, direction: Real) -> Real:
        """Orthonormal rows (freedoms, 3): the ways in which a direction can move."""
        if self.dimensions == 1:
            along, across = self.axes[:2] @ direction
            return np.asarray(along * self.axes[1:2] - across * self.axes[:1])
        x, y, z = self.to_world(direction)
        azimuth = math.atan2(y, x)
        cos, sin = math.cos(azimuth), math.sin(azimuth)
        rows = [[-sin, cos, 0.0], [-z * cos, -z * sin, math.hypot(x, y)]]
        return self.to_array(np.array(rows[: self.freedoms]))

    def grid(self, step_rad: float) -> Grid:
        return self._linked(self.points(step_rad))

    def points(self, step_rad: float) -> Real:
        """Directions about `step_rad` apart, as the array sees them."""
        if self.dimensions == 1:
            angle = np.linspace(0, np.pi, math.ceil(np.pi / step_rad) + 1)
            points = np.stack([np.cos(angle), np.sin(angle)], axis=1) @ self.axes[:2]
        elif self.freedoms == 1:
            count = math.ceil(2 * np.pi / step_rad)
            points = self.to_array(unit_vector(np.arange(count) * 360 / count, self._low))
        elif self.dimensions == 2:
            # A flat array senses only the projection onto its plane, so that is what is even.
            radii = np.linspace(0, 1, math.ceil(1 / step_rad) + 1)
            points = rings(np.arccos(radii), step_rad) @ self.axes
        else:
            count = 2 * math.ceil(np.pi / 2 / step_rad) + 1
            points = rings(np.linspace(-np.pi / 2, np.pi / 2, count), step_rad)
        return self._thinned(points, step_rad)

    def _angles_to(self, axis: Real, directions: Real) -> Real:
        """For a line, from the nearest of the directions that look alike."""
        if self.dimensions > 1:
            return np.asarray(np.arccos(np.clip(directions @ axis, -1, 1)))
        ours, theirs = (np.arccos(np.clip(u @ self.axes[0], -1, 1)) for u in (directions, axis))
        return np.asarray(np.abs(ours - theirs))

    def _clipped(self, directions: Real) -> Real:
        azimuth, elevation = angles_deg(self.to_world(directions))
        offset = np.clip(
            (azimuth - self._middle + 180) % 360 - 180, -self._half_width, self._half_width
        )
        elevation = np.clip(elevation, self._low, self._high)
        clipped = self.to_array(unit_vector(self._middle + offset, elevation))
        return self.coverage.confine(clipped) if self.coverage else clipped

    def _level_the_line(self, up: Real) -> None:
        """A line's reported side lies level in the world, however it is rolled."""
        across = np.cross(up, self.axes[0])
        if (length := np.linalg.norm(across)) > 1e-6:
            facing = across @ self.axes[1] if abs(across @ self.axes[1]) > 0.05 else across[2]
            self.axes[1] = across / math.copysign(length, facing)
            self.axes[2] = np.cross(self.axes[0], self.axes[1])

    def _fold(self, directions: Real) -> Real:
        if self.dimensions == 3:
            return directions
        if self.dimensions == 2 and directions.ndim == 1:
            (x, y, z), (nx, ny, nz) = directions.tolist(), self.axes[2].tolist()
            twice = 2 * (x * nx + y * ny + z * nz)  # in floats, as each track is folded each frame
            if twice >= 0:
                return directions
            return np.array([x - twice * nx, y - twice * ny, z - twice * nz])
        local = directions @ self.axes.T
        hidden = np.linalg.norm(local[..., self.dimensions :], axis=-1)
        local[..., self.dimensions :] = 0
        local[..., self.dimensions] = hidden
        return np.asarray(local @ self.axes)

    def _thinned(self, points: Real, step_rad: float) -> Real:
        """Move the points outside the limits onto them, and keep one of any that then crowd."""
        if not self.limited:
            return self._fold(points)
        points = self.confine(points)
        _, kept = np.unique(np.rint(points * 2 / step_rad), axis=0, return_index=True)
        return points[np.sort(kept)]

    def _linked(self, points: Real) -> Grid:
        seen = points @ self.axes[: max(self.dimensions, 2)].T
        count = min(3 if self.freedoms == 1 else NEIGHBOURS + 1, len(points))
        return Grid(points, nearest(seen, seen, count))


def azimuth_spectrum(directions: Real, values: Real) -> Spectrum:
    """Values (G,) in [0, 1], reduced to the highest in each slice of azimuth."""
    width = 360 / SPECTRUM_POINTS
    slices = np.rint(angles_deg(directions)[0] / width).astype(int) % SPECTRUM_POINTS
    level = np.zeros(SPECTRUM_POINTS)
    np.maximum.at(level, slices, np.clip(values, 0, 1))
    used = np.unique(slices)
    return Spectrum(used * width, level[used])


def nearest(points: Real, among: Real, count: int) -> NDArray[np.intp]:
    """For each point, the indices of the `count` nearest of `among`, in no order."""
    lengths = np.sum(among**2, axis=1)
    parts = [points[first : first + 256] for first in range(0, len(points), 256)]
    return np.concatenate(
        [np.argpartition(lengths - 2 * part @ among.T, count - 1)[:, :count] for part in parts]
    )


def rings(elevations_rad: Real, step_rad: float) -> Real:
    """Unit vectors about `step_rad` apart round each elevation."""
    circles = []
    for elevation in elevations_rad:
        count = max(1, round(2 * np.pi * np.cos(elevation) / step_rad))
        circles.append(unit_vector(np.arange(count) * 360 / count, np.degrees(elevation)))
    return np.concatenate(circles)
