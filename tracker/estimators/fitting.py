"""Joint subspace fitting: alternating projection over the grid, then Gauss-Newton.

The cost is ‖Π⊥ B F‖², for a `Subspace` F whitened by B, where Π⊥ projects away from the whitened
steering vectors B A of all m sources. The search is Ziskind and Wax's (1988).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from doatrack.tracker.estimators.count import SourceCounter
from doatrack.tracker.estimators.ivssf import Subspace
from doatrack.tracker.estimators.search import Search
from doatrack.tracker.kernels import descent, fitting
from doatrack.tracker.types import Complex, Real

ROUGH, FINE = 0.05, 2e-4
"""Shares of the cost worth a further step: while sources are missing, and once all are there."""


@dataclass(frozen=True)
class Bearing:
    """One fitted source.

    `covariance` (f, f) is in the search's coordinates, and `blur` is the RMS phase at the sensors
    that it amounts to. `amplitudes` (L,) are the source's row of A⁺ (F Fᴴ)^(1/2). `gain` is how
    much the misfit would grow without it, as a χ² value. It is `vague` if it could be anywhere in
    its beam. `misfit` is the whole fit's for each degree of freedom. If that is beyond chance,
    it is the `inflation` that the covariance has had.
    """

    direction: Real
    covariance: Real
    amplitudes: Complex
    gain: float
    blur: float
    vague: bool
    misfit: float = 1.0
    inflation: float = 1.0

    @property
    def power(self) -> float:
        """What the subspace holds of this source, per sensor."""
        return float(np.vdot(self.amplitudes, self.amplitudes).real)


@dataclass(frozen=True)
class JointFit:
    """`misfit` is what the sources leave unexplained of the `subspace`, as a χ² value."""

    bearings: list[Bearing]
    misfit: float = 0.0
    subspace: Subspace | None = None

    @property
    def directions(self) -> Real:
        return np.array([bearing.direction for bearing in self.bearings]).reshape(-1, 3)


def strongest_first(bearings: list[Bearing]) -> list[Bearing]:
    return sorted(bearings, key=lambda bearing: -bearing.power) if bearings[1:] else bearings


def alternating_projection(subspace: Subspace, search: Search, paths: int = 0) -> Real:
    """The directions (m, 3) that jointly fit the subspace best: `paths`, or as many as its rank.

    Sources are added one at a time, each where it explains most of what the others leave. Then
    each in turn may move to another lobe, until none does.
    """
    sources, rivals = paths or subspace.signal.shape[1], search.tuning.rivals
    metric, target, grid = subspace.metric, subspace.target, search.grid
    scanner = np.empty((sum(target.shape), len(target)), complex)

    def joined(others: Real, to_beat: float) -> tuple[Real, float] | None:
        cost = fitting.scanner(metric, target, search.responses(others)[0], scanner)
        places, best = np.zeros(rivals, np.intp), np.array([-1.0] * rivals)
        fitting.peaks(scanner @ search.vectors, metric, grid.neighbours, places, best)
        gains, tolerance = best.tolist(), FINE if len(others) + 1 == sources else ROUGH
        if cost - gains[0] >= to_beat:
            return None
        least = min((1 - search.tuning.grid_loss) * gains[0], gains[0])
        peaks = [peak for peak, gain in zip(places.tolist(), gains, strict=True) if gain >= least]
        starts = (np.concatenate([others, grid.directions[peak : peak + 1]]) for peak in peaks)
        trials = [_descend(subspace, search, start, tolerance) for start in starts]
        return min(trials, key=lambda trial: trial[1])

    best: tuple[Real, float] = np.empty((0, 3)), np.inf
    for _ in range(sources):
        best = joined(best[0], np.inf) or best
    for _ in range(search.tuning.sweeps if sources > 1 else 0):
        before = best[1]
        for _ in range(sources):  # the first gives way, and comes back last
            best = joined(best[0][1:], best[1] * (1 - ROUGH)) or (np.roll(best[0], -1, 0), best[1])
        if best[1] == before:
            break
    return best[0]


def refine(subspace: Subspace, search: Search, directions: Real) -> Real:
    """The minimum of the subspace's criterion that is nearest to `directions`."""
    return _descend(subspace, search, directions, 1e-5)[0]


def with_covariance(
    subspace: Subspace,
    search: Search,
    directions: Real,
    counter: SourceCounter,
    *,
    jointly: bool = True,
) -> JointFit:
    """The directions with their asymptotic covariance, (1/2n) [Re (Dᴴ Π⊥ D) ⊙ Tᵀ]⁻¹.

    Peaks of a spectrum are not found `jointly`; they get MUSIC's covariance, in which each source
    has the T of 1 / (T⁻¹)ᵢᵢ. A misfit beyond chance means that the array or the noise is not as
    modelled, and the covariance grows in proportion.
    """
    (sensors, rank), count, each = subspace.signal.shape, len(directions), search.region.freedoms
    freedoms = max(2 * rank * (sensors - count) - count * each, 1)
    limit, blocks = counter.strict_limit(freedoms), np.empty((count, each, each))
    shares, figures = np.empty((count, sensors), complex), np.empty((count, 2))
    given = subspace.metric, subspace.signal, subspace.target, *search.responses(directions)
    misfit = fitting.assess(
        *given, jointly, subspace.snapshots, freedoms, limit, blocks, shares, figures
    )
    whole = misfit / freedoms, misfit / freedoms if misfit > limit else 1.0
    most = search.tuning.max_blur_rad
    bearings = [
        Bearing(directions[k], blocks[k], shares[k], gain, blur, blur > most, *whole)
        for k, (gain, blur) in enumerate(figures.tolist())
    ]
    return JointFit(strongest_first(bearings), misfit, subspace)


def _descend(
    subspace: Subspace, search: Search, directions: Real, tolerance: float
) -> tuple[Real, float]:
    if search.space is None:
        return search.descend(partial(_criterion, subspace, search), directions, tolerance)
    moved, given = np.array(directions, order="C"), (subspace.metric, subspace.target)
    return moved, descent.descend(search.space, search.hz, *given, moved, tolerance)


def _criterion(subspace: Subspace, search: Search, directions: Real) -> tuple[float, Real, Real]:
    steering, slopes = search.responses(directions)
    model = np.empty((slopes.shape[1] + 1, slopes.shape[1]))
    cost = fitting.criterion(subspace.metric, subspace.target, steering, slopes, model)
    return cost, model[-1], model[:-1]
