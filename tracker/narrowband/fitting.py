"""Joint subspace fitting: alternating projection over the grid, then Gauss-Newton."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.narrowband.count import chance_limit
from doatrack.tracker.narrowband.manifold import GRID_LOSS, Manifold
from doatrack.tracker.narrowband.matrices import adjoint, energy, fisher
from doatrack.tracker.narrowband.subspace import Subspace
from doatrack.tracker.types import Complex, Real

RIVALS = 3
MAX_SWEEPS = 3
ROUGH, FINE = 0.05, 2e-4
"""Shares of the cost worth a further step: while sources are missing, and once all are there."""
MAX_BLUR_RAD = 0.5
"""A direction less certain than this could be anywhere in its beam, so it shows no source."""


@dataclass(frozen=True)
class Bearing:
    """One fitted source.

    `covariance` (f, f) is in the manifold's coordinates, and `blur` is the RMS phase at the sensors
    that it amounts to. `amplitudes` (L,) are the source's row of A⁺ (F Fᴴ)^(1/2). `gain` is how
    much the misfit would grow without it, as a χ² value.
    """

    direction: Real
    covariance: Real
    amplitudes: Complex
    gain: float
    blur: float

    @property
    def vague(self) -> bool:
        return self.blur > MAX_BLUR_RAD

    @property
    def power(self) -> float:
        """What the subspace holds of this source, per sensor."""
        return float(energy(self.amplitudes, 0))


@dataclass(frozen=True)
class Fit:
    """`misfit` is what the sources leave unexplained, as a χ² value."""

    bearings: list[Bearing]
    misfit: float = 0.0

    @property
    def directions(self) -> Real:
        return np.array([bearing.direction for bearing in self.bearings]).reshape(-1, 3)


def strongest_first(bearings: list[Bearing]) -> list[Bearing]:
    return sorted(bearings, key=lambda bearing: -bearing.power)


def search(subspace: Subspace, manifold: Manifold) -> Real:
    """The directions (m, 3) that jointly fit the subspace best.

    Sources are added one at a time, each where it explains most of what the others leave. Then
    each in turn may move to another lobe, until none does.
    """
    sources, target = subspace.signal.shape[1], subspace.target
    criterion = partial(_criterion, subspace.metric, target, manifold)
    vectors = subspace.metric @ manifold.vectors

    def joined(others: Real, to_beat: float) -> tuple[Real, float] | None:
        costs, gains = _scan(subspace.metric @ manifold.steering(others), target, vectors)
        if costs.min() >= to_beat:
            return None
        peaks = manifold.grid.peaks(gains)[:RIVALS]
        peaks = peaks[gains[peaks] >= (1 - GRID_LOSS) * gains[peaks[0]]]
        starts = (np.vstack([others, start]) for start in manifold.grid.directions[peaks])
        tolerance = FINE if len(others) + 1 == sources else ROUGH
        trials = (manifold.descend(criterion, start, tolerance) for start in starts)
        return min(trials, key=lambda trial: trial[1])

    best: tuple[Real, float] = np.empty((0, 3)), np.inf
    for _ in range(sources):
        best = joined(best[0], np.inf) or best
    for _ in range(MAX_SWEEPS if sources > 1 else 0):
        before = best[1]
        for _ in range(sources):  # the first gives way, and comes back last
            best = joined(best[0][1:], best[1] * (1 - ROUGH)) or (np.roll(best[0], -1, 0), best[1])
        if best[1] == before:
            break
    return best[0]


def refine(subspace: Subspace, manifold: Manifold, directions: Real) -> Real:
    """The minimum of the subspace's criterion that is nearest to `directions`."""
    criterion = partial(_criterion, subspace.metric, subspace.target, manifold)
    return manifold.descend(criterion, directions)[0]


def assess(
    subspace: Subspace, manifold: Manifold, directions: Real, *, jointly: bool = True
) -> Fit:
    """The directions with their asymptotic covariance, (1/2n) [Re (Dᴴ Π⊥ D) ⊙ Tᵀ]⁻¹.

    Peaks of a spectrum are not found `jointly`; they get MUSIC's covariance, in which each source
    has the T of 1 / (T⁻¹)ᵢᵢ. A misfit beyond chance means that the array or the noise is not as
    modelled, and the covariance grows in proportion.
    """
    (sensors, rank), count, each = subspace.signal.shape, len(directions), manifold.region.freedoms
    target, scale = subspace.target, 2 * subspace.snapshots
    inverse, amplitudes, residual, outside = _project(subspace.metric, target, manifold, directions)
    sources = amplitudes @ adjoint(amplitudes)
    if not jointly:
        sources = np.diag(1 / np.linalg.inv(_regular(sources)).diagonal())
    misfit = scale * float(energy(residual, 0).sum())
    freedoms = max(2 * rank * (sensors - count) - count * each, 1)
    poor = misfit > chance_limit(freedoms)
    information = subspace.snapshots * fisher(outside, sources) / (misfit / freedoms if poor else 1)
    # The added term is the knowledge that a direction cosine lies between −1 and 1.
    covariance = np.linalg.inv(_regular(information) + np.eye(count * each))
    blocks = np.einsum("iaib->iab", covariance.reshape(count, each, count, each))
    left, sizes, _ = np.linalg.svd(subspace.signal, full_matrices=False)
    shares = inverse @ subspace.metric @ (left * sizes) @ adjoint(left)
    gains = scale * energy(amplitudes, 1) / energy(inverse, 1)
    bearings = [
        Bearing(direction, block, share, float(gain), manifold.blur(direction, block))
        for direction, block, share, gain in zip(directions, blocks, shares, gains, strict=True)
    ]
    return Fit(strongest_first(bearings), misfit)


def _scan(others: Complex, target: Complex, vectors: Complex) -> tuple[Real, Real]:
    """For each grid point as one more source: the cost that is left, and the cost it removes."""
    lengths = energy(vectors, 0)
    if others.size:
        basis = np.linalg.qr(others)[0]
        target, vectors = (x - basis @ (adjoint(basis) @ x) for x in (target, vectors))
    gains = energy(adjoint(target) @ vectors, 0) / (energy(vectors, 0) + 1e-9 * lengths)
    return energy(target, 0).sum() - gains, gains


def _criterion(
    metric: Complex, target: Complex, manifold: Manifold, directions: Real
) -> tuple[float, Real, Real]:
    _, amplitudes, residual, outside = _project(metric, target, manifold, directions)
    rows = amplitudes.repeat(manifold.region.freedoms, axis=0)
    gradient = -2 * (adjoint(outside) @ residual * rows.conj()).sum(axis=1).real
    cost = float(np.vdot(residual, residual).real)
    return cost, gradient, fisher(outside, amplitudes @ adjoint(amplitudes))


def _project(
    metric: Complex, target: Complex, manifold: Manifold, directions: Real
) -> tuple[Complex, Complex, Complex, Complex]:
    """A⁺, A⁺ F, Π⊥ F and Π⊥ D, all whitened."""
    plain = manifold.steering(directions)
    vectors, slopes = metric @ plain, metric @ manifold.slopes(directions, plain)
    inverse = np.linalg.solve(_regular(adjoint(vectors) @ vectors), adjoint(vectors))
    amplitudes = inverse @ target
    return inverse, amplitudes, target - vectors @ amplitudes, slopes - vectors @ (inverse @ slopes)


def _regular(matrix: NDArray[Any]) -> NDArray[Any]:
    """Two sources may fall on one direction."""
    return np.asarray(matrix + np.diag(1e-12 * matrix.diagonal().real + 1e-200))
