"""MUSIC, Capon and SRP-PHAT, which score one direction at a time, and the search for their peaks.

Each is written as a matrix N that all but cancels the steering vector of a source, made from a
covariance R, (..., L, L), and the number of sources m. They are after Schmidt (1986), Capon (1969)
and DiBiase (2000).
"""

from functools import partial

import numpy as np

from doatrack.tracker.estimators.search import Search
from doatrack.tracker.linalg import adjoint, eigen, energy, fisher, whitener
from doatrack.tracker.types import Complex, Real


def music_nulls(covariance: Complex, sources: int) -> Complex:
    """N with ‖N a‖² = aᴴ Eₙ Eₙᴴ a, where Eₙ spans all but the m largest eigenvalues."""
    return adjoint(eigen(covariance)[1][..., sources:])


def capon_nulls(covariance: Complex, sources: int = 1) -> Complex:
    """N with ‖N a‖² = aᴴ R⁻¹ a, the inverse of the power that a distortionless beam passes."""
    return whitener(covariance)


def srp_phat_nulls(covariance: Complex, sources: int = 1) -> Complex:
    """N with ‖N a‖² = L² − aᴴ (R ⊘ |R|) a: what the steered response lacks of its greatest."""
    values, vectors = eigen(np.exp(1j * np.angle(covariance)))
    return adjoint(vectors * np.sqrt(np.maximum(values.shape[-1] - values, 0))[..., None, :])


def srp_nulls(covariance: Complex, sources: int = 1) -> Complex:
    """The same for R over its mean power, where levels carry a direction that PHAT would lose."""
    values, vectors = eigen(covariance)
    lack = values.shape[-1] * (1 - values / (values.sum(axis=-1, keepdims=True) + 1e-30))
    return adjoint(vectors * np.sqrt(np.maximum(lack, 0))[..., None, :])


def depth(nulls: Complex, vectors: Complex) -> Real:
    """‖N a‖² / ‖a‖² for each column a of `vectors`. Each spectrum peaks where this dips."""
    return energy(nulls @ vectors, -2) / energy(vectors, -2)


def dips(nulls: Complex, metric: Complex, search: Search, count: int) -> Real:
    """The directions (count, 3) of the deepest dips for the steering vectors B a, off the grid.

    Where sources merge into one dip, there may be fewer.
    """
    depths = depth(nulls, metric @ search.vectors)
    peaks = search.grid.peaks(-depths)[: 2 * count + 1]
    peaks = peaks[
        depths[peaks] <= depths[peaks[:count]].max() + search.tuning.grid_loss * np.ptp(depths)
    ]
    criterion = partial(_criterion, nulls, metric, search)
    trials = [search.descend(criterion, search.grid.directions[[peak]]) for peak in peaks]
    found = np.empty((0, 3))
    for direction, _ in sorted(trials, key=lambda trial: trial[1]):
        if len(found) < count and (search.coherence(found, direction) < 1 - 1e-4).all():
            found = np.vstack([found, direction])
    return found


def _criterion(
    nulls: Complex, metric: Complex, search: Search, direction: Real
) -> tuple[float, Real, Real]:
    vector, slopes = (metric @ each for each in search.responses(direction))
    length = np.linalg.norm(vector)
    vector, slopes = vector / length, slopes / length
    residual, slopes = nulls @ vector, nulls @ (slopes - vector @ (adjoint(vector) @ slopes))
    gradient = 2 * (adjoint(slopes) @ residual)[:, 0].real
    return float(energy(residual, 0)[0]), gradient, fisher(slopes, np.ones((1, 1), complex))
