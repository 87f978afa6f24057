"""What the tracker reports: frames, with their detections and tracks, and the spectrum."""

from dataclasses import dataclass

import msgspec

from doatrack.tracker.array.pose import Pose
from doatrack.tracker.types import Real

FRAME_VERSION = 1


class Detection(msgspec.Struct, frozen=True):
    """A direction estimated from one window alone.

    `azimuth_deg` is counter-clockwise from +x, and `azimuth_std_deg` its standard deviation.
    `elevation_deg` is up from the xy plane, or None where the array cannot tell. `strength` lies
    in [0, 1], with the threshold at 0.5. `track` is the id of the track that it fed.

    >>> frame = next(frame for frame in doatrack.follow("sim:talker") if frame.tracks)
    >>> round(frame.detections[0].azimuth_deg, -1), frame.detections[0].track
    (60.0, 1)
    """

    azimuth_deg: float
    elevation_deg: float | None
    azimuth_std_deg: float
    strength: float
    track: int | None = None


class Alias(msgspec.Struct, frozen=True):
    """Another direction, from which a source would reach the sensors just as it does."""

    azimuth_deg: float
    elevation_deg: float | None


class Track(msgspec.Struct, frozen=True, omit_defaults=True):
    """A confirmed source. A field with a default is left out of the stored form while it has that.

    Attributes
    ----------
    id : is never given to another source.
    azimuth_deg, azimuth_rate_deg_s : counter-clockwise from +x, and its rate of change.
    elevation_deg : up from the xy plane, or None where the array cannot tell.
    azimuth_std_deg, elevation_std_deg : one standard deviation.
    active : false while it coasts through a pause.
    strength : that of its latest `Detection`.
    level_db : its power at a sensor, in dB of full scale.
    aliases : other directions that fit as well.
    frequency_hz, bandwidth_hz, snr_db : for IQ, as in `Signal`.
    audio_channel, speech : with separation, its slot; the probability that it is speech.
    bearing_deg : clockwise from north, if the heading is known.

    Examples
    --------
    >>> (track,) = doatrack.track("sim:talker", duration_s=3, heading_deg=90).frames[-1].tracks
    >>> track.id, round(track.azimuth_deg, -1), round(track.bearing_deg, -1)
    (1, 60.0, 30.0)
    """

    id: int
    azimuth_deg: float
    elevation_deg: float | None
    azimuth_std_deg: float
    elevation_std_deg: float | None
    azimuth_rate_deg_s: float
    active: bool
    strength: float | None = None
    level_db: float | None = None
    aliases: tuple[Alias, ...] = ()
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    snr_db: float | None = None
    audio_channel: int | msgspec.UnsetType | None = msgspec.UNSET
    speech: float | None = None
    bearing_deg: float | None = None


class Frame(msgspec.Struct, frozen=True, kw_only=True):
    """The result of one interval. `msgspec.json.encode(frame)` is its stored and wire form.

    Attributes
    ----------
    v : the version of that form.
    t : seconds of stream, gaps included, up to the newest sample.
    lost_samples : the running total of those that never came, were dropped or were not finite.
    detections : this window's own estimates, strongest first.
    tracks : the confirmed sources, predicted to `t`.
    utc, pose : the time of `t` and the array's `Pose`, or `msgspec.UNSET` where unknown.

    Examples
    --------
    >>> import msgspec
    >>> msgspec.json.encode(doatrack.Frame(t=0.05, lost_samples=0, detections=[], tracks=[]))
    b'{"v":1,"t":0.05,"lost_samples":0,"detections":[],"tracks":[]}'
    """

    v: int = FRAME_VERSION
    t: float
    lost_samples: int
    detections: list[Detection]
    tracks: list[Track]
    utc: str | msgspec.UnsetType = msgspec.UNSET
    pose: Pose | msgspec.UnsetType = msgspec.UNSET


@dataclass(frozen=True)
class PowerSpectrum:
    """The power of IQ in even bins, at a mean sensor, in dB of full scale."""

    frequency_hz: Real
    level_db: Real


@dataclass(frozen=True)
class Spectrum:
    """The evidence for each azimuth, at its best elevation, scaled to [0, 1]."""

    azimuth_deg: Real
    level: Real
    power: PowerSpectrum | None = None
    """Where the channeliser is in use."""
