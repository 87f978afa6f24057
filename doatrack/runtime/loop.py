"""The loop from an input, through the tracker, to the sinks."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import msgspec
import numpy as np

from doatrack.runtime.audio import Separation
from doatrack.runtime.feed import RUNNING
from doatrack.runtime.inputs import Input, cut, open_like
from doatrack.runtime.interrupts import uninterrupted
from doatrack.runtime.options import TrackOptions
from doatrack.runtime.remote import Remote
from doatrack.sinks.clock import utc_text
from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.array.pose import PoseAt
from doatrack.tracker.cu8 import stored, widened
from doatrack.tracker.diagnosis.limits import odd_aperture
from doatrack.tracker.diagnosis.watch import WatchedTracker
from doatrack.tracker.errors import InputError
from doatrack.tracker.frames import Frame
from doatrack.tracker.pace import paced
from doatrack.tracker.settings import interval_of, window_of
from doatrack.tracker.streams import Block, Controller, Display, Sink, Status, StreamInfo
from doatrack.tracker.types import Samples

log = logging.getLogger(__name__)

STATUS_S = 0.1
LOAD_S = 2.0
"""The stream time over which the load is averaged."""
NOISE_VALUES = 1 << 24
"""How much of a noise recording is used: two minutes of 8 channels at 16 kHz."""
SILENT_DB = -200.0
METER_ROWS = 1 << 13
"""Of a block, for the displays' levels. All of a fast radio's would cost more than tracking."""


def make_tracker(
    source: Input, options: TrackOptions, pose: PoseAt | None = None
) -> WatchedTracker:
    noise = None
    if options.noise is not None:
        with open_like(source, options.noise) as background:
            noise = background.read(NOISE_VALUES // len(source.array))
    return WatchedTracker(
        source.array,
        source.info.rate_hz,
        carrier_hz=source.info.carrier_hz,
        settings=options,
        noise=noise,
        calibration=given_calibration(options, source.info),
        pose=pose,
    )


def given_calibration(options: TrackOptions, info: StreamInfo | None = None) -> Calibration | None:
    if options.calibration is None:
        return None
    from doatrack.configs.calibration import load_calibration

    return load_calibration(options.calibration, info)


def track(
    source: Input,
    options: TrackOptions,
    sinks: Sequence[Sink],
    taps: Sequence[Callable[[Block], None]] = (),
    explain: Callable[[str], None] | None = None,
    audio: Separation | None = None,
    pose: PoseAt | None = None,
) -> None:
    """Track to the end of the input, or to KeyboardInterrupt. The caller closes what it opened."""
    deque(tracked(source, options, sinks, taps, explain, audio, pose), maxlen=0)
    for sink in sinks:
        if isinstance(sink, Controller):
            sink.linger()


def tracked(
    source: Input,
    options: TrackOptions,
    sinks: Sequence[Sink],
    taps: Sequence[Callable[[Block], None]] = (),
    explain: Callable[[str], None] | None = None,
    audio: Separation | None = None,
    pose: PoseAt | None = None,
) -> Iterator[Frame]:
    """Each frame, once the sinks have had it.

    Each of `taps` is given the samples that the tracker got, with all the input's channels.
    With `explain`, the run says what it listens to, and hands over its reason if it has no track.
    """
    _check_aperture(source, options)
    tracker = make_tracker(source, options, pose)
    remote = Remote(source, tracker, options, sinks)
    options = paced(options, source.array, source.info.rate_hz, iq=source.info.iq)
    if explain and (source.info.length or math.inf) >= interval_of(options, source.info.rate_hz):
        log.info(tracker.scope)
    health = _Health(source, tracker, remote, [sink for sink in sinks if isinstance(sink, Display)])
    rate_hz, carrier_hz, end, framed = source.info.rate_hz, source.info.carrier_hz, 0, False
    # An interval at a time, so that a frame leaves as soon as it is made.
    interval = interval_of(options, rate_hz)
    if audio:
        audio.attach(tracker)
    # A live stream of sound is also taken halfway, when the tracker can work ahead.
    step = interval // 2 if interval % 2 == 0 and not source.info.iq else interval
    step = audio.step(step) if audio else step
    try:
        for whole in source.whole_blocks(on_idle=health.show, step=step):
            if source.info.carrier_hz != carrier_hz:
                carrier_hz = source.info.carrier_hz
                _retune(tracker, source, options)
            for block in cut(whole, interval):
                remote.serve(lambda: health.show("paused"))
                began, samples = time.perf_counter(), source.select(stored(block))
                frames = (audio or tracker).process(samples, block.start)
                busy_s = time.perf_counter() - began
                frames = [_stamped(frame, source.start_unix_s) for frame in frames]
                with uninterrupted():
                    for frame in frames:
                        for sink in sinks:
                            sink.write(frame)
                    for tap in taps:
                        tap(block)
                    if audio:
                        audio.deliver()
                end, framed = block.start + len(samples), framed or bool(frames)
                if frames:
                    source.give_way()
                tracker.catch_up()
                while tracker.warnings:
                    log.warning(tracker.warnings.pop(0))
                while tracker.notes:
                    log.info(tracker.notes.pop(0))
                health.note(samples, frames, busy_s)
                yield from frames
    finally:
        health.show("ended")
        if explain and (reason := tracker.reason()):
            explain(reason)
    window_s = window_of(options, iq=source.info.iq)
    if end / rate_hz < window_s or not framed:
        short = f"{source.name} is too short: {end / rate_hz:.3g} s"
        if not framed:
            raise InputError(f"{short}, where the first frame needs {options.interval_s:g} s.")
        log.warning(f"{short}, where the window is {window_s:g} s. Sources may be missed.")


def _check_aperture(source: Input, options: TrackOptions) -> None:
    info = source.info
    if odd := odd_aperture(source.array, info.carrier_hz, options.speed_m_s, info.rate_hz):
        log.warning(odd)


def _retune(tracker: WatchedTracker, source: Input, options: TrackOptions) -> None:
    assert source.info.carrier_hz
    tracker.retune(source.info.carrier_hz)
    given_calibration(options, source.info)  # warns if it was measured far from here
    if options.noise is not None:
        log.warning(f"{options.noise} is the noise at another carrier, and is no longer used.")
    _check_aperture(source, options)


def _stamped(frame: Frame, start_unix_s: float | None) -> Frame:
    if start_unix_s is None:
        return frame
    return msgspec.structs.replace(frame, utc=utc_text(start_unix_s + frame.t))


class _Health:
    """Tells the displays how the run is going. Without any, it does nothing."""

    def __init__(
        self, source: Input, tracker: WatchedTracker, remote: Remote, displays: Sequence[Display]
    ) -> None:
        self._remote = remote
        self._source, self._tracker, self._displays = source, tracker, displays
        self._frame: Frame | None = None
        self._energy, self._rows = np.zeros(len(source.array)), 0
        self._levels_db = np.full(len(source.array), SILENT_DB)
        self._busy_s = self._stream_s = self._due = 0.0

    def note(self, samples: Samples, frames: Sequence[Frame], busy_s: float) -> None:
        if not self._displays:
            return
        stream_s = len(samples) / self._source.info.rate_hz
        kept = math.exp(-stream_s / LOAD_S)
        self._busy_s = kept * self._busy_s + busy_s
        self._stream_s = kept * self._stream_s + stream_s
        self._frame = frames[-1] if frames else self._frame
        samples = widened(samples[:: 1 + len(samples) // METER_ROWS])
        with np.errstate(all="ignore"):
            energy = np.einsum("ij,ij->j", samples, samples.conj()).real
        if np.isfinite(energy).all():
            self._energy, self._rows = self._energy + energy, self._rows + len(samples)
        if time.monotonic() >= self._due:
            self.show()

    def show(self, state: str | None = None) -> None:
        if not self._displays:
            return
        if self._rows or self._source.state != RUNNING:
            power = np.maximum(self._energy / max(self._rows, 1), 10 ** (SILENT_DB / 10))
            self._levels_db = 10 * np.log10(power)
            self._energy, self._rows = np.zeros_like(self._energy), 0
        status = Status(
            state=state or self._source.state,
            load=self._busy_s / self._stream_s if self._stream_s else 0.0,
            lost_samples=self._frame.lost_samples if self._frame else 0,
            levels_db=self._levels_db,
            spectrum=self._tracker.spectrum() if self._frame else None,
            dead=self._tracker.dead,
            reason=self._tracker.reason(),
            controls=self._remote.controls,
            side_deg=self._tracker.side_deg,
        )
        for display in self._displays:
            display.show(status)
        self._due = time.monotonic() + STATUS_S
