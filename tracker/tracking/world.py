"""Tracking in the world's axes, for an array that is mounted at an angle, or turns.

Every other stage works in the array's axes as they are at the time of the frame, and
`Region.rotation` takes their results to the world's.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import msgspec
import numpy as np

from doatrack.tracker.array.pose import (
    ANGLES,
    Pose,
    PoseAt,
    carried,
    interpolated,
    known,
    rotation,
    tidy,
)
from doatrack.tracker.errors import InputError
from doatrack.tracker.frames import Frame
from doatrack.tracker.settings import Settings
from doatrack.tracker.stages import Measurement, MultiTargetTracker, Setup, TrackState
from doatrack.tracker.types import Real

UNKNOWN = Pose()
SMEAR_RAD = 0.35
"""A source that sweeps much further within a window is taken for two."""
BLUR = 1 / 48
"""A source's angle from the middle of a window varies by 1/12 of the turn squared. A measurement
is a mean over it, and errs by about half that deviation."""


def mount_of(settings: Settings) -> Pose:
    """The fixed options as a pose. A heading stands in place of the yaw."""
    values: dict[str, float] = {}
    for given, keys in (
        (settings.orientation_deg, ANGLES),
        (settings.position_m, ("x", "y", "z")),
        (settings.location, ("lat", "lon", "alt")),
    ):
        values |= zip(keys, given or (), strict=False)
    if settings.heading_deg is not None:
        values.pop("yaw_deg", None)
        values["heading_deg"] = settings.heading_deg
    return checked_pose(Pose(**values), "wrong setting")


def checked_pose(pose: object, name: str) -> Pose:
    if not isinstance(pose, Pose):
        raise InputError(f"{name}: expected a Pose, not {type(pose).__name__}.")
    try:
        return msgspec.convert(msgspec.to_builtins(pose, enc_hook=float), Pose)
    except (TypeError, ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{name}: {str(error).replace('$.', '')}.") from None


class World:
    """The array's pose in each frame, and a tracker that is fed in axes that do not turn with it.

    Those are the world's, but for a fixed offset: when a pose first becomes known, or is known
    again, the array has not jumped, so the tracks must not.
    """

    def __init__(
        self,
        setup: Setup,
        make_tracker: Callable[[Setup], MultiTargetTracker],
        pose_at: PoseAt | None,
    ) -> None:
        self._setup, self._mount, self._pose_at = setup, mount_of(setup.settings), pose_at
        self.pose, self.moves = self._mount, pose_at is not None
        self._times_s: list[float] = []
        self._carriers: list[Pose] = []
        self._offset, self._now = np.eye(3), rotation(self._mount)
        self._window_from_s = 0.0
        self._tracks: list[TrackState] = []
        self._first_normal: Real | None = None
        self._view = copy.copy(setup.region)
        self._view.axes, self._view.rotation = setup.region.axes @ self._now.T, None
        self._tracker = make_tracker(replace(setup, region=self._view))

    def advance(self, time_s: float) -> None:
        """Take the pose at the time of a new frame."""
        if self._pose_at is None:
            return
        carrier = checked_pose(self._pose_at(time_s) or Pose(), "the pose")
        self.pose = carried(self._mount, carrier)
        matrix, region = rotation(self.pose), self._setup.region
        if self._carriers and _resumes(self._carriers[-1], carrier):
            self._offset = self._now @ matrix.T
            self._times_s, self._carriers = [], []
        self._times_s.append(time_s)
        self._carriers.append(carrier)
        while self._times_s[0] < time_s - 2 * self._setup.window_s - 2 * self._setup.interval_s:
            del self._times_s[0], self._carriers[0]
        region.rotation, self._now = matrix, self._offset @ matrix
        self._view.axes[:] = region.axes @ self._now.T
        if region.dimensions < 3 and not region.both_sides:
            normal = self._view.axes[region.dimensions]
            if self._first_normal is None:
                self._first_normal = normal.copy()
            region.both_sides = bool(normal @ self._first_normal < 0.9)

    def smears(self, time_s: float, stride: int) -> bool:
        """Whether the array has turned so far within the window that this should start anew.

        The window gets two terms of `stride` intervals at least, since a tone needs as much.
        """
        age = round((time_s - self._window_from_s) / self._setup.interval_s)
        if not self._carriers or age <= 2 * stride:
            return False
        then = self._then(max(self._window_from_s, time_s - self._setup.window_s))
        if (np.sum(self._now * then) - 1) / 2 > math.cos(SMEAR_RAD):
            return False
        self._window_from_s = time_s - self._setup.interval_s
        return True

    def update(
        self, time_s: float, measurements: list[Measurement]
    ) -> tuple[list[Measurement], list[TrackState]]:
        """The measurements as they would be made now, and the tracks."""
        if self._setup.region.rotation is None:
            return measurements, self._tracker.update(time_s, measurements)
        still = [self._still(m, time_s) for m in self._joined(measurements, time_s)]
        self._tracks, back = self._tracker.update(time_s, still), self._now.T
        tracks = [
            replace(
                track,
                direction=back @ track.direction,
                covariance=back @ track.covariance @ back.T,
                velocity=None if track.velocity is None else back @ track.velocity,
            )
            for track in self._tracks
        ]
        return [_turned(m, back) for m in still], tracks

    def stamped(self, frame: Frame) -> Frame:
        """With the pose, and each track's bearing if north is known."""
        if self.pose == UNKNOWN:
            return frame
        tracks = frame.tracks
        if self.pose.heading_deg is not None:
            tracks = [
                msgspec.structs.replace(t, bearing_deg=round((90 - t.azimuth_deg) % 360, 3) % 360)
                for t in tracks
            ]
        return msgspec.structs.replace(frame, tracks=tracks, pose=tidy(self.pose))

    def _then(self, t: float) -> Real:
        if not self._carriers:
            return self._now
        carrier = interpolated(self._times_s, self._carriers, t)
        return np.asarray(self._offset @ rotation(carried(self._mount, carrier)))

    def _still(self, found: Measurement, time_s: float) -> Measurement:
        """In the tracker's axes, by the pose at its own time, and blurred by the turn."""
        then, region = self._then(found.time_s), self._setup.region
        if region.both_sides and self._tracks:
            # Of a direction and its mirror image, that is meant which lies nearer to a track.
            normal = region.axes[region.dimensions]
            mirrored = _turned(found, np.eye(3) - 2 * np.outer(normal, normal))
            tracks = np.array([track.direction for track in self._tracks]) @ then
            found = max(found, mirrored, key=lambda m: float((tracks @ m.direction).max()))
        still, swept = _turned(found, then), self._swept(found, time_s)
        return replace(still, covariance=still.covariance + BLUR * np.outer(swept, swept))

    def _swept(self, found: Measurement, time_s: float) -> Real:
        """The chord through which the array turned its direction, over its window."""
        start_s = min(2 * found.time_s - time_s, time_s - self._setup.interval_s)
        return np.asarray((self._now - self._then(start_s)) @ found.direction)

    def _joined(self, measurements: list[Measurement], time_s: float) -> list[Measurement]:
        """An estimator may resolve a source's sweep into two. They become their mean."""
        if not self._carriers or self._setup.settings.sources:
            return measurements
        kept: list[Measurement] = []
        for m in measurements:
            reach = float(np.linalg.norm(self._swept(m, time_s)))
            for k, other in enumerate(kept):
                in_band = not (m.signal and other.signal) or m.signal.overlaps(other.signal)
                near = self._setup.region.apart(m.direction, other.direction) < reach
                if in_band and near and m.time_s == other.time_s:
                    mean = sum((each.strength**2 + 1e-9) * each.direction for each in (m, other))
                    kept[k] = replace(other, direction=mean / np.linalg.norm(mean))
                    break
            else:
                kept.append(m)
        return kept


def _resumes(last: Pose, new: Pose) -> bool:
    fresh_again = last.age_s is not None and new.age_s is None
    return fresh_again or known(last, ANGLES).keys() != known(new, ANGLES).keys()


def _turned(found: Measurement, matrix: Real) -> Measurement:
    return replace(
        found,
        direction=matrix @ found.direction,
        covariance=matrix @ found.covariance @ matrix.T,
        bias=None if found.bias is None else matrix @ found.bias @ matrix.T,
    )
