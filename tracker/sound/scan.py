"""The one-source subspace-fitting criterion, for every point of the lattice.

With T a whitener and u a unit vector in the whitened space, the match of steering vector a is
|uᴴ T a|² / ‖T a‖², in [0, 1]. For T = R̂₀^(−1/2) and u from Σ̂ᴴΦ̂⁻¹Σ̂, that is IV-SSF.
"""

import numpy as np

from doatrack.tracker.jit import kernel
from doatrack.tracker.sound.matrices import adjoint, multiply
from doatrack.tracker.types import Real, Samples


class Scanner:
    """Keeps ‖T a‖² of the bins that have voted since T last changed."""

    def __init__(self, steering: Real) -> None:
        self._steering = steering
        self._scales = np.empty((len(steering), steering.shape[-1]), np.float32)
        self._known = np.zeros(len(steering), bool)

    def whiten_by(self, whitener: Real) -> None:
        self._whitener, self._adjoint = whitener, adjoint(whitener)
        self._known.fill(False)

    def match(self, vectors: Real, weights: Real) -> tuple[Real, Samples, Real]:
        """Scan vectors (2, L, n, lanes) whose weights (n, lanes) are positive.

        Returns their matches (votes, points), bins (votes,) and weights (votes,).
        """
        beams = multiply(self._adjoint, vectors)
        return _match(beams, weights, self._steering, self._whitener, self._scales, self._known)


@kernel
def _match(
    beams: Real, weights: Real, steering: Real, whitener: Real, scales: Real, known: Samples
) -> tuple[Real, Samples, Real]:
    bins, _, sensors, points = steering.shape
    votes = 0
    for n in range(len(weights)):
        for b in range(bins):
            votes += weights[n, b] > 0
    matches = np.empty((votes, points), np.float32)
    voters, chosen = np.empty(votes, np.int64), np.empty(votes, np.float32)
    sums = np.empty((2, points), np.float32)
    vote = 0
    for b in range(bins):
        for n in range(len(weights)):
            if weights[n, b] <= 0:
                continue
            if not known[b]:
                _inverse_norms(whitener, steering, b, scales, sums)
                known[b] = True
            sums.fill(0)
            for i in range(sensors):
                _accumulate(sums, beams[0, i, n, b], -beams[1, i, n, b], steering, b, i)
            for g in range(points):
                matches[vote, g] = (sums[0, g] ** 2 + sums[1, g] ** 2) * scales[b, g]
            voters[vote], chosen[vote] = b, weights[n, b]
            vote += 1
    return matches, voters, chosen


@kernel
def _inverse_norms(whitener: Real, steering: Real, b: int, scales: Real, sums: Real) -> None:
    _, _, sensors, points = steering.shape
    scales[b].fill(1e-30)
    for i in range(sensors):
        sums.fill(0)
        for j in range(i + 1):
            _accumulate(sums, whitener[0, i, j, b], whitener[1, i, j, b], steering, b, j)
        for g in range(points):
            scales[b, g] += sums[0, g] ** 2 + sums[1, g] ** 2
    for g in range(points):
        scales[b, g] = np.float32(1) / scales[b, g]


@kernel
def _accumulate(sums: Real, re: float, im: float, steering: Real, b: int, i: int) -> None:
    """sums += (re + j im) · sensor i's steering in bin b."""
    for g in range(sums.shape[1]):
        ar, ai = steering[b, 0, i, g], steering[b, 1, i, g]
        sums[0, g] += re * ar - im * ai
        sums[1, g] += re * ai + im * ar
