"""Steering vectors on a grid over a region, and peak refinement from a grid point."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.array.manifold import FreeField, Manifold, phases_rad
from doatrack.tracker.array.region import Grid, Region
from doatrack.tracker.errors import InputError
from doatrack.tracker.kernels import descent, fitting
from doatrack.tracker.kernels.descent import MAX_STEPS, Space
from doatrack.tracker.linalg import adjoint, energy
from doatrack.tracker.tuning import FitTuning
from doatrack.tracker.types import Complex, Real

MAX_GRID_POINTS = 20_000
NEAR_RAD, KEPT_GRIDS = 0.02, 8
"""Frequencies that differ by less than this RMS phase share their grid's steering vectors."""

Criterion = Callable[[Real], tuple[float, Real, Real]]
"""Directions (m, 3) to a cost, its gradient (m·f,) and its Gauss-Newton Hessian (m·f, m·f)."""


@dataclass(frozen=True)
class Search:
    """The manifold's `sensors` at one frequency, over a region.

    `vectors` (L, G) are the steering vectors of the grid, whose points are `step_rad` apart.
    For plane waves, `space` has the same for the kernels.
    """

    manifold: Manifold
    hz: float
    sensors: NDArray[np.bool_] | slice
    region: Region
    grid: Grid
    vectors: Complex
    step_rad: float
    tuning: FitTuning
    space: Space | None
    _grids: dict[float, Complex] = field(default_factory=dict)

    @classmethod
    def over(cls, manifold: Manifold, hz: float, region: Region, tuning: FitTuning) -> "Search":
        radius = float(phases_rad(manifold, hz))
        step = min(tuning.grid_phase_rad / radius, tuning.coarsest_step_rad[region.freedoms - 1])
        extent = 4 * np.pi if region.dimensions == 3 else np.pi * (3 - region.freedoms)
        if extent / step**region.freedoms > MAX_GRID_POINTS:
            raise InputError(
                f"the array's RMS radius is {radius / (2 * np.pi):.3g} wavelengths, too many to "
                "search. Check its units, the carrier and the speed, or fix the elevation."
            )
        grid = region.grid(step)
        grid = Grid(np.ascontiguousarray(grid.directions), np.ascontiguousarray(grid.neighbours))
        vectors = manifold.steering(grid.directions, hz)
        space = _space(manifold, region, grid, step)
        return cls(manifold, float(hz), slice(None), region, grid, vectors, step, tuning, space)

    def at(self, hz: float) -> "Search":
        """The same grid at a frequency no higher than its own."""
        if hz == self.hz:
            return self
        step_hz = NEAR_RAD / self.manifold.phase_rad_per_hz if self.space else 0.0
        near_hz = self.hz + step_hz * round((hz - self.hz) / step_hz) if step_hz else hz
        if near_hz not in self._grids:
            if len(self._grids) == KEPT_GRIDS:
                self._grids.clear()
            self._grids[near_hz] = self.manifold.steering(self.grid.directions, near_hz)
        rest = self._grids[near_hz][self.sensors], self.step_rad, self.tuning, self.space
        return Search(self.manifold, hz, self.sensors, self.region, self.grid, *rest)

    def of(self, sensors: NDArray[np.bool_]) -> "Search":
        """The search with some of the sensors."""
        if all(sensors.tolist()):
            return self
        space = self.space and Space.of(self.space, phases=self.space.phases[sensors])
        return replace(self, sensors=sensors, vectors=self.vectors[sensors], space=space)

    def steering(self, directions: Real) -> Complex:
        """A, (L, m), for directions (m, 3)."""
        return self.manifold.steering(directions, self.hz)[self.sensors]

    def responses(self, directions: Real) -> tuple[Complex, Complex]:
        """A, and D, (L, m·f): the derivatives of A's columns by each one's coordinates."""
        (count, _), sensors, each = directions.shape, len(self.vectors), self.region.freedoms
        steering = np.empty((sensors, count), complex)
        slopes = np.empty((sensors, count * each), complex)
        if count and self.space:
            descent.steer(self.space, self.hz, np.ascontiguousarray(directions), steering, slopes)
        elif count:
            repeated, moves = directions.repeat(each, 0), self.bases(directions).reshape(-1, 3)
            steering[:] = self.steering(directions)
            slopes[:] = self.manifold.derivatives(repeated, moves, self.hz)[self.sensors]
        return steering, slopes

    def coherence(self, first: Real, second: Real) -> Real:
        """|aᴴ b|² / (‖a‖² ‖b‖²) between two sets of directions: 1 where they look alike."""
        a, b = self.steering(first), self.steering(second)
        return np.asarray(np.abs(adjoint(a) @ b) ** 2 / np.outer(energy(a, 0), energy(b, 0)))

    def descend(
        self, criterion: Criterion, directions: Real, tolerance: float = 1e-5
    ) -> tuple[Real, float]:
        """The nearest minimum within the region, and its cost, by Levenberg-Marquardt steps.

        It stops once a step changes the cost by less than the share `tolerance`.
        """
        cost, gradient, hessian = criterion(directions)
        damping = 0.0
        for _ in range(MAX_STEPS):
            ridge = damping * hessian.diagonal() + 1e-10 * hessian.trace() + 1e-100
            trial = self._step(directions, gradient, hessian + np.diag(ridge))
            result = criterion(trial)
            change = cost - result[0]
            if change > 0:
                directions, (cost, gradient, hessian) = trial, result
            if abs(change) <= tolerance * cost + 1e-18 * hessian.trace():
                break
            damping = damping / 10 if change > 0 else max(damping * 10, 0.1)
        return directions, cost

    def blur(self, direction: Real, covariance: Real) -> float:
        """The RMS phase between sensors that a covariance (f, f) of coordinates amounts to."""
        return fitting.blur(*self.responses(direction[None]), 0, np.ascontiguousarray(covariance))

    def on_sphere(self, direction: Real, covariance: Real) -> Real:
        """A covariance (f, f) of coordinates as one (3, 3) of the direction itself."""
        if not self.uses_cosines:
            basis = self.region.tangents(direction)
            return np.asarray(basis.T @ covariance @ basis)
        basis, normal = self.region.axes[: len(covariance)], self.region.axes[len(covariance)]
        cosines = basis @ direction
        length = min(math.hypot(*cosines.tolist()), 1.0)
        outward = cosines / length if length > 1e-9 else np.eye(len(basis))[0]
        # Towards the array's line or plane, the slope of the angle grows without bound. Its
        # change over two standard deviations stays finite, and is what an error bar means.
        reach = 2 * math.sqrt(max(outward @ covariance @ outward, 1e-24))
        low, high = math.acos(min(length + reach, 1)), math.acos(max(length - reach, -1))
        angle = math.acos(length)
        slope = max(angle - low, high - angle) / reach
        change = (slope * math.sin(angle) - 1) * (outward @ basis) - slope * length * normal
        basis = basis + outward[:, None] * change
        return np.asarray(basis.T @ covariance @ basis)

    @property
    def uses_cosines(self) -> bool:
        """A line or a flat array senses direction cosines, and its phases are linear in those."""
        return self.region.dimensions == self.region.freedoms

    def bases(self, directions: Real) -> Real:
        """The axes (m, f, 3) of each direction's coordinates."""
        if self.uses_cosines:
            return self.region.axes[None, : self.region.freedoms].repeat(len(directions), axis=0)
        return np.array([self.region.tangents(direction) for direction in directions])

    def _step(self, directions: Real, gradient: Real, hessian: Real) -> Real:
        """Newton's step. Where the region's edge stops part of it, the rest is solved anew."""
        bases = self.bases(directions)
        step = np.linalg.solve(hessian, -gradient).reshape(len(directions), -1)
        # A step beyond the reach of the local model could land on another lobe.
        shrink = min(1.0, 4 * self.step_rad / (np.abs(step).max() + 1e-100))
        step, gradient = shrink * step, shrink * gradient
        moved = self._moved(directions, step, bases)
        made = (bases @ (moved - directions)[:, :, None])[..., 0]
        lost = np.linalg.norm(step - made, axis=1)
        stopped = np.flatnonzero(lost > 0.05 * np.linalg.norm(step, axis=1) + 1e-12)
        if step.size == 1 or not len(stopped):
            return moved
        walls = np.zeros((len(stopped), *step.shape))
        walls[np.arange(len(stopped)), stopped] = (step - made)[stopped] / lost[stopped, None]
        rows = walls.reshape(len(stopped), -1)
        stiffness = 1e3 * hessian.trace() * rows.T @ rows
        step = np.linalg.solve(hessian + stiffness, stiffness @ made.ravel() - gradient)
        return self._moved(directions, step.reshape(made.shape), bases)

    def _moved(self, directions: Real, step: Real, bases: Real) -> Real:
        moved = directions + (step[:, None] @ bases)[:, 0]
        if self.uses_cosines:
            moved = moved @ bases[0].T @ bases[0]
            height = np.sqrt(np.maximum(1 - (moved**2).sum(axis=1, keepdims=True), 0))
            moved += height * self.region.axes[self.region.freedoms]
        moved /= np.linalg.norm(moved, axis=1, keepdims=True)
        return self.region.confine(moved) if self.region.limited else moved


def _space(manifold: Manifold, region: Region, grid: Grid, step_rad: float) -> Space | None:
    """None unless the waves are plane, and the region has no limit but a single elevation."""
    cosines = region.dimensions == region.freedoms
    if type(manifold) is not FreeField or (region.limited and (cosines or region.freedoms > 1)):
        return None
    return Space(
        phases=np.ascontiguousarray(2 * np.pi * manifold.leads_s),
        axes=np.ascontiguousarray(region.axes),
        world=np.ascontiguousarray(region.to_array(np.eye(3))),
        freedoms=region.freedoms,
        cosines=cosines,
        height=region.to_world(grid.directions[0])[2],
        step_rad=step_rad,
    )
