"""Opens the user's SOURCE, and decides which of its channels feeds each sensor."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from doatrack.configs.poses import PoseLog
from doatrack.runtime.feed import RUNNING, Feed
from doatrack.runtime.options import InputOptions
from doatrack.runtime.plugins import open_source, source_scheme
from doatrack.tracker.array.ambisonics import fitted, has_open_order
from doatrack.tracker.array.geometry import Array
from doatrack.tracker.cu8 import rows_of, stored
from doatrack.tracker.errors import InputError
from doatrack.tracker.streams import Block, Source, SourceOptions
from doatrack.tracker.types import Samples

log = logging.getLogger(__name__)

PACE_S = 0.01
"""The length of the blocks of a paced replay."""
MAX_LATE_S = 0.5
"""A paced replay that is held up for longer goes on from there, instead of hurrying."""


class Stream:
    """An open source with all its channels, cut to `--duration` and paced for `--realtime`."""

    def __init__(self, source: Source, options: InputOptions) -> None:
        self.name = source_name(options)
        self.files: list[Path] = getattr(source, "files", [])
        """Those that it reads besides, as a scene does."""
        self.poses: PoseLog | None = getattr(source, "poses", None)
        """Where it knows its own pose, as a scene's station does."""
        self.options, self._source, self.info = options, source, source.info
        self._stop = math.inf
        if options.duration_s is not None:
            self._stop = math.ceil(options.duration_s * self.info.rate_hz - 1e-6)
        if self.info.length is not None:
            self.info = replace(self.info, length=int(min(self.info.length, self._stop)))
        if options.start is not None:
            self.info = replace(self.info, start_unix_s=options.start.timestamp())
        self._feed = Feed(self.name, source) if self.info.live else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._source.close()

    @property
    def state(self) -> str:
        return self._feed.state if self._feed else RUNNING

    @property
    def start_unix_s(self) -> float | None:
        """When sample 0 was taken, as the user or the source says, or else by a live clock."""
        if self.info.start_unix_s is None and self._feed:
            return self._feed.start_unix_s
        return self.info.start_unix_s

    def whole_blocks(
        self, on_idle: Callable[[], None] = lambda: None, step: int = 1
    ) -> Iterator[Block]:
        """Blocks with every channel. The arguments are those of `Feed.blocks`, if it is live.

        `info` has the carrier of the latest block.
        """
        blocks = self._feed.blocks(on_idle, step) if self._feed else self._source.blocks()
        blocks = self._noting_retunes(blocks)
        if self.options.realtime and not self._feed:
            blocks = _paced(blocks, self.info.rate_hz)
        for block in blocks:
            if block.start + len(stored(block)) >= self._stop:
                start = int(min(block.start, self._stop))
                yield Block(block.samples[: int(self._stop) - start], start)
                return
            yield block

    def give_way(self) -> None:
        """After a frame of a live source, let it reach its readers before more work is done."""
        if self._feed:
            self._feed.give_way()

    def _noting_retunes(self, blocks: Iterator[Block]) -> Iterator[Block]:
        for block in blocks:
            if block.carrier_hz and block.carrier_hz != self.info.carrier_hz:
                self.info = replace(self.info, carrier_hz=block.carrier_hz)
                log.info(f"{self.name} is retuned to {block.carrier_hz / 1e6:.10g} MHz.")
            yield block


class Input(Stream):
    """A stream and its array, whose `channels` are the columns that feed the sensors."""

    def __init__(self, source: Source, options: InputOptions, array: Array | None) -> None:
        super().__init__(source, options)
        array = array or self.info.array
        if array is None:
            raise InputError(
                f"{self.name} does not say where its sensors are. Give --array; "
                "doatrack arrays lists the presets."
            )
        if options.channels is None and not array.channels:
            array = fitted(array, self.info.channels, self.name)
        in_file = self.info.array.model if self.info.array else None
        if (
            in_file
            and array.model
            and type(in_file) is type(array.model)
            and in_file.about != array.model.about
        ):
            log.warning(f"{self.name} says that it is {in_file.about}, but --array says otherwise.")
        self.channels = self._choose_channels(array)
        self.array = _with_channels(array, self.channels)
        if orders := getattr(source, "likely_orders", ()):
            from doatrack.sources.files.surround import warn_of_order

            warn_of_order(self.name, orders, self.channels)

    def blocks(self) -> Iterator[Block]:
        """Blocks with one column for each sensor."""
        return (Block(self.select(block.samples), block.start) for block in self.whole_blocks())

    def select(self, samples: Samples) -> Samples:
        if self.channels == tuple(range(self.info.channels)):
            return samples
        return samples.take(self.channels, axis=1)

    def read(self, most: int) -> Samples:
        """The first `most` samples or fewer, (n, sensors), with a row of NaN for each gap."""
        parts: list[Samples] = []
        count, position, carrier_hz = 0, 0, self.info.carrier_hz
        for block in self.blocks():
            if self.info.carrier_hz != carrier_hz:
                raise InputError(f"{self.name} was retuned, but one carrier is needed here.")
            if parts and block.start > position:
                parts.append(np.full((1, len(self.array)), np.nan, block.samples.dtype))
            parts.append(block.samples)
            count, position = count + len(block.samples), block.start + len(block.samples)
            if count >= most:
                break
        if not count:
            raise InputError(f"{self.name} holds no samples.")
        return np.concatenate(parts)[:most]

    def _choose_channels(self, array: Array) -> tuple[int, ...]:
        count, sensors = self.info.channels, len(array)
        has = f"{self.name} has {count} channel{'s' * (count != 1)}"
        if self.options.channels is not None:
            return check_channels(self.options.channels, self)
        stored = self.info.array.channels if self.info.array else None
        mapped = array.channels or (stored if stored and len(stored) == sensors else None)
        if mapped and max(mapped) < count:
            return mapped
        if count < sensors:
            raise InputError(f"{has}, but {array.name} has {sensors} sensors.")
        if mapped and count == sensors:
            log.warning(
                f"{has}, too few for the channels {_listed(mapped)} of {array.name}; taking it to "
                "hold just those. --channels chooses others."
            )
            return tuple(sorted(mapped).index(channel) for channel in mapped)
        if count == sensors:
            return tuple(range(count))
        wants = f"uses channels {_listed(mapped)}" if mapped else f"has {sensors} sensors"
        raise InputError(
            f"{has}, but {array.name} {wants}. Say which to use, counting from 0, "
            f"as in --channels {_listed(range(sensors))}."
        )


def source_name(options: InputOptions) -> str:
    """What messages call the source. A ZMQ endpoint's options are left out."""
    if not options.source:
        raise InputError("no SOURCE is given: name a file, mic, tcp://HOST:PORT or sim:SCENE.")
    if options.source.startswith(("tcp://", "ipc://")):
        return options.source.partition(",")[0]
    if "\n" in options.source:
        first, *_, last = options.source.split("\n")
        return f"{first} to {last}"
    return "standard input" if options.source == "-" else options.source


def given_array(options: InputOptions) -> Array | None:
    """The user's `--array`, with `--channels` as its map."""
    if options.array is None:
        return None
    from doatrack.configs.arrays import load_array

    array = load_array(options.array)
    if options.channels and has_open_order(array):
        array = fitted(array, len(options.channels), "--channels")
    return _with_channels(array, options.channels or array.channels)


def open_input(options: InputOptions, array: Array | None = None) -> Input:
    """Open the source, for use in a `with`. `array` stands in for the one in the options."""
    array = array or given_array(options)
    source = _open(options, array)
    try:
        return Input(source, options, array)
    except BaseException:
        source.close()
        raise


def open_stream(options: InputOptions) -> Stream:
    """Open a source that need not have an array."""
    return Stream(_open(options, given_array(options)), options)


def open_like(source: Input, spec: str) -> Input:
    """Open another recording from the same hardware, with the same options."""
    options = msgspec.structs.replace(
        source.options, source=spec, duration_s=None, realtime=False, start=None
    )
    other = open_input(
        msgspec.structs.replace(options, carrier_hz=source.info.carrier_hz),
        given_array(options) or source.array,
    )
    if not math.isclose(other.info.rate_hz, source.info.rate_hz, rel_tol=1e-4):
        with other:
            raise InputError(
                f"{spec} is sampled at {other.info.rate_hz:.10g} Hz, "
                f"but {source.name} at {source.info.rate_hz:.10g} Hz. They must be the same."
            )
    return other


def check_channels(channels: tuple[int, ...], stream: Stream) -> tuple[int, ...]:
    """The user's `--channels`, if the stream has them."""
    if max(channels) >= stream.info.channels:
        raise InputError(
            f"--channels names channel {max(channels)}, but {stream.name} has only "
            f"0 to {stream.info.channels - 1}. Channels count from 0."
        )
    return channels


def cut(block: Block, rows: int) -> Iterator[Block]:
    """The block in pieces that end at the multiples of `rows`."""
    first, length = 0, len(stored(block))
    for last in (*range(rows - block.start % rows, length, rows), length):
        yield rows_of(block, first, last)
        first = last


def _open(options: InputOptions, array: Array | None) -> Source:
    source_name(options)
    mapped = options.channels or (array and (array.channels or range(len(array))))
    if options.channels is not None and len(set(options.channels)) != len(options.channels):
        raise InputError(f"--channels {_listed(options.channels)} names a channel twice.")
    stated = SourceOptions(
        rate_hz=options.rate_hz,
        carrier_hz=options.carrier_hz,
        dtype=options.dtype and options.dtype.lower(),
        format=options.format and options.format.lower(),
        channels=options.input_channels,
        min_channels=max(mapped) + 1 if mapped else None,
        array=array,
        hardware_channels=_hardware_channels(options),
    )
    return open_source(str(options.source), stated)


def _hardware_channels(options: InputOptions) -> int | None:
    if options.array is None or source_scheme(str(options.source)) != "mic":
        return None
    from doatrack.configs.arrays import hardware_channels

    return hardware_channels(options.array)


def _with_channels(array: Array, channels: Sequence[int] | None) -> Array:
    if channels is not None and len(channels) != len(array):
        raise InputError(
            f"--channels names {len(channels)} channels, but {array.name} has {len(array)} sensors."
        )
    return array.with_channels(channels)


def _listed(channels: Sequence[int]) -> str:
    return ",".join(map(str, channels))


def _paced(blocks: Iterator[Block], rate_hz: float) -> Iterator[Block]:
    origin = -math.inf
    for block in blocks:
        for piece in cut(block, math.ceil(PACE_S * rate_hz)):
            end_s = (piece.start + len(stored(piece))) / rate_hz
            early_s = origin + end_s - time.monotonic()
            if early_s < -MAX_LATE_S:
                origin = time.monotonic() - end_s
            time.sleep(max(0.0, early_s))
            yield piece
