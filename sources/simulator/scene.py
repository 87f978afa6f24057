"""What a scene says. These declarations are also the layout of a scene's TOML file."""

import math
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, field

from doatrack.tracker.errors import InputError

SCENE_VERSION = 1

Number = Annotated[float, Meta(ge=-1e12, le=1e12)]
"""Any number but infinity and NaN, which TOML can spell."""
Elevation = Annotated[float, Meta(ge=-90, le=90)]
Level = Annotated[float, Meta(ge=-300, le=100)]
Time = Annotated[float, Meta(ge=0)]


class Emitter(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="signal"):
    """A far source. It starts at `azimuth_deg`, or follows a `path`."""

    azimuth_deg: Number | None = None
    elevation_deg: Elevation = 0.0
    azimuth_rate_deg_s: Number = 0.0
    path: tuple[tuple[Number, Number, Elevation], ...] = ()
    """Rows of time, azimuth and elevation, joined by straight lines: 350 to 370 passes 0."""
    on_s: tuple[tuple[Time, Time], ...] = ((0.0, math.inf),)
    """The starts and stops."""
    level_db: Level = -26.0
    """RMS at each sensor, relative to full scale."""
    role: Literal["target", "interferer", "clutter"] = "target"

    def __post_init__(self) -> None:
        if (self.azimuth_deg is None) == (not self.path):
            raise InputError("an emitter needs either azimuth_deg or a path")
        if self.path and (self.elevation_deg or self.azimuth_rate_deg_s):
            raise InputError("a path replaces elevation_deg and azimuth_rate_deg_s")
        if any(early[0] >= late[0] for early, late in pairwise(self.path)):
            raise InputError("the times of a path must rise")
        edges = [edge for span in self.on_s for edge in span]
        if not edges or any(early >= late for early, late in pairwise(edges)):
            raise InputError("on_s needs pairs [start, stop] whose times rise")

    def direction_deg(self, t: float) -> tuple[float, float]:
        """Azimuth, not wrapped, and elevation at a time."""
        if self.azimuth_deg is not None:
            return self.azimuth_deg + self.azimuth_rate_deg_s * t, self.elevation_deg
        times, azimuths, elevations = zip(*self.path, strict=True)
        return float(np.interp(t, times, azimuths)), float(np.interp(t, times, elevations))


class Noise(Emitter, frozen=True, kw_only=True, tag="noise"):
    """Gaussian noise through the FIR filter `taps`, and one that passes `band_hz` if given."""

    taps: Annotated[tuple[Number, ...], Meta(min_length=1, max_length=4096)] = (1.0,)
    band_hz: tuple[Number, Number] | None = None


class Tone(Emitter, frozen=True, kw_only=True, tag="tone"):
    """One frequency; for IQ, relative to the carrier."""

    frequency_hz: Number


class Harmonics(Emitter, frozen=True, kw_only=True, tag="harmonics"):
    """The first `count` multiples of a frequency, the k-th at 1/k of the first's power."""

    frequency_hz: Number
    count: Annotated[int, Meta(ge=1, le=256)] = 10


class Voice(Emitter, frozen=True, kw_only=True, tag="voice"):
    """Syllables with a gliding pitch and formants, in phrases with short pauses."""

    pitch_hz: Annotated[float, Meta(ge=50, le=1000)] = 140.0


class File(Emitter, frozen=True, kw_only=True, tag="file"):
    """A mono audio file, played once from the emitter's first start."""

    file: str


class Scene(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Emitters and noise. With `carrier_hz` the samples are complex IQ."""

    description: str = ""
    array: str | None = None
    rate_hz: Annotated[float, Meta(ge=1, le=1e9)] = 16_000.0
    carrier_hz: Annotated[float, Meta(gt=0, le=1e13)] | None = None
    speed_m_s: Annotated[float, Meta(ge=1, le=3e8)] | None = None
    duration_s: Annotated[float, Meta(gt=0)] = 10.0
    """Infinite for a scene that never ends."""
    seed: Annotated[int, Meta(ge=0)] = 0
    noise_db: Annotated[float, Meta(le=100)] = -60.0
    """RMS of each sensor's noise, which is white in time. Minus infinity for none."""
    noise_correlation: Annotated[float, Meta(gt=-1, lt=1)] = 0.0
    """ρ: the noise of sensors i and j has the correlation ρ^|i−j|."""
    emitters: Annotated[
        tuple[Noise | Tone | Harmonics | Voice | File, ...], Meta(max_length=256)
    ] = field(default=(), name="emitter")
