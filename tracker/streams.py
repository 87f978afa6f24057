"""What sources and sinks are, and what passes between them and a run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from doatrack.tracker.array.geometry import Array
from doatrack.tracker.frames import Frame, Spectrum
from doatrack.tracker.types import Real, Samples, Span


@dataclass(frozen=True, kw_only=True)
class StreamInfo:
    """What stays fixed about a stream of samples.

    `rate_hz` and `channels` are those of its blocks. With `iq` they are complex, at `carrier_hz`.
    `start_unix_s` is when the first sample was taken.

    >>> info = doatrack.StreamInfo(rate_hz=16000, channels=4, length=48000)
    >>> info.length / info.rate_hz, info.live
    (3.0, False)
    """

    rate_hz: float
    channels: int
    iq: bool = False
    carrier_hz: float | None = None
    live: bool = False
    """A live source cannot be made to wait: what the tracker is too slow for is lost."""
    length: int | None = None
    """Samples in all, gaps included, where that is known."""
    start_unix_s: float | None = None
    array: Array | None = None
    """The geometry, where the stream itself says it."""


@dataclass(frozen=True)
class Block:
    """Consecutive `samples`, (n, channels). `start` is the first one's index: a jump is a gap.

    A receiver that can be retuned gives each block's `carrier_hz`, with a gap before each change.

    >>> block = doatrack.Block(np.zeros((800, 4)), start=0)
    >>> [f.t for f in doatrack.Tracker("circle:4:0.032", 16000).process(block.samples, block.start)]
    [0.05]
    """

    samples: Samples
    start: int
    carrier_hz: float | None = None


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """What the user said about the input, for where it does not say so itself.

    `rate_hz`, `carrier_hz`, `dtype`, `format` and `array` are the options of those names. What is
    unknown is None.

    >>> options = doatrack.SourceOptions(array=doatrack.load_array("circle:4:0.032"))
    >>> options.rate_hz or 16000, options.channels or len(options.array)
    (16000, 4)
    """

    rate_hz: float | None = None
    carrier_hz: float | None = None
    dtype: str | None = None
    format: str | None = None
    channels: int | None = None
    """The input's own channel count, if the user stated it."""
    min_channels: int | None = None
    """The fewest channels that serve the array and its channel map."""
    array: Array | None = None
    hardware_channels: int | None = None
    """All the channels of the array's device, used or not, where its file says so."""


class Source(Protocol):
    """Made by an entry point of `doatrack.sources`: `open(spec, options) -> Source`.

    It has `info`, a `StreamInfo`; `blocks()`, which yields each `Block`; and `close()`.

    >>> class Silence:
    ...     def __init__(self, spec, options):
    ...         self.info = doatrack.StreamInfo(rate_hz=16000, channels=options.min_channels)
    ...     def blocks(self):
    ...         for start in range(0, 2400, 800):
    ...             yield doatrack.Block(np.zeros((800, self.info.channels)), start)
    ...     def close(self):
    ...         pass
    >>> source = Silence("silence://", doatrack.SourceOptions(min_channels=4))
    >>> [block.start for block in source.blocks()]
    [0, 800, 1600]
    """

    @property
    def info(self) -> StreamInfo: ...

    def blocks(self) -> Iterator[Block]:
        """Yield blocks in order until the input ends or `close` is called."""

    def close(self) -> None: ...


@dataclass(frozen=True, kw_only=True)
class SinkOptions:
    """What a sink is told about the run.

    That is its `array`, a `source_name` to show, the `interval_s` between frames, and whether the
    sink may `overwrite` a file.

    >>> array = doatrack.load_array("circle:4:0.032")
    >>> options = doatrack.SinkOptions(array=array, source_name="talk.wav", interval_s=0.05)
    >>> "w" if options.overwrite else "x"  # the mode to open a file in
    'x'
    """

    array: Array
    source_name: str
    interval_s: float
    overwrite: bool = False
    separated: bool = False
    """Whether tracks may have `audio_channel` or `speech`."""
    posed: bool = False
    """Whether frames that have no pose at first may get one."""
    recording: bool = False
    """Whether the input has a known end."""


class Sink(Protocol):
    """Made by an entry point of `doatrack.sinks`: `open(spec, options) -> Sink`.

    It has `write(frame)`, which takes each `Frame`, and `close()`.

    >>> class Count:
    ...     def __init__(self, spec, options):
    ...         pass
    ...     def write(self, frame):
    ...         print(frame.t, len(frame.tracks))
    ...     def close(self):
    ...         pass
    >>> frame = doatrack.Frame(t=0.05, lost_samples=0, detections=[], tracks=[])
    >>> Count("count:", None).write(frame)
    0.05 0
    """

    def write(self, frame: Frame) -> None:
        """Take one frame. This runs on the tracking thread, so it must not wait for a peer."""

    def close(self) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Audio:
    """A stretch of separated sound, at the input's `rate_hz`, as a `Separator` gives it.

    `start` is the index of its first sample in the input.

    >>> separator = doatrack.Separator(doatrack.Tracker("circle:4:0.032", 16000), look=[90])
    >>> first, *rest = separator.process(np.zeros((16000, 4)))[1]
    >>> first.start, first.samples.shape[1], len(first.looks), first.tracks
    (0, 4, 1, {})
    """

    start: int
    rate_hz: float
    samples: Real
    """(n, channels): the looks, and then each track in its `audio_channel`."""
    tracks: dict[int, Real]
    """(n,) for each track's id, with or without a channel."""
    looks: tuple[Real, ...]
    """(n,) for each look."""
    beams: dict[int, Real]
    """As `tracks`, before the post-filter, where that is asked for."""


@dataclass(frozen=True, kw_only=True)
class Channel:
    """A stretch of one radio track's IQ. `start` counts the input's samples, not these."""

    track: int
    start: int
    samples: Samples
    decimation: int
    frequency_hz: float


@runtime_checkable
class Listener(Protocol):
    """A sink that takes separated sound. None is made while no sink is `listening`."""

    @property
    def listening(self) -> bool: ...

    def hear(self, audio: Audio) -> None:
        """This runs on the tracking thread, so it must not wait for a peer."""


@runtime_checkable
class Controller(Protocol):
    """A sink through which the user changes the run. It is asked on the tracking thread."""

    @property
    def paused(self) -> bool: ...

    def request(self) -> dict[str, str] | None:
        """The next change that waits, as options' names and their texts."""

    def linger(self) -> None:
        """Called after the last frame. It may wait for the user."""


@dataclass(frozen=True)
class Controls:
    """The options that can change, as texts; and all as a config. `answers` counts the requests,
    and `refusal` is why the last was not met."""

    values: dict[str, str]
    excluded_deg: list[Span]
    config: str
    refusal: str | None
    answers: int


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
    dead: tuple[int, ...] = ()
    """The sensors that seem dead."""
    reason: str | None = None
    """Why there has been no track so far."""
    controls: Controls | None = None
    side_deg: float | None = None
    """The middle of the half plane that a line reports."""


@runtime_checkable
class Display(Protocol):
    """A sink that also shows the run's health. It is told about ten times a second."""

    def show(self, status: Status) -> None: ...
