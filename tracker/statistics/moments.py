"""Second-order statistics of x(t) and its instruments φ(t)."""

from dataclasses import dataclass, replace

import numpy as np

from doatrack.tracker.kernels.lag_sums import Stretch, add_runs
from doatrack.tracker.linalg import adjoint
from doatrack.tracker.types import Complex, Real

_ROUNDING = 1e-13
"""Covers what taking away a large mean leaves behind, which could be negative."""


@dataclass(frozen=True)
class Statistics:
    """The mean of z zᴴ over `snapshots` times t, where z stacks x(t) on φ(t).

    φ(t) stacks x(t + k) for each k of `offsets`. `steadiness`, in (0, 1], is the share of the
    snapshots that carry the power: near 1 unless the level changes. Leading axes of `joint` are
    bins or records. In a stream, `time_s` is the mean of those t, and `recent` may give R̂₀ of
    their newer half.

    >>> found = narrowband.statistics(np.ones((100, 4), complex), lags=2)
    >>> found.covariance.shape, found.sigma.shape, found.phi.shape, found.offsets
    ((4, 4), (8, 4), (8, 8), (1, -1))
    """

    joint: Complex
    offsets: tuple[int, ...]
    snapshots: float
    steadiness: float = 1.0
    time_s: float = 0.0
    recent: Complex | None = None
    instruments: int | None = None
    """The number of sensors in each lag of φ, if not all."""

    @property
    def sensors(self) -> int:
        size, lags = int(self.joint.shape[-1]), len(self.offsets)
        return size // (lags + 1) if self.instruments is None else size - lags * self.instruments

    @property
    def covariance(self) -> Complex:
        """R̂₀, the mean of x xᴴ, (L, L)."""
        return self.joint[..., : self.sensors, : self.sensors]

    @property
    def sigma(self) -> Complex:
        """Σ̂, the mean of φ xᴴ, (M·L, L)."""
        return self.joint[..., self.sensors :, : self.sensors]

    @property
    def phi(self) -> Complex:
        """Φ̂, the mean of φ φᴴ, (M·L, M·L)."""
        return self.joint[..., self.sensors :, self.sensors :]


def fewest_snapshots(sensors: int, lags: int) -> int:
    """With fewer, the instruments explain any x(t) by chance."""
    return (lags + 2) * sensors


def of_bin(statistics: Statistics, index: int) -> Statistics:
    """One bin's statistics, without the leading axis."""
    recent = None if statistics.recent is None else statistics.recent[index]
    return replace(statistics, joint=statistics.joint[index], recent=recent)


def lag_zero(statistics: Statistics) -> Statistics:
    """The statistics without any instruments."""
    return replace(statistics, joint=statistics.covariance, offsets=())


def mixed(statistics: Statistics, matrix: Complex) -> Statistics:
    """The statistics of `matrix` @ x(t)."""
    each = np.kron(np.eye(len(statistics.offsets) + 1), matrix)
    return replace(statistics, joint=each @ statistics.joint @ adjoint(each))


def product_sums(samples: Complex, offsets: tuple[int, ...]) -> tuple[Complex, Real]:
    """Σ z zᴴ over each t for which samples (n, L) hold all of z(t), with no row of NaN among them.

    Σ z is a further column. Also returns a tally: the number of those t, Σ p and Σ p², where p is
    the short-term power.
    Both add up over stretches of a stream, and `from_sums` turns them into statistics.
    """
    shifts = np.array((0, *offsets)) - min((0, *offsets))
    size = len(shifts) * samples.shape[1]
    sums, tally = np.zeros((size, size + 1), complex), np.zeros(3)
    single = samples.dtype == np.complex64
    x = Stretch(
        single=np.ascontiguousarray(samples if single else samples[:0], np.complex64),
        double=np.ascontiguousarray(samples[:0] if single else samples, complex),
    )
    # Most stretches hold no NaN, and summing shows that at less cost than looking would.
    add_runs(x, np.array([-1, len(samples)]), shifts, sums, tally)
    if np.isnan(sums[:, -1]).any():
        lost = np.flatnonzero(np.isnan(samples[:, 0].real))
        sums[:], tally[:] = 0, 0
        add_runs(x, np.r_[-1, lost, len(samples)], shifts, sums, tally)
    return sums, tally


def from_sums(
    sums: Complex, tally: Real, offsets: tuple[int, ...], *, centred: bool = False
) -> Statistics:
    """The means. If `centred`, they are those of the samples less their own mean."""
    count, power, squares = tally.tolist()
    steadiness = min(1.0, power**2 / (count * squares)) if squares else 1.0
    joint, mean = sums[:, :-1] / max(count, 1), sums[:, -1] / max(count, 1)
    if centred:
        rounding = _ROUNDING * np.diag(joint.diagonal())
        joint = joint - np.outer(mean, mean.conj()) + rounding
    return Statistics(joint, offsets, count, steadiness)
