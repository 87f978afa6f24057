"""The tracker's settings, each declared once with its type, limits, default and help.

The command line's flags and the config file's keys are made from these declarations.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

Estimator = Literal["auto", "ivssf", "ivssf-one-sided", "music", "capon", "srp-phat"]
Span = tuple[float, float]

MAX_SOURCES = 16


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How directions are estimated. The defaults suit any array."""

    estimator: Annotated[Estimator, Meta(description="how directions are estimated")] = "auto"
    lags: Annotated[
        int, Meta(ge=1, le=16, description="number of instruments; 2 means ±1 when two-sided")
    ] = 2
    sources: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_SOURCES)] | None,
        Meta(description="detections per frame; by default their number is estimated"),
    ] = None
    window_s: Annotated[
        float, Meta(gt=0, le=60, description="length of the sliding window, in seconds")
    ] = field(default=1.0, name="window")
    interval_s: Annotated[
        float, Meta(gt=0, le=60, description="time between frames, in seconds")
    ] = field(default=0.05, name="interval")
    band_hz: Annotated[
        Span | None, Meta(description="frequencies to use, in Hz; for IQ, relative to the carrier")
    ] = field(default=None, name="band")
    sector_deg: Annotated[
        Span | None, Meta(description="azimuths to search, counter-clockwise from LO to HI")
    ] = field(default=None, name="sector")
    elevation_deg: Annotated[
        Span | None, Meta(description="elevations to search; 0:0 keeps to the horizon")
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
