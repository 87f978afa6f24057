"""Each radio track's own channel: a beam towards it, mixed down, filtered and decimated."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from doatrack.tracker.cu8 import widened
from doatrack.tracker.frames import Frame
from doatrack.tracker.framing import Framer
from doatrack.tracker.pipeline import Tracker
from doatrack.tracker.separation.roster import HOLD_S
from doatrack.tracker.settings import interval_of
from doatrack.tracker.stages import Setup, Signal, TrackState
from doatrack.tracker.streams import Channel
from doatrack.tracker.types import Complex

OVERSAMPLING, LEAST_RATE_HZ = 3.0, 48e3
"""A channel's rate over the width first measured, which may be that of an idle carrier."""
PASSED = 0.3
"""The filter is flat to this share of the channel's rate on each side, and stops from 0.7."""
HALF_TAPS = 6
"""In the channel's samples."""
LOOKBACK_S, LOOKBACK_VALUES = 0.5, 1 << 23
MOST_NULL_DB = 30.0
"""A deeper null would only raise the noise, on any real array."""


class _Converter:
    """y(m) = Σₖ h(k) s(start + m·D + k) exp(−j 2π f (start + m·D + k)), for a low-pass h."""

    def __init__(self, track: int, signal: Signal, rate_hz: float, carrier_hz: float) -> None:
        wanted_hz = max(OVERSAMPLING * signal.bandwidth_hz, LEAST_RATE_HZ)
        step = self._step = max(1, int(rate_hz / wanted_hz))
        self._track, self._rate_hz = track, rate_hz / step
        self.frequency_hz = float(round(signal.frequency_hz))
        self._turns = (self.frequency_hz - carrier_hz) / rate_hz
        k = np.arange(-HALF_TAPS * step, HALF_TAPS * step)
        taps = np.sinc(k / step) * np.kaiser(len(k) + 1, 6.0)[:-1]
        taps = taps / taps.sum() * np.exp(-2j * np.pi * self._turns * k)
        self._taps = taps.reshape(-1, step).T.astype(np.complex64)
        self._pending: Complex = np.zeros(HALF_TAPS * step, np.complex64)
        self._next, self._end = 0, -1

    def holds(self, signal: Signal | None) -> bool:
        if signal is None or self._step == 1:
            return True
        reach_hz = abs(signal.frequency_hz - self.frequency_hz) + signal.bandwidth_hz / 2
        return reach_hz < PASSED * self._rate_hz

    def convert(self, beam: Complex, start: int) -> list[Channel]:
        step = self._step
        if self._end < 0:
            self._next = self._end = start
        if start > self._end:  # the output keeps to its grid across a gap
            self._next = start - (start - self._next) % step
            self._pending = np.zeros(HALF_TAPS * step + start - self._next, np.complex64)
        self._end, whole = start + len(beam), np.concatenate([self._pending, beam])
        count = max(len(whole) // step - 2 * HALF_TAPS + 1, 0)
        phases = whole[: len(whole) // step * step].reshape(-1, step) @ self._taps
        out = sum(phases[n : n + count, n] for n in range(2 * HALF_TAPS))
        turns = self._turns * self._next % 1 + self._turns * step * np.arange(count)
        channel = self.channel((out * np.exp(-2j * np.pi * turns)).astype(np.complex64))
        self._pending, self._next = whole[count * step :], self._next + count * step
        return [channel] * (count > 0)

    def channel(self, samples: Complex) -> Channel:
        return Channel(
            track=self._track,
            start=self._next,
            samples=samples,
            decimation=self._step,
            frequency_hz=self.frequency_hz,
        )

    def finish(self) -> list[Channel]:
        last = self.convert(np.zeros(HALF_TAPS * self._step - 1, np.complex64), self._end)
        return [*last, self.channel(np.zeros(0, np.complex64))]


class RadioEngine:
    """A `Channel` with no samples ends a track's stream. It starts anew if it leaves its band."""

    def __init__(self, tracker: Tracker) -> None:
        self._cues: deque[tuple[Setup, list[TrackState]]] = deque()
        joined = tracker._join(lambda *cue: self._cues.append(cue))
        setup, self._rate_hz, self._calibration, self._core = joined
        self._tracker, self._carrier_hz = tracker, setup.carrier_hz
        interval, sensors = interval_of(setup.settings, self._rate_hz), len(setup.array)
        self._framer = Framer(interval, sensors, np.complex64, 0)
        kept = min(math.ceil(LOOKBACK_S / setup.interval_s), LOOKBACK_VALUES // interval // sensors)
        self._recent: deque[tuple[int, Complex]] = deque(maxlen=kept + 1)
        self._open: dict[int, tuple[_Converter, TrackState, float]] = {}

    def process(
        self, samples: ArrayLike, start: int | None = None
    ) -> tuple[list[Frame], list[Channel]]:
        frames, channels = self._tracker.process(samples, start), []
        waiting = deque(frames)
        for part in self._framer.intervals(widened(np.asarray(samples))[:, self._core], start):
            # The tracker may have had more frames in a long gap.
            while waiting and round(waiting[0].t * self._rate_hz) <= self._framer.position:
                own = round(waiting[0].t * self._rate_hz) == self._framer.position
                channels += self._follow(waiting.popleft(), part if own else None)
        for frame in waiting:
            channels += self._follow(frame, None)
        return frames, channels

    def finish(self) -> list[Channel]:
        return [part for key in list(self._open) for part in self._open.pop(key)[0].finish()]

    def _follow(self, frame: Frame, samples: Complex | None) -> list[Channel]:
        (setup, tracks), channels = self._cues.popleft(), []
        if setup.carrier_hz != self._carrier_hz:
            self._carrier_hz, channels, samples = setup.carrier_hz, self.finish(), None
            self._recent.clear()
        if samples is not None:
            lost = np.isnan(samples[:, :1])
            kept = np.where(lost, 0, samples) if lost.any() else samples.copy()
            self._recent.append((self._framer.position - len(samples), kept))
        shown = {t.id: t for t in tracks if any(t.id == known.id for known in frame.tracks)}
        for key, (converter, _, seen_s) in list(self._open.items()):
            moved = key in shown and not converter.holds(shown[key].signal)
            if moved or frame.t - seen_s > HOLD_S:
                channels += self._open.pop(key)[0].finish()
        new = shown.keys() - self._open.keys()
        for key, track in shown.items():
            if key not in new:
                self._open[key] = self._open[key][0], track, frame.t
            elif samples is not None:
                made = _Converter(key, self._signal(track), self._rate_hz, self._carrier_hz or 0)
                self._open[key] = made, track, frame.t
        for key, (converter, track, _) in self._open.items() if samples is not None else ():
            weights = self._weights(setup, track, tracks)
            for start, block in list(self._recent)[0 if key in new else -1 :]:
                channels += converter.convert(block @ weights, start)
        return channels

    def _signal(self, track: TrackState) -> Signal:
        return track.signal or Signal(self._carrier_hz or 0, self._rate_hz, MOST_NULL_DB, 0)

    def _weights(self, setup: Setup, track: TrackState, tracks: list[TrackState]) -> Complex:
        """MVDR against the others in its band, by direction and SNR ρ: w ∝ (I + Σ ρ a aᴴ)⁻¹ a.

        The samples have no say, so an error in the array cannot cancel the track itself.
        """
        signal = self._signal(track)
        rivals = [t for t in tracks if t.id != track.id and signal.overlaps(self._signal(t))]
        directions = np.array([each.direction for each in (track, *rivals)])
        steering = setup.manifold.steering(directions, signal.frequency_hz)
        own, others = steering[:, 0], steering[:, 1:]
        snrs = np.array([10 ** (min(self._signal(t).snr_db, MOST_NULL_DB) / 10) for t in rivals])
        w = np.linalg.solve(np.eye(len(own)) + others * snrs @ others.conj().T, own)
        weights = w.conj() * own[0] / np.vdot(w, own)
        if self._calibration is not None:
            offset_hz = np.array([signal.frequency_hz - (self._carrier_hz or 0)])
            weights = weights / self._calibration.response(offset_hz)[:, 0]
        return np.asarray(weights, np.complex64)
