"""Votes for directions: cast, fade, and be counted for one source each.

A vote is one bin's match over the lattice, kept as its distance d = (best match − match) / width.
It supports a point by 1 / (1 + d)², less the mean of that over all points, so that votes cast at
random add up to nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from doatrack.tracker.jit import kernel
from doatrack.tracker.sound.lattice import Lattice
from doatrack.tracker.types import Real, Samples

WIDTH_RAD = 0.15
"""Narrow votes part close sources; wide ones gather the scattered votes of a faint one."""
WIDTH_LIMITS = (0.03, 0.25)
"""Low bins cannot be as sharp as that, and high ones must not support every side lobe."""
CLAIM = 4.0
"""A peak claims the votes within this distance. More hides close sources; less leaves halos."""
HORIZON = 2.0
"""Votes are dropped after this many time constants."""
QUALITY = 1.3
"""A vote's weight goes with this power of its best match: echoes fit no plane wave well."""

UNIT = np.float32(512)
"""Distances are kept as 16-bit multiples of 1 / UNIT: counting is bound by reading them."""

# The columns of a vote's record.
WEIGHT, MEAN, TIME, SCATTER = range(4)


@dataclass(frozen=True, slots=True)
class Peak:
    point: Real
    covariance: Real
    """(3, 3), of the point."""
    support: float
    age_s: float
    novelty: float
    """The share of its support that was cast since the last fade."""
    at_origin: float
    """The support that no delay at all has, as a share of the peak's."""


def vote_widths(phases_rad: Real) -> Real:
    """For each bin, the loss of match that `WIDTH_RAD` of direction causes, within limits."""
    return np.minimum(WIDTH_LIMITS[0] + (WIDTH_RAD * phases_rad) ** 2, WIDTH_LIMITS[1])


class Ballot:
    """Holds up to `capacity` votes, which fade with the time constant `memory_s`."""

    def __init__(self, lattice: Lattice, capacity: int, memory_s: float = math.inf) -> None:
        self._lattice, self._memory_s = lattice, memory_s
        self._distances = np.zeros((capacity, len(lattice.points)), np.int16)
        self._records = np.zeros((capacity, 4))
        self._next, self._time_s = 0, 0.0
        self.turnout = 0.0
        """The weight of all votes, as of the last cast."""
        self.support = np.zeros(len(lattice.points), np.float32)

    def replace(self, matches: Real, weights: Real, widths: Real) -> None:
        """Cast these votes in place of all others."""
        self._records.fill(0)
        self.support.fill(0)
        self.cast(matches, weights, widths)

    def fade(self, step_s: float) -> None:
        self._time_s += step_s
        keep = math.exp(-step_s / self._memory_s)
        _fade(
            self._distances,
            self._records,
            self.support,
            keep,
            self._time_s - HORIZON * self._memory_s,
        )

    def cast(self, matches: Real, weights: Real, widths: Real) -> None:
        """Add votes: matches (votes, points), with a weight and a width each."""
        sensors = self._lattice.steering.shape[2]
        self._next, self.turnout = _cast(
            matches, weights, widths, sensors, QUALITY, self._time_s,
            self._distances, self._records, self.support, self._next,
        )  # fmt: skip

    def count(self, least: float, most: int) -> list[Peak]:
        """Up to `most` peaks with `least` support or more, strongest first.

        Each peak takes its votes away before the next is sought, and with them its side lobes
        and grating lobes.
        """
        lattice = self._lattice
        found = _count(
            self._distances, self._records, self.support, self._time_s, least, most, CLAIM,
            lattice.prior, lattice.points, lattice.neighbours, lattice.stencils, lattice.frames,
            lattice.step,
        )  # fmt: skip
        return [Peak(row[:3], row[3:12].reshape(3, 3), *row[12:].tolist()) for row in found]


@kernel
def _add(support: Real, distances: Samples, vote: int, weight: float, mean: float) -> None:
    scale, offset = np.float32(weight) * UNIT * UNIT, np.float32(weight * mean)
    for g in range(len(support)):
        spread = UNIT + np.float32(distances[vote, g])
        support[g] += scale / (spread * spread) - offset


@kernel
def _fade(distances: Samples, records: Real, support: Real, keep: float, oldest_s: float) -> None:
    alive = False
    for vote in range(len(records)):
        if records[vote, WEIGHT] > 0 and records[vote, TIME] < oldest_s:
            _add(support, distances, vote, -records[vote, WEIGHT], records[vote, MEAN])
            records[vote, WEIGHT] = 0
        records[vote, WEIGHT] *= keep
        alive |= records[vote, WEIGHT] > 0
    for g in range(len(support)):
        support[g] *= np.float32(keep * alive)


@kernel
def _cast(
    matches: Real,
    weights: Real,
    widths: Real,
    sensors: int,
    quality: float,
    time_s: float,
    distances: Samples,
    records: Real,
    support: Real,
    slot: int,
) -> tuple[int, float]:
    points = len(support)
    bits = matches.view(np.int32)  # Non-negative floats sort as their bits, and that vectorises.
    top = np.zeros(1, np.int32)
    for vote in range(len(matches)):
        if records[slot, WEIGHT] > 0:
            _add(support, distances, slot, -records[slot, WEIGHT], records[slot, MEAN])
        highest = np.int32(0)
        for g in range(points):
            highest = max(highest, bits[vote, g])
        top[0] = highest
        best, scale, total = top.view(np.float32)[0], np.float32(1 / widths[vote]), np.float32(0)
        for g in range(points):
            distance = (best - matches[vote, g]) * scale
            distances[slot, g] = np.int16(min(distance * UNIT, np.float32(32767)))
            total += np.float32(1) / (np.float32(1) + distance) ** 2
        records[slot, WEIGHT] = weights[vote] * best**quality
        records[slot, MEAN], records[slot, TIME] = total / points, time_s
        records[slot, SCATTER] = max(1 - best, 1e-3) / (2 * (sensors - 1) * widths[vote])
        _add(support, distances, slot, records[slot, WEIGHT], records[slot, MEAN])
        slot = (slot + 1) % len(records)
    return slot, records[:, WEIGHT].sum()


@kernel
def _count(
    distances: Samples,
    records: Real,
    support: Real,
    time_s: float,
    least: float,
    most: int,
    claim: float,
    prior: Real,
    points: Real,
    neighbours: Samples,
    stencils: Real,
    frames: Real,
    step: float,
) -> Real:
    """A row for each peak, with the fields of `Peak` in their order."""
    found = np.zeros((most, 16))
    rest = support.copy()
    free = np.flatnonzero(records[:, WEIGHT] > 0)
    claimed, remaining = np.empty_like(free), len(free)
    for number in range(most):
        peak = _summit(rest, prior, neighbours)
        if rest[peak] <= least or prior[peak] == 0:
            return found[:number]
        found[number, 12], found[number, 15] = rest[peak], rest[0] / rest[peak]
        size = kept = 0
        for vote in free[:remaining]:
            near = distances[vote, peak] < claim * UNIT
            claimed[size], free[kept] = vote, vote
            size, kept = size + near, kept + 1 - near
        if size == 0:
            return found[:number]
        remaining = kept
        around = np.empty((neighbours.shape[1], size), np.float32)
        weights, scatters = np.empty(size, np.float32), np.empty(size, np.float32)
        total = age = new = 0.0
        for n in range(size):
            vote = claimed[n]
            for k in range(len(around)):
                around[k, n] = distances[vote, neighbours[peak, k]] / UNIT
            weights[n], scatters[n] = records[vote, WEIGHT], records[vote, SCATTER]
            share = weights[n] / (1 + distances[vote, peak] / UNIT) ** 2
            total += share
            age += share * (time_s - records[vote, TIME])
            new += share * (records[vote, TIME] == time_s)
        found[number, 13], found[number, 14] = age / total, new / total
        # Take the claimed votes away, or add up the others if they are fewer.
        if kept < size:
            rest.fill(0)
        for vote in free[:kept] if kept < size else claimed[:size]:
            weight = records[vote, WEIGHT] if kept < size else -records[vote, WEIGHT]
            _add(rest, distances, vote, weight, records[vote, MEAN])
        x, y, xx, xy, yy = _refine(around, stencils[peak], weights, scatters, step)
        first, second = frames[peak, 0], frames[peak, 1]
        for i in range(3):
            found[number, i] = points[peak, i] + x * first[i] + y * second[i]
            for j in range(3):
                found[number, 3 + 3 * i + j] = (
                    xx * first[i] * first[j]
                    + xy * (first[i] * second[j] + second[i] * first[j])
                    + yy * second[i] * second[j]
                )
    return found


@kernel
def _summit(support: Real, prior: Real, neighbours: Samples) -> int:
    """The top of the most favoured lobe. The prior chooses the lobe, but does not shift it."""
    peak, top = 0, np.float32(0)
    for g in range(len(support)):
        if prior[g] * support[g] > top:
            peak, top = g, prior[g] * support[g]
    while True:
        start = peak
        for g in neighbours[start]:
            if prior[g] > 0 and support[g] > support[peak]:
                peak = g
        if peak == start:
            return peak


@kernel
def _refine(
    around: Real, stencil: Real, weights: Real, scatters: Real, step: float
) -> tuple[float, float, float, float, float]:
    """The offset (x, y) from a lattice point to the top of its votes' support, and its covariance.

    A quadratic is fitted to each vote's distances `around` the point, and reweighted Newton steps
    climb their sum. The covariance is the sandwich H⁻¹ G H⁻¹, where G holds both how the votes
    scatter and how far each one's own misfit says that it should.
    """
    fits = np.zeros((6, len(weights)), np.float32)
    for term in range(6):
        for k in range(len(around)):
            for n in range(len(weights)):
                fits[term, n] += np.float32(stencil[term, k]) * around[k, n]
    x = y = hxx = hxy = hyy = gxx = gxy = gyy = determinant = 0.0
    for _ in range(4):
        gx = gy = hxx = hxy = hyy = gxx = gxy = gyy = 0.0
        for n in range(len(weights)):
            f, fx, fy = fits[0, n], fits[1, n], fits[2, n]
            fxx, fxy, fyy = fits[3, n], fits[4, n], fits[5, n]
            dx, dy = fx + fxx * x + fxy * y, fy + fxy * x + fyy * y
            distance = max(f + (fx + dx) * x / 2 + (fy + dy) * y / 2, 0.0)
            weight = weights[n] / (1 + distance) ** 2
            gx, gy = gx + weight * dx, gy + weight * dy
            hxx, hxy, hyy = hxx + weight * fxx, hxy + weight * fxy, hyy + weight * fyy
            gxx += weight**2 * (dx * dx + scatters[n] * abs(fxx))
            gxy += weight**2 * dx * dy
            gyy += weight**2 * (dy * dy + scatters[n] * abs(fyy))
        ridge = 1e-3 * (abs(hxx) + abs(hyy)) + 1e-30
        hxx, hyy = max(hxx, 0.0) + ridge, max(hyy, 0.0) + ridge
        hxy = min(max(hxy, -0.999 * np.sqrt(hxx * hyy)), 0.999 * np.sqrt(hxx * hyy))
        determinant = hxx * hyy - hxy * hxy
        x = min(max(x - (hyy * gx - hxy * gy) / determinant, -step), step)
        y = min(max(y - (hxx * gy - hxy * gx) / determinant, -step), step)
    a, b, c = hyy / determinant, -hxy / determinant, hxx / determinant
    xx = a * a * gxx + 2 * a * b * gxy + b * b * gyy
    xy = a * b * gxx + (a * c + b * b) * gxy + b * c * gyy
    yy = b * b * gxx + 2 * b * c * gxy + c * c * gyy
    return x, y, xx, xy, yy
