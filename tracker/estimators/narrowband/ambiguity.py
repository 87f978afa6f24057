"""Of the directions that fit a source equally well, the one that is reported."""

import math
from dataclasses import replace

import numpy as np

from doatrack.tracker.array.region import Region
from doatrack.tracker.estimators.fitting import Bearing, refine
from doatrack.tracker.estimators.ivssf import Subspace
from doatrack.tracker.estimators.search import Search
from doatrack.tracker.linalg import adjoint, energy
from doatrack.tracker.tuning import NarrowbandTuning
from doatrack.tracker.types import Real

EXACT = 1e-3
"""Directions whose coherence is this near 1 are the same to any real array."""


def most_plausible(
    bearing: Bearing, search: Search, limits: Region, tuning: NarrowbandTuning
) -> Bearing:
    """An alias within the user's limits comes first, then the one nearest to the horizon.

    Between exact aliases that are still level, a fixed order keeps the track in one place.
    """

    def rank(candidate: tuple[Bearing, float]) -> tuple[float, ...]:
        direction, loss = limits.side(candidate[0].direction), candidate[1]
        outside = not limits.contains(direction, search.step_rad / 2)
        height = abs(limits.to_world(direction)[2]) if search.region.freedoms == 2 else 0
        return (
            outside,
            round(height, 1),
            loss > EXACT,
            abs(direction @ limits.axes[0]),
            direction[0],
        )

    own = levelled(bearing, search, tuning)
    aliases = [
        (levelled(replace(bearing, direction=direction), search, tuning), loss)
        for direction, loss in _aliases(bearing, search, limits, tuning)
    ]
    return min([(own, 0.0), *aliases], key=rank)[0] if aliases else own


def levelled(bearing: Bearing, search: Search, tuning: NarrowbandTuning) -> Bearing:
    """On the horizon, unless a level, flat array shows that the source is above it.

    Such an array senses cos(elevation), so an error of 5% would be 18°. The misfit shows how large
    the errors are, which makes this an F-test. The covariance grows to cover the fitted elevation.
    """
    region, direction, (x, y, _) = search.region, bearing.direction, bearing.direction.tolist()
    flat = region.dimensions == region.freedoms == 2 and region.axes[2, 2] > 1 - EXACT
    flat = flat and abs(region.to_world(region.axes[2])[2]) > 1 - EXACT
    if not flat or not EXACT < (cosine := math.hypot(x, y)) < 1:
        return bearing
    level = region.confine(np.array([x / cosine, y / cosine, 0.0]))
    move = region.axes[:2] @ (level - direction)
    variance = move @ bearing.covariance @ move * max(bearing.misfit / bearing.inflation, 1)
    if (move @ move) ** 2 > tuning.raised_sigmas**2 * variance:
        return bearing
    return replace(
        bearing, direction=level, covariance=bearing.covariance + move[:, None] * (move / 4)
    )


def _aliases(
    bearing: Bearing, search: Search, limits: Region, tuning: NarrowbandTuning
) -> list[tuple[Real, float]]:
    """Other lobes, each with its 1 − coherence. That compares with the square of the blur."""
    if search.hz <= search.manifold.aliasing_hz * (1 + EXACT):
        return []
    vector, grid = search.steering(bearing.direction[None]), search.grid
    tolerance = EXACT + (tuning.alias_sigmas * bearing.blur) ** 2
    likeness = energy(adjoint(vector) @ search.vectors, 0) / energy(search.vectors, 0)
    likeness /= energy(vector, 0)
    peaks = grid.peaks(likeness)
    starts = grid.directions[peaks[likeness[peaks] > 1 - tolerance - search.tuning.grid_loss]]
    apart = (starts - bearing.direction) @ search.region.axes[: search.region.dimensions].T
    starts = starts[np.linalg.norm(apart, axis=1) > 2 * search.step_rad]
    outside = ~limits.contains(limits.side(starts), search.step_rad)
    order = np.lexsort((np.abs(starts @ limits.axes[0]), np.abs(starts[:, 2]).round(1), outside))
    subspace = Subspace(
        np.ascontiguousarray(vector), np.eye(len(vector), dtype=complex), np.ones(1), 1.0
    )
    found = [refine(subspace, search, starts[[k]]) for k in order[: 2 * search.tuning.rivals]]
    losses = [1 - float(search.coherence(alias, bearing.direction[None])[0, 0]) for alias in found]
    return [(alias[0], loss) for alias, loss in zip(found, losses, strict=True) if loss < tolerance]
