"""The tracker's settings, each declared once with its type, limits, default and help.

The command line's flags and the config file's keys are made from these declarations.
"""

import math
from collections.abc import Sequence
from typing import Annotated, cast

import msgspec
from msgspec import Meta, Struct, field

from doatrack.tracker.errors import InputError
from doatrack.tracker.registry import ESTIMATORS, TRACKERS, Registry
from doatrack.tracker.tuning import IQ, SOUND
from doatrack.tracker.types import Span

MAX_SOURCES = 16
Triple = Annotated[tuple[float, ...], Meta(min_length=3, max_length=3)]
Place = Annotated[tuple[float, ...], Meta(min_length=2, max_length=3)]


def described(text: str, metavar: str) -> Meta:
    return Meta(description=text, extra={"metavar": metavar})


def _one_of(registry: Registry, purpose: str) -> Meta:
    description = f"{purpose}: {', '.join(registry.built_in)}, or one that is installed"
    return Meta(description=description, extra={"check": registry.locate})


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How directions are estimated. The defaults suit any array.

    Parameters
    ----------
    estimator, tracker : the names of those stages.
    lags : the number of instruments.
    sources : detections per frame; by default their number is estimated.
    window_s, interval_s : the length of the sliding window, and the time between frames.
    band_hz : the frequencies to use, (low, high); for IQ relative to the carrier, or several such.
    sector_deg, elevation_deg : the azimuths and elevations to report, (low, high).
    exclude_deg : a list of ranges of azimuth whose sources are fitted but not reported.
    speed_m_s : of the waves.
    sensitivity : above 1 misses fewer sources; below 1, fewer ghosts.
    keep_zero_delay : track a steady sound exactly above a flat array; else it counts as hum.
    remember_s : a source that comes back to its place within so long gets its id again.
    orientation_deg, heading_deg : the array's yaw, pitch and roll; the compass bearing of its +x.
    position_m, location : its x, y and z; its latitude, longitude and altitude.

    Examples
    --------
    >>> settings = doatrack.Settings(band_hz=(300, 4000), exclude_deg=[(170, 190)])
    >>> tracker = doatrack.Tracker("circle:4:0.032", 16000, settings=settings)
    """

    estimator: Annotated[str, _one_of(ESTIMATORS, "how directions are estimated")] = "auto"
    lags: Annotated[
        int, Meta(ge=1, le=16, description="number of instruments; 2 means ±1 when two-sided")
    ] = 2
    sources: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_SOURCES)] | None,
        Meta(description="detections per frame; by default their number is estimated"),
    ] = None
    window_s: Annotated[
        Annotated[float, Meta(gt=0, le=86400)] | None,
        Meta(
            extra={"metavar": "S"},
            description="length of the sliding window, in seconds; by default 1, or 0.5 for IQ",
        ),
    ] = field(default=None, name="window")
    interval_s: Annotated[
        float,
        Meta(
            ge=0.001, le=3600, extra={"metavar": "S"}, description="time between frames, in seconds"
        ),
    ] = field(default=0.05, name="interval")
    band_hz: Annotated[
        tuple[float | Span, ...] | None,
        Meta(
            extra={"metavar": "LO:HI", "spans": True},
            description="frequencies to use, in Hz; for IQ, relative to the carrier, and A:B,C:D "
            "watches several channels",
        ),
    ] = field(default=None, name="band")
    sector_deg: Annotated[
        Span | None, Meta(description="azimuths to report, counter-clockwise from LO to HI")
    ] = field(default=None, name="sector")
    elevation_deg: Annotated[
        Span | None, Meta(description="elevations to report; 0:0 keeps to the horizon")
    ] = field(default=None, name="elevation")
    speed_m_s: Annotated[
        Annotated[float, Meta(ge=1, le=3e8)] | None,
        Meta(description="wave speed in m/s; by default that of sound in air, or of light for IQ"),
    ] = field(default=None, name="speed")
    sensitivity: Annotated[
        float,
        Meta(ge=0.1, le=10, description="above 1 misses fewer sources; below 1, fewer ghosts"),
    ] = 1.0
    keep_zero_delay: Annotated[
        bool,
        Meta(description="track a steady sound exactly above a flat array; else it counts as hum"),
    ] = False
    tracker: Annotated[str, _one_of(TRACKERS, "how detections become tracks")] = "jipda"
    exclude_deg: Annotated[
        Sequence[Span],
        Meta(
            extra={"metavar": "LO:HI"},
            description="azimuths whose sources are fitted but not reported; may be repeated",
        ),
    ] = field(default=(), name="exclude")
    remember_s: Annotated[
        float,
        Meta(
            ge=0,
            le=1e9,
            extra={"metavar": "S"},
            description="a source that comes back to its place within so long gets its id again",
        ),
    ] = field(default=0.0, name="remember")
    orientation_deg: Annotated[
        Triple | None, described("how the array is turned in the world", "YAW,PITCH,ROLL")
    ] = field(default=None, name="orientation")
    heading_deg: Annotated[
        Annotated[float, Meta(ge=-360, le=360)] | None,
        described("the compass bearing of the array's +x; tracks then have bearing_deg", "DEG"),
    ] = field(default=None, name="heading")
    position_m: Annotated[Place | None, described("where the array is, in metres", "X,Y,Z")] = (
        field(default=None, name="position")
    )
    location: Annotated[
        Place | None, described("where the array is, on WGS 84", "LAT,LON[,ALT]")
    ] = None


def window_of(settings: Settings, *, iq: bool) -> float:
    """The window in seconds."""
    return settings.window_s or (IQ if iq else SOUND).window_s


def bands_of(settings: Settings) -> list[Span]:
    """`band_hz` is one span, or several."""
    given = settings.band_hz or ()
    edges, spans = ([x for x in given if isinstance(x, tuple) is kind] for kind in (False, True))
    if edges and (spans or len(edges) != 2):
        raise InputError(f"wrong setting: band is {given}, not (low, high) or a list of those.")
    return cast(list[Span], spans or [tuple(edges)] * bool(edges))


def interval_of(settings: Settings, rate_hz: float) -> int:
    """Samples per frame."""
    return max(1, math.floor(settings.interval_s * rate_hz + 1e-6))


def checked(settings: Settings) -> Settings:
    """msgspec checks limits when it converts, not when a program makes the struct itself."""
    given = {f.encode_name: getattr(settings, f.name) for f in msgspec.structs.fields(Settings)}
    try:
        return msgspec.convert(msgspec.to_builtins(given, enc_hook=_plain), Settings)
    except msgspec.ValidationError as error:
        raise InputError(f"wrong setting: {error}") from None


def _plain(value: object) -> object:
    """NumPy's numbers and arrays as Python's."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)
