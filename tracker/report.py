"""Vectors and covariances, restated as the angles that users see."""

import math

import msgspec

from doatrack.tracker.array.region import Region
from doatrack.tracker.frames import Detection, Track
from doatrack.tracker.stages import Measurement, TrackState
from doatrack.tracker.types import Real

UNKNOWN_DEG = 180.0
"""The standard deviation that says that an angle could be anything."""
MILLIDEGREES = math.degrees(1000)
LEAST_VARIANCE, UNKNOWN_VARIANCE = MILLIDEGREES**-2, math.radians(UNKNOWN_DEG) ** 2
MAX_MARGIN_DEG = 10.0


def is_reported(found: Measurement | TrackState, region: Region) -> bool:
    """Whether it may lie within the user's limits, by two standard deviations at most."""
    if not (region.limited or region.excluded):
        return True
    direction = region.side(found.direction)
    _, elevation, azimuth_std, elevation_std = _angles(direction, _error(found), region)
    across_deg = azimuth_std * math.cos(math.radians(elevation or 0))
    margins = (
        math.radians(min(2 * std, MAX_MARGIN_DEG)) for std in (across_deg, elevation_std or 0)
    )
    return bool(region.contains(direction, *margins))


def describe_measurement(found: Measurement, region: Region, track: int | None = None) -> Detection:
    azimuth, elevation, azimuth_std, _ = _angles(
        region.confine(found.direction), _error(found), region
    )
    return Detection(azimuth, elevation, azimuth_std, round(found.strength * 1000) / 1000, track)


def describe_track(track: TrackState, region: Region, level_db: float | None) -> Track:
    direction, rate = region.confine(track.direction), 0.0
    if track.velocity is not None:
        x, y, _ = region.to_world(direction).tolist()
        dx, dy, _ = region.to_world(track.velocity).tolist()
        rate = round(MILLIDEGREES * (x * dy - y * dx) / max(x * x + y * y, 1e-4)) / 1000
    described = Track(
        track.id,
        *_angles(direction, track.covariance, region),
        rate,
        track.active,
        round(track.strength * 1000) / 1000,
        None if level_db is None else round(level_db, 1),
    )
    if (signal := track.signal) is None:
        return described
    return msgspec.structs.replace(
        described,
        level_db=round(signal.level_db, 1),
        frequency_hz=round(signal.frequency_hz, 1),
        bandwidth_hz=round(signal.bandwidth_hz, 1),
        snr_db=round(signal.snr_db, 1),
    )


def _error(found: Measurement | TrackState) -> Real:
    if isinstance(found, Measurement) and found.bias is not None:
        return found.covariance + found.bias
    return found.covariance


def _angles(
    direction: Real, covariance: Real, region: Region
) -> tuple[float, float | None, float, float | None]:
    """Azimuth, elevation and their standard deviations, in degrees and the world's axes."""
    if (turn := region.rotation) is not None:
        direction, covariance = turn @ direction, turn @ covariance @ turn.T
    (x, y, z), ((xx, xy, _), (_, yy, _), (_, _, zz)) = direction.tolist(), covariance.tolist()
    level, azimuth = math.hypot(x, y), math.atan2(y, x)
    cos, sin = math.cos(azimuth), math.sin(azimuth)
    east = sin * sin * xx - 2 * sin * cos * xy + cos * cos * yy
    azimuth_deg = round(MILLIDEGREES * azimuth) % 360_000 / 1000
    azimuth_std = _spread_deg(east / (level * level + 1e-18))
    if not region.has_elevation:
        return azimuth_deg, None, azimuth_std, None
    if region.dimensions == 1 and abs(region.to_world(region.axes[0])[2]) > 0.999:
        azimuth_std = UNKNOWN_DEG  # an upright line hears every azimuth alike
    elevation_deg = round(MILLIDEGREES * math.atan2(z, level)) / 1000
    return azimuth_deg, elevation_deg, azimuth_std, _spread_deg(xx + yy + zz - east)


def _spread_deg(variance: float) -> float:
    if not variance < UNKNOWN_VARIANCE:
        return UNKNOWN_DEG
    return round(MILLIDEGREES * math.sqrt(variance)) / 1000 if variance > LEAST_VARIANCE else 0.001
