"""The array manifold: all that an estimator knows of the sensors."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from doatrack.tracker.array.coverage import Coverage
from doatrack.tracker.types import Complex, Real, Span

FLATNESS = 0.02
"""An extent below this share of the largest is rounding or solder, not a dimension."""
STEP_RAD = 1e-5
"""Of a central difference."""


class Manifold(Protocol):
    """The response a(u, f) of L sensors to a wave of frequency f from the unit vector u.

    Its ambiguities are `dimensions`, `axes` and `aliasing_hz`. With fewer than three dimensions, a
    depends only on u's projection onto the first `dimensions` axes, and is continued to projections
    somewhat longer than 1.
    """

    @property
    def dimensions(self) -> int:
        """1 for a line, 2 for a flat array, 3 for any other."""

    @property
    def axes(self) -> Real:
        """Orthonormal rows (3, 3). The first that is not sensed points to the reported side."""

    @property
    def aliasing_hz(self) -> float:
        """Below this, no two directions look alike but those that `axes` say."""

    @property
    def crossing_s(self) -> float:
        """The longest delay between two sensors."""

    @property
    def phase_rad_per_hz(self) -> float:
        """The most that one radian of direction turns the RMS phase across the sensors."""

    @property
    def pattern_rad(self) -> float:
        """The same for the change of levels across the sensors, which no frequency scales."""

    @property
    def phases_only(self) -> bool:
        """Whether all entries of a have one size, so that the sensors' levels may be ignored."""

    @property
    def coverage(self) -> Coverage | None:
        """Where a is known, if that is not everywhere."""

    @property
    def band_hz(self) -> Span:
        """The frequencies at which a is known. Outside them it is finite, but a guess."""

    @property
    def mirrored(self) -> bool:
        """Whether a(−u) is the conjugate of a(u), which halves the tables."""

    def steering(self, directions: Real, frequencies_hz: ArrayLike) -> Complex:
        """Steering vectors as columns, (..., L, G), for directions (G, 3) and frequencies (...)."""

    def derivatives(self, directions: Real, moves: Real, frequencies_hz: ArrayLike) -> Complex:
        """How each of those columns changes as its direction moves along its row of `moves`."""


class FreeField:
    """Point sensors in the open: a = exp(+j 2π f (p·u) / c), for positions p (L, 3) in metres."""

    mirrored = phases_only = True
    pattern_rad, coverage, band_hz = 0.0, None, (0.0, math.inf)

    def __init__(self, positions: Real, speed_m_s: float) -> None:
        self.leads_s = positions / speed_m_s

    def steering(self, directions: Real, frequencies_hz: ArrayLike) -> Complex:
        return np.asarray(np.exp(self._exponents(directions, frequencies_hz)))

    def derivatives(self, directions: Real, moves: Real, frequencies_hz: ArrayLike) -> Complex:
        return self._exponents(moves, frequencies_hz) * self.steering(directions, frequencies_hz)

    def _exponents(self, vectors: Real, frequencies_hz: ArrayLike) -> Complex:
        leads_s = self.leads_s @ vectors.T
        return np.asarray(np.multiply.outer(2j * np.pi * np.asarray(frequencies_hz), leads_s))

    @functools.cached_property
    def dimensions(self) -> int:
        extents = np.linalg.svd(self._centred, compute_uv=False)
        return int(np.sum(extents > FLATNESS * extents[0]))

    @property
    def axes(self) -> Real:
        if self.dimensions == 3:
            return np.eye(3)
        axes = np.linalg.svd(self._centred)[2]
        axes[np.abs(axes) < 1e-12] = 0
        if self.dimensions == 1:
            across = np.cross([0.0, 0.0, 1.0], axes[0])
            length = np.linalg.norm(across)
            across = _upward(across / length) if length > 1e-6 else np.array([1.0, 0.0, 0.0])
            return np.array([axes[0], across, np.cross(axes[0], across)])
        normal = _upward(axes[2])
        first = np.eye(3)[np.argmin(np.abs(normal))]
        first -= (first @ normal) * normal
        first /= np.linalg.norm(first)
        return np.array([first, np.cross(normal, first), normal])

    @functools.cached_property
    def aliasing_hz(self) -> float:
        """Half a wavelength is then the longest step needed to get from any sensor to any other.

        With longer waves no step's phase wraps. With shorter ones some directions may look alike,
        though an uneven array or a broad band usually tells them apart.
        """
        steps_s = distances(self.leads_s)
        for via in range(len(steps_s)):
            steps_s = np.minimum(steps_s, np.maximum(steps_s[:, via, None], steps_s[via]))
        return 0.5 / float(steps_s.max()) if steps_s.any() else math.inf

    @property
    def crossing_s(self) -> float:
        return float(distances(self.leads_s).max())

    @functools.cached_property
    def phase_rad_per_hz(self) -> float:
        return 2 * math.pi * float(np.linalg.norm(self._centred, 2)) / math.sqrt(len(self.leads_s))

    @property
    def _centred(self) -> Real:
        return np.asarray(self.leads_s - self.leads_s.mean(axis=0))


class Shaped(ABC):
    """A manifold whose sensors differ in level with direction too: by shadows, or by design."""

    mirrored = phases_only = False
    pattern_rad = 0.0
    coverage: Coverage | None = None
    band_hz: Span = (0.0, math.inf)
    dimensions: int
    axes: Real
    aliasing_hz: float
    crossing_s: float
    phase_rad_per_hz: float
    radio = False
    """Whether it is for IQ, and not for sound."""
    coincident = False
    """Whether one source may leave channels silent, or copies of each other."""
    sensed: Real | None = None
    """If directions far apart have the same delays: orthonormal rows, along which they differ."""
    about: str
    identity: str
    """Differs between any two that respond differently at the same positions."""

    @abstractmethod
    def at_speed(self, speed_m_s: float) -> Manifold:
        """The same sensors, in waves of this speed."""

    @abstractmethod
    def steering(self, directions: Real, frequencies_hz: ArrayLike) -> Complex: ...

    def derivatives(self, directions: Real, moves: Real, frequencies_hz: ArrayLike) -> Complex:
        ahead, behind = (
            self.steering(directions + k * STEP_RAD * moves, frequencies_hz) for k in (1, -1)
        )
        return (ahead - behind) / (2 * STEP_RAD)


def phases_rad(manifold: Manifold, frequencies_hz: ArrayLike) -> Real:
    """The RMS change of a that one radian of direction makes, as a phase."""
    delays_rad = manifold.phase_rad_per_hz * np.asarray(frequencies_hz)
    return np.asarray(np.hypot(manifold.pattern_rad, delays_rad))


def distances(positions: Real) -> Real:
    """The distance between each two sensors, (L, L)."""
    return np.asarray(np.linalg.norm(positions[:, None] - positions, axis=-1))


def _upward(vector: Real) -> Real:
    """The vector or its opposite: the one that points to +z, or failing that +y, or +x."""
    lead = next(value for value in vector[::-1] if abs(value) > 0.05)
    return np.asarray(vector * np.sign(lead))
