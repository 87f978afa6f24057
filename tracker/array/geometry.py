"""Sensor positions, and directions as angles and as vectors."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from doatrack.tracker.arguments import hertz, indices
from doatrack.tracker.array.coverage import Cone
from doatrack.tracker.array.manifold import FreeField, Manifold, Shaped, distances
from doatrack.tracker.errors import InputError
from doatrack.tracker.tuning import SPEED_OF_LIGHT_M_S as SPEED_OF_LIGHT_M_S
from doatrack.tracker.tuning import SPEED_OF_SOUND_M_S as SPEED_OF_SOUND_M_S
from doatrack.tracker.types import Complex, Real

MAX_SENSORS = 256
MAX_COORDINATE_M = 1e7


class Array:
    """The `positions` of 2 to 256 sensors in metres, as rows of x, y and z.

    `channels` names the input channel that feeds each sensor, and `rate_hz` is the rate that the
    hardware runs at. They are hints for opening a source; `Tracker` takes one column per sensor.
    `speed_m_s` is that of sound around it, unless the settings give one. `load_array` sets the
    rest: a `model` in place of the free field, and the `cones` that a source must lie in.
    Messages call it by its `name`.

    >>> array = doatrack.Array([[0, 0], [0.03, 0], [0, 0.04]])
    >>> len(array), array.dimensions, round(array.aperture_m, 3)
    (3, 2, 0.05)
    """

    def __init__(
        self,
        positions: ArrayLike,
        *,
        name: str = "the array",
        channels: Sequence[int] | None = None,
        rate_hz: float | None = None,
        speed_m_s: float | None = None,
        model: Shaped | None = None,
        cones: Sequence[Cone] = (),
    ) -> None:
        self.positions = _checked(positions, name, apart=model is None)
        self.name, self.model, self.cones = name, model, tuple(cones)
        if speed_m_s is not None and not 1 <= speed_m_s <= 3e8:
            raise InputError(f"the speed of {name} must lie within 1:3e8 m/s, not {speed_m_s}.")
        self.speed_m_s = speed_m_s
        self.rate_hz = None if rate_hz is None else hertz(rate_hz, f"the rate of {name}")
        self.channels = self._checked_channels(channels)

    def with_channels(self, channels: Sequence[int] | None) -> "Array":
        """The same sensors, fed by other channels."""
        other = copy.copy(self)
        other.channels = self._checked_channels(channels)
        return other

    def _checked_channels(self, channels: Sequence[int] | None) -> tuple[int, ...] | None:
        if channels is None:
            return None
        if len(checked := indices(channels, f"the channels of {self.name}")) != len(self):
            raise InputError(f"{self.name} has {len(self)} sensors but {len(checked)} channels.")
        return checked

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"<Array {self.name!r}: {len(self)} sensors, {self.aperture_m:.3g} m across>"

    @property
    def aperture_m(self) -> float:
        """The largest distance between two sensors."""
        return float(distances(self.positions).max())

    @property
    def dimensions(self) -> int:
        """1 for a line, 2 for a flat array, 3 for any other."""
        return self.manifold().dimensions

    def manifold(self, speed_m_s: float = SPEED_OF_SOUND_M_S) -> Manifold:
        """Its response to waves of this speed, with phases relative to its centre."""
        return self.model.at_speed(speed_m_s) if self.model else FreeField(centred(self), speed_m_s)


def _checked(positions: ArrayLike, name: str, *, apart: bool) -> Real:
    try:
        points = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(f"{name} needs one row of numbers x, y, z for each sensor.")
    if not 2 <= len(points) <= MAX_SENSORS:
        raise InputError(f"{name} has {len(points)} sensors; 2 to {MAX_SENSORS} are supported.")
    if not (np.abs(points) < MAX_COORDINATE_M).all():
        raise InputError(f"{name} has a position that is not a finite number of metres.")
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    same = np.argwhere(np.triu(distances(points) < 1e-9, 1))
    if apart and len(same):
        raise InputError(f"{name} has sensors {same[0, 0]} and {same[0, 1]} at the same position.")
    points.setflags(write=False)
    return points


def check_waves(array: Array, manifold: Manifold, carrier_hz: float | None) -> None:
    """Refuses a model of sound for IQ, and one of antennas for sound or for another carrier."""
    if array.model is None:
        return
    low, high = (manifold if carrier_hz else array.model).band_hz
    if not array.model.radio and carrier_hz is not None:
        raise InputError(f"{array.name} is for sound, but the input is IQ.")
    if array.model.radio and not low <= (carrier_hz or 0) <= high:
        found = f"at {carrier_hz / 1e6:g} MHz" if carrier_hz else "sound"
        raise InputError(
            f"{array.name} holds for IQ from {low / 1e6:.4g} to {high / 1e6:.4g} MHz, but the "
            f"input is {found}. Calibrate again."
        )


def centred(array: Array) -> Real:
    """Positions relative to their mean, (L, 3)."""
    return np.asarray(array.positions - array.positions.mean(axis=0))


def centre_phasors(array: Array, directions: Real, wavelength_m: float) -> Complex:
    """(1, G): the factors that refer the manifold's phases to the origin instead of the centre."""
    return FreeField(array.positions.mean(axis=0)[None], wavelength_m).steering(directions, 1.0)


def unit_vector(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Real:
    """Vectors towards the given directions, (..., 3)."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def angles_deg(direction: Real) -> tuple[Real, Real]:
    """Azimuth in [0, 360) and elevation of vectors (..., 3)."""
    x, y, z = np.moveaxis(direction, -1, 0)
    # The second remainder is for a tiny negative angle, which the first rounds up to 360.
    azimuth = np.degrees(np.arctan2(y, x)) % 360.0 % 360.0
    return azimuth, np.degrees(np.arctan2(z, np.hypot(x, y)))
