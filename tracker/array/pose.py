"""Where an array is and how it is turned, and that over time."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, structs

from doatrack.tracker.types import Real

Angle = Annotated[float, Meta(ge=-1e9, le=1e9)]
Metres = Annotated[float, Meta(ge=-1e8, le=1e8)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=360)]

ANGLES = ("yaw_deg", "pitch_deg", "roll_deg", "heading_deg")
PLACES = ("x", "y", "z", "lat", "lon", "alt")
KEYS = ANGLES + PLACES
CIRCULAR = (*ANGLES, "lon")
POSE_VERSION = 1
"""Of tables of poses, and of the file that is kept beside a recording."""


class Pose(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Where an array is and how it is turned. What is not known is None, and is not stored.

    `x`, `y` and `z` are in metres, and `lat`, `lon` and `alt` on WGS 84. A vector in the array's
    axes is Rz(`yaw_deg`) Ry(`pitch_deg`) Rx(`roll_deg`) times it in the world's.
    `heading_deg` is the compass bearing of its +x, which makes the world east, north, up and the
    yaw 90° less the heading. `age_s` marks a pose that is held for want of a newer one.

    >>> def turning(t):
    ...     return doatrack.Pose(yaw_deg=90 * t)
    >>> tracker = doatrack.Tracker("circle:4:0.032", 8000, pose=turning)
    >>> tracker.process(np.zeros((8000, 4)))[-1].pose.yaw_deg
    90.0
    """

    yaw_deg: Angle | None = None
    pitch_deg: Angle | None = None
    roll_deg: Angle | None = None
    heading_deg: Angle | None = None
    x: Metres | None = None
    y: Metres | None = None
    z: Metres | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    alt: Metres | None = None
    age_s: Annotated[float, Meta(ge=0, le=1e12)] | None = None


PoseAt = Callable[[float], Pose | None]
"""From a stream time in seconds."""


def known(pose: Pose, keys: Sequence[str] = KEYS) -> dict[str, float]:
    return {key: value for key in keys if (value := getattr(pose, key)) is not None}


def rotation(pose: Pose) -> Real:
    """(3, 3), from the array's axes to the world's."""
    yaw = pose.yaw_deg if pose.heading_deg is None else 90 - pose.heading_deg
    angles = [math.radians(angle or 0) for angle in (yaw, pose.pitch_deg, pose.roll_deg)]
    (cy, cp, cr), (sy, sp, sr) = map(math.cos, angles), map(math.sin, angles)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def euler_deg(matrix: Real) -> tuple[float, float, float]:
    """Yaw, pitch and roll. With +x upright, yaw and roll are one turn, which is given as yaw."""
    (xx, xy, _), (yx, yy, _), (zx, zy, zz) = matrix.tolist()
    if (level := math.hypot(xx, yx)) < 1e-9:
        return math.degrees(math.atan2(-xy, yy)), math.copysign(90, -zx), 0.0
    yaw, pitch, roll = map(math.degrees, map(math.atan2, (yx, -zx, zy), (xx, level, zz)))
    return yaw, pitch, roll


def carried(mount: Pose, carrier: Pose) -> Pose:
    """The pose of an array that is turned by `mount` on something that moves.

    The carrier's place replaces the mount's. A mount's heading holds for a carrier's yaw of 0,
    unless the carrier has a heading of its own.
    """
    places = known(mount, PLACES) | known(carrier, (*PLACES, "age_s"))
    fixed, moving = known(mount, ANGLES), known(carrier, ANGLES)
    if not (fixed and moving):
        return Pose(**(fixed or moving), **places)
    if mount.heading_deg is not None:
        if carrier.heading_deg is None:
            heading_deg = mount.heading_deg - (carrier.yaw_deg or 0)
            carrier = structs.replace(carrier, heading_deg=heading_deg)
        mount = structs.replace(mount, heading_deg=None, yaw_deg=0.0)
    yaw, pitch, roll = euler_deg(rotation(carrier) @ rotation(mount))
    turn = {"yaw_deg": yaw} if carrier.heading_deg is None else {"heading_deg": (90 - yaw) % 360}
    return Pose(pitch_deg=pitch, roll_deg=roll, **turn, **places)


def between(first: Pose, second: Pose, share: float) -> Pose:
    """On the straight line through two poses, with each angle going the shorter way round."""
    values = known(first)
    for key, end in known(second).items():
        if key in values:
            step = end - values[key]
            values[key] += share * ((step + 180) % 360 - 180 if key in CIRCULAR else step)
    if "lat" in values:
        values["lat"] = min(max(values["lat"], -90.0), 90.0)
    if abs(values.get("lon", 0)) > 180:
        values["lon"] = (values["lon"] + 180) % 360 - 180
    return Pose(**values, age_s=first.age_s)


def interpolated(times_s: Sequence[float], poses: Sequence[Pose], t: float) -> Pose:
    """The pose at t, from some at rising times. The first and the last are held."""
    k = bisect_right(times_s, t) - 1
    if k < 0 or k == len(poses) - 1 or times_s[k] == t or poses[k] == poses[k + 1]:
        return poses[max(k, 0)]
    return between(poses[k], poses[k + 1], (t - times_s[k]) / (times_s[k + 1] - times_s[k]))


def tidy(pose: Pose) -> Pose:
    """As frames show it: to a thousandth of a degree or a metre, and on the globe to 0.1 mm."""
    values = known(pose, (*KEYS, "age_s"))
    values = {k: round(v, 9 if k in ("lat", "lon") else 3) + 0.0 for k, v in values.items()}
    if "heading_deg" in values:
        values["heading_deg"] = round(values["heading_deg"] % 360, 3) % 360
    return Pose(**values)
