"""How many sources there are: from correlation in time, and from power."""

import math
from dataclasses import replace

import numpy as np

from doatrack.tracker.narrowband.matrices import adjoint, eigen, energy, whitener
from doatrack.tracker.narrowband.statistics import Statistics, fewest_snapshots
from doatrack.tracker.types import Complex, Real

FALSE_ALARM_Z = 4.75
"""Standard deviations that noise exceeds in one window of a million."""
TRUSTED_SNAPSHOTS = 100_000
"""No test counts more. Beyond it, the tests would find that no two receivers are quite alike."""
CLEARANCE = 5.0
"""How far an eigenvalue must stand above the rest, in units of their range, to be a source."""
DOMINANCE = 4.0
"""An eigenvalue this many times the next is a source, however uneven the rest are."""


def chance_limit(freedoms: float, sensitivity: float = 1.0) -> float:
    """What a χ² variable hardly ever exceeds, by Wilson and Hilferty's approximation."""
    variance = 2 / (9 * freedoms)
    z = FALSE_ALARM_Z / math.sqrt(sensitivity)
    return freedoms * (1 - variance + z * math.sqrt(variance)) ** 3


def tested_snapshots(statistics: Statistics) -> float:
    """The number of independent snapshots that a test may assume."""
    return min(statistics.snapshots * statistics.steadiness, TRUSTED_SNAPSHOTS)


def canonical(statistics: Statistics) -> tuple[Real, Complex]:
    """Squared canonical correlations of x with φ, largest first, and x's weights as columns."""
    white = whitener(statistics.covariance)
    coherence = whitener(statistics.phi) @ statistics.sigma @ adjoint(white)
    squares, vectors = eigen(adjoint(coherence) @ coherence)
    return np.clip(squares, 0, 1 - 1e-15), adjoint(white) @ vectors


def count_correlated(statistics: Statistics, sensitivity: float = 1.0) -> tuple[int, Statistics]:
    """The number of canonical correlations above chance, by Bartlett's test.

    Noise that is white in time has none, whatever its spatial covariance. A receiver's filter
    gives the noise of every channel one and the same correlation in time; where that explains the
    data, it is taken out of the instruments, and the statistics that are returned lack it.
    A count of L means that nothing is left that behaves like noise.
    """
    sensors, lags = statistics.sensors, len(statistics.offsets)
    if tested_snapshots(statistics) < fewest_snapshots(sensors, lags):
        return 0, statistics
    squares, weights = canonical(statistics)
    for count in range(sensors):
        limit = chance_limit(2 * (sensors - count) * (lags * sensors - count), sensitivity)
        colour = _common_correlation(statistics, weights[:, count:])
        shared = tested_snapshots(statistics) * (sensors - count) * float(energy(colour, 0))
        if _bartlett(statistics, squares[count:]) < limit and shared < chance_limit(lags):
            return count, statistics
        plain = _without(statistics, colour)
        if _bartlett(plain, canonical(plain)[0][count:]) < limit:
            return count, plain
    return sensors, plain


def _bartlett(statistics: Statistics, squares: Real) -> float:
    snapshots = tested_snapshots(statistics) - len(statistics.joint) / 2
    return float(-2 * snapshots * np.log1p(-squares).sum())


def _common_correlation(statistics: Statistics, weights: Complex) -> Complex:
    """The mean correlation at each offset, (M,), of the unit-power outputs weightsᴴ x."""
    blocks = statistics.sigma.reshape(-1, statistics.sensors, statistics.sensors)
    return np.asarray((weights.conj() * (blocks @ weights)).sum(axis=1).mean(axis=1))


def _without(statistics: Statistics, colour: Complex) -> Statistics:
    """The statistics for the instruments x(t + k) − colour[k] x(t), in which such noise cancels."""
    mixing = np.eye(len(statistics.joint), dtype=complex)
    rows = np.arange(statistics.sensors, len(mixing))
    mixing[rows, rows % statistics.sensors] = -colour.repeat(statistics.sensors)
    # Noise that fills the share B of the band has only B·n independent samples. This gives 1 / B.
    nearest = min(abs(colour[statistics.offsets.index(-1)]) ** 2, 0.9999)
    redundancy = 1 + 2 * nearest / math.sqrt(1 - nearest)
    return replace(
        statistics,
        joint=mixing @ statistics.joint @ adjoint(mixing),
        snapshots=statistics.snapshots / redundancy,
    )


def are_equal(values: Real, snapshots: float, sensitivity: float = 1.0) -> bool:
    """Whether sample eigenvalues could be those of spatially white noise: the sphericity test."""
    size = len(values)
    if size < 2:
        return True
    unevenness = size * math.log(values.mean()) - float(np.log(values).sum())
    return 2 * (snapshots - size / 3) * unevenness < chance_limit(size**2 - 1, sensitivity)


def count_powerful(
    values: Real, snapshots: float, *, whitened: bool, sensitivity: float = 1.0
) -> int:
    """The number of R̂₀'s eigenvalues, given largest first, that the noise cannot account for.

    This finds sources that are white in time. Only their shape tells those from noise of unknown
    colour, so they must stand well clear of it. Where the data were `whitened` with the noise's
    own covariance, and the smallest eigenvalues bear that out, significance is enough.
    """
    sensors = len(values)
    if snapshots < 2 * sensors:
        return 0
    most = next(k for k in range(sensors) if are_equal(values[k:], snapshots, sensitivity))
    as_recorded = snapshots * math.log(values[-1]) ** 2 < chance_limit(sensors)
    if whitened and (most < sensors - 1 or as_recorded):
        return most
    for count in range(most, 0, -1):
        value, rest = values[count - 1], values[count:]
        clear = value - rest.mean() > CLEARANCE / math.sqrt(sensitivity) * (rest[0] - rest[-1])
        # In much coloured noise a few eigenvalues are alike, by symmetry or by chance.
        if clear and len(rest) >= max(3, count):
            return count
        excess = (DOMINANCE - 1) / math.sqrt(sensitivity) / (2 if clear and len(rest) > 1 else 1)
        if value > (1 + excess) * rest[0]:
            return count
    return 0
