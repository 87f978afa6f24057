"""How many sources there are: from correlation in time, and from power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doatrack.tracker.kernels import subspace
from doatrack.tracker.statistics.moments import Statistics, fewest_snapshots
from doatrack.tracker.tuning import CountTuning
from doatrack.tracker.types import Complex


def chance_limit(freedoms: float, z: float) -> float:
    """The χ² quantile that is as rare as z normal deviations, by Wilson and Hilferty's formula."""
    variance = 2 / (9 * freedoms)
    return freedoms * (1 - variance + z * math.sqrt(variance)) ** 3


def canonical(statistics: Statistics) -> tuple[list[float], Complex]:
    """Squared canonical correlations of x with φ, largest first, and the rows that x is taken by.

    They are the eigenvalues of R̂₀^(−1/2) Σ̂ᴴ Φ̂⁻¹ Σ̂ R̂₀^(−1/2).
    """
    sensors = statistics.sensors
    squares, rows = np.empty(sensors), np.empty((sensors, sensors), complex)
    subspace.canonical(statistics.joint, squares, rows)
    return squares.tolist(), rows


@dataclass(frozen=True)
class SourceCounter:
    """Hypothesis tests on one bin's statistics. `sensitivity` loosens them."""

    tuning: CountTuning
    sensitivity: float = 1.0

    def limit(self, freedoms: float) -> float:
        """What a χ² variable exceeds no more often than a false source may be counted."""
        return chance_limit(freedoms, self.tuning.false_alarm_z / math.sqrt(self.sensitivity))

    def strict_limit(self, freedoms: float) -> float:
        """The same whatever the sensitivity, for tests of the model."""
        return chance_limit(freedoms, self.tuning.false_alarm_z)

    def snapshots(self, statistics: Statistics) -> float:
        """The number of independent snapshots that a test may assume."""
        return min(statistics.snapshots * statistics.steadiness, self.tuning.trusted_snapshots)

    def correlated(self, statistics: Statistics) -> tuple[int, Statistics]:
        """The number of canonical correlations above chance, by Bartlett's test.

        Noise that is white in time has none, whatever its spatial covariance. A receiver's filter
        gives the noise of every channel one and the same correlation in time; where that explains
        the data, it is taken out of the instruments, and the statistics that are returned lack it.
        A count of L means that nothing is left that behaves like noise.
        """
        sensors, lags = statistics.sensors, len(statistics.offsets)
        if self.snapshots(statistics) < fewest_snapshots(sensors, lags):
            return 0, statistics
        squares, rows = canonical(statistics)
        for count in range(sensors):
            limit = self.limit(2 * (sensors - count) * (lags * sensors - count))
            colour, plain = _without_common(statistics, rows[count:])
            shared = self.snapshots(statistics) * (sensors - count) * colour
            white = shared < self.strict_limit(lags)
            if white and self._bartlett(statistics, squares[count:]) < limit:
                return count, statistics
            if self._bartlett(plain, canonical(plain)[0][count:]) < limit:
                return count, plain
        return sensors, plain

    def powerful(self, values: Sequence[float], snapshots: float, *, whitened: bool) -> int:
        """The number of R̂₀'s eigenvalues, given largest first, that the noise cannot account for.

        This finds sources that are white in time. Only their shape tells those from noise of
        unknown colour, so they must stand well clear of it. Where the data were `whitened` with the
        noise's own covariance, and the smallest eigenvalues bear that out, significance is enough.
        """
        sensors, ease = len(values), math.sqrt(self.sensitivity)
        if snapshots < 2 * sensors:
            return 0
        z = self.tuning.false_alarm_z / ease
        most = next(k for k in range(sensors) if are_equal(values[k:], snapshots, z))
        as_recorded = snapshots * math.log(values[-1]) ** 2 < self.strict_limit(sensors)
        if whitened and (most < sensors - 1 or as_recorded):
            return most
        for count in range(most, 0, -1):
            value, rest = values[count - 1], values[count:]
            clear = value - sum(rest) / len(rest) > self.tuning.clearance / ease * (
                rest[0] - rest[-1]
            )
            # In much coloured noise a few eigenvalues are alike, by symmetry or by chance.
            if clear and len(rest) >= max(3, count):
                return count
            excess = (self.tuning.dominance - 1) / ease / (2 if clear and len(rest) > 1 else 1)
            if value > (1 + excess) * rest[0]:
                return count
        return 0

    def _bartlett(self, statistics: Statistics, squares: Sequence[float]) -> float:
        snapshots = self.snapshots(statistics) - len(statistics.joint) / 2
        return -2 * snapshots * sum([math.log1p(-square) for square in squares])


def are_equal(values: Sequence[float], snapshots: float, z: float) -> bool:
    """Whether sample eigenvalues could be those of spatially white noise: the sphericity test."""
    size = len(values)
    if size < 2:
        return True
    unevenness = size * math.log(sum(values) / size) - sum(map(math.log, values))
    return 2 * (snapshots - size / 3) * unevenness < chance_limit(size**2 - 1, z)


def _without_common(statistics: Statistics, rows: Complex) -> tuple[float, Statistics]:
    """‖c‖², for the mean correlation c[k] of the unit-power outputs `rows` x at each offset; and
    the statistics for the instruments x(t + k) − c[k] x(t), in which such noise cancels."""
    offsets, joint = statistics.offsets, np.empty_like(statistics.joint)
    subspace.without_common(
        statistics.joint, rows, colour := np.empty(len(offsets), complex), joint
    )
    squares = [abs(each) ** 2 for each in colour.tolist()]
    # Noise that fills the share B of the band has only B·n independent samples. This gives 1 / B.
    nearest = min(squares[offsets.index(-1)], 0.9999)
    snapshots = statistics.snapshots / (1 + 2 * nearest / math.sqrt(1 - nearest))
    rest = statistics.steadiness, statistics.time_s, statistics.recent
    return sum(squares), Statistics(joint, offsets, snapshots, *rest)
