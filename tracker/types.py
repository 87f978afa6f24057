"""What passes between sources, the tracker and sinks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import msgspec
import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from doatrack.tracker.geometry import Array

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Samples = NDArray[Any]
"""Shape (n, channels). Real for sound, with full scale at 1; complex for IQ."""

FRAME_VERSION = 1


class Detection(msgspec.Struct, frozen=True):
    """A direction estimated from one window alone. `strength` lies in [0, 1]."""

    azimuth_deg: float
    elevation_deg: float | None
    azimuth_std_deg: float
    strength: float


class Track(msgspec.Struct, frozen=True):
    """A confirmed source. `active` is false while it coasts through a pause."""

    id: int
    azimuth_deg: float
    elevation_deg: float | None
    azimuth_std_deg: float
    elevation_std_deg: float | None
    azimuth_rate_deg_s: float
    active: bool


class Frame(msgspec.Struct, frozen=True, kw_only=True):
    """The result of one interval. `msgspec.json.encode(frame)` is its stored and wire form."""

    v: int = FRAME_VERSION
    t: float
    lost_samples: int
    detections: list[Detection]
    tracks: list[Track]
    utc: str | msgspec.UnsetType = msgspec.UNSET


@dataclass(frozen=True, kw_only=True)
class StreamInfo:
    """What stays fixed about a stream of samples."""

    rate_hz: float
    channels: int
    iq: bool = False
    carrier_hz: float | None = None
    live: bool = False
    """A live source cannot be made to wait: what the tracker is too slow for is lost."""
    length: int | None = None
    """Samples in all, gaps included, where that is known."""
    start_unix_s: float | None = None
    array: "Array | None" = None
    """The geometry, where the stream itself says it."""


@dataclass(frozen=True)
class Block:
    """Consecutive samples. `start` is the index of the first, so a jump shows a gap."""

    samples: Samples
    start: int


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """What the user said about the input, for where it does not say so itself."""

    rate_hz: float | None = None
    carrier_hz: float | None = None
    dtype: str | None = None
    format: str | None = None
    channels: int | None = None
    """The input's own channel count, if the user stated it."""
    min_channels: int | None = None
    """The fewest channels that serve the array and its channel map."""
    array: "Array | None" = None


class Source(Protocol):
    """Made by an entry point of `doatrack.sources`: `open(spec, options) -> Source`."""

    @property
    def info(self) -> StreamInfo: ...

    def blocks(self) -> Iterator[Block]:
        """Yield blocks in order until the input ends or `close` is called."""

    def close(self) -> None: ...


@dataclass(frozen=True, kw_only=True)
class SinkOptions:
    """What a sink is told about the run."""

    array: "Array"
    source_name: str
    interval_s: float
    overwrite: bool = False


class Sink(Protocol):
    """Made by an entry point of `doatrack.sinks`: `open(spec, options) -> Sink`."""

    def write(self, frame: Frame) -> None:
        """Take one frame. This runs on the tracking thread, so it must not wait for a peer."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Spectrum:
    """The evidence for each azimuth, at its best elevation, scaled to [0, 1]."""

    azimuth_deg: Real
    level: Real


@dataclass(frozen=True, kw_only=True)
class Status:
    """How a run is going, for display."""

    state: str
    """`running`, `ended`, or a few words on why no samples arrive."""
    load: float
    """Time spent tracking per unit of stream time."""
    lost_samples: int
    levels_db: Real
    """Each sensor's RMS level relative to full scale."""
    spectrum: Spectrum | None


@runtime_checkable
class Display(Protocol):
    """A sink that also shows the run's health. It is told about ten times a second."""

    def show(self, status: Status) -> None: ...
