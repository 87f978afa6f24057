"""The other directions that fit a track as well: its mirror image, and its grating lobes."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import msgspec
import numpy as np

from doatrack.tracker.array.diffuse import diffuse_field, direct_share
from doatrack.tracker.array.lobes import Lobes
from doatrack.tracker.frames import Alias, Track
from doatrack.tracker.stages import Setup
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.types import Real

ALIKE = 0.95
"""Steering vectors of this coherence differ by 13° RMS, as a real array may from its model."""
MOST = 6
DISTINCT_RAD = 0.1
RENEW_S = (0.25, 4.0)
"""A track's lobes are sought after pauses that double between these."""
MOVED_DEG = 2.0
CHANCE_SHARE = 0.3
"""Noise seldom seems to be this much one wave."""
KEEP, SURE = 0.8, 0.6
"""What is beyond chance adds up over the looks, and shows a source's frequencies from this sum."""
QUANTILES = np.array([0.1, 0.5, 0.9])
"""Lobes are sought at these quantiles of the source's frequencies, and then tried at all."""
BROAD = 0.25
"""A source that has held this share of the bins without an alias is settled for good."""


@dataclass(frozen=True)
class _Found:
    track: Track
    time_s: float
    pause_s: float
    weights: Real
    lobes: list[list[float]]


class Aliases:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._window: Statistics | None = None
        self._renew_s = [setup.tuning.pace * seconds for seconds in RENEW_S]
        self._found: dict[int, _Found] = {}
        self._grating = setup.frequencies_hz.max() > setup.manifold.aliasing_hz
        if setup.array.model and setup.array.model.sensed is not None and not setup.iq:
            # A whole cone is no list. The error bars span it.
            self._grating = setup.region.freedoms == 1

    def listen(self, statistics: Statistics) -> None:
        self._window = statistics

    def added(self, time_s: float, tracks: list[Track]) -> list[Track]:
        """The tracks, each with its aliases if it has any."""
        if self._grating:
            self._found = {track.id: self._renewed(time_s, track) for track in tracks}
        normal = self._mirror() if tracks else None
        if normal or any(found.lobes for found in self._found.values()):
            return [self._with_aliases(track, normal) for track in tracks]
        return tracks

    def has_lobes(self, track: Track) -> bool:
        """Whether more than a mirror image is among its aliases."""
        return bool(track.aliases and (found := self._found.get(track.id)) and found.lobes)

    def _renewed(self, time_s: float, track: Track) -> _Found:
        if old := self._found.get(track.id):
            moved = old.lobes and (
                MOVED_DEG < abs(track.azimuth_deg - old.track.azimuth_deg) < 360 - MOVED_DEG
            )
            if not track.active or time_s - old.time_s < (
                self._renew_s[0] if moved else old.pause_s
            ):
                return old
        setup, hz = self._setup, self._setup.frequencies_hz
        direction = setup.region.to_array(np.array(_direction(track)))
        pause_s = min(2 * old.pause_s, self._renew_s[1]) if old else self._renew_s[0]
        if setup.iq:
            weights = np.zeros(len(hz))
            weights[np.abs(hz - (track.frequency_hz or hz.mean())).argmin()] = 1
        elif old:
            weights = self._held(direction) + KEEP * old.weights
        else:
            weights = np.zeros(len(hz))  # The first window may hardly hold a brief sound.
        sums, lobes = weights.cumsum(), []
        few = np.unique(hz[np.searchsorted(sums, QUANTILES * sums[-1])])
        if weights.max() > SURE and few[0] > setup.manifold.aliasing_hz:
            lobes = setup.region.to_world(self._lobes(direction, few, weights)).tolist()
        if not lobes and np.count_nonzero(weights) > BROAD * len(hz) > 1:
            pause_s = math.inf
        return _Found(track, time_s, pause_s, weights, lobes)

    def _held(self, direction: Real) -> Real:
        """How much each bin of the window holds a source in this direction."""
        assert self._window is not None
        hz = self._setup.frequencies_hz
        steering = self._setup.manifold.steering(direction[None], hz)[..., 0].astype(np.complex64)
        share = direct_share(self._window.covariance, steering, self._diffuse)
        return np.asarray(np.maximum(share - CHANCE_SHARE, 0))

    def _lobes(self, direction: Real, few: Real, weights: Real) -> Real:
        manifold, hz = self._setup.manifold, self._setup.frequencies_hz
        own = manifold.steering(direction[None], few)[..., 0]
        peaks = Lobes(manifold, self._setup.region, few, own).peaks(ALIKE, 2 * MOST, direction)
        vectors = manifold.steering(np.vstack([direction, peaks]), hz[weights > 0])
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        coherence = np.abs(np.sum(vectors[..., :1].conj() * vectors[..., 1:], axis=1)) ** 2
        return np.asarray(peaks[weights[weights > 0] @ coherence > ALIKE * weights.sum()])

    @cached_property
    def _diffuse(self) -> Real:
        return diffuse_field(self._setup)

    def _mirror(self) -> list[float] | None:
        """The normal of the plane in which each direction has an image, in the world's axes.

        The image in a level board, or about an upright line, has the same azimuth or none.
        """
        region = self._setup.region
        if region.dimensions == 3:
            return None
        axes: list[list[float]] = region.to_world(region.axes).tolist()
        upright = axes[2 * (region.dimensions == 2)][2]
        return axes[region.dimensions] if abs(upright) < math.cos(DISTINCT_RAD) else None

    def _with_aliases(self, track: Track, normal: list[float] | None) -> Track:
        """In plain floats, since a line has a mirror image for every track of every frame."""
        region, others = self._setup.region, self._found[track.id].lobes if self._grating else []
        if normal:
            nx, ny, nz = normal
            for x, y, z in _direction(track), *others:
                if abs(twice := 2 * (x * nx + y * ny + z * nz)) > DISTINCT_RAD:
                    others = [*others, [x - twice * nx, y - twice * ny, z - twice * nz]]
        if others and (region.limited or region.excluded):
            others = list(
                compress(others, region.contains(region.to_array(np.array(others)), 1e-3))
            )
        if not others:
            return track
        aliases = tuple(
            Alias(
                round(math.degrees(math.atan2(y, x)) % 360, 1) % 360,
                round(math.degrees(math.atan2(z, math.hypot(x, y))), 1)
                if region.has_elevation
                else None,
            )
            for x, y, z in others[:MOST]
        )
        return msgspec.structs.replace(track, aliases=aliases)


def _direction(track: Track) -> list[float]:
    azimuth, elevation = math.radians(track.azimuth_deg), math.radians(track.elevation_deg or 0)
    level = math.cos(elevation)
    return [level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)]
