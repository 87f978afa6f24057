"""One band of an IQ stream, filtered out and resampled at its own width."""

import math

import numpy as np

from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.errors import InputError
from doatrack.tracker.jit.lanes import padded
from doatrack.tracker.kernels.channel import deinterleave, polyphase_filter, scale_columns
from doatrack.tracker.stages import Snapshots
from doatrack.tracker.types import Complex, Real, Samples, Span

ROLL_OFF = 0.4
"""The width of each edge of the filter, as a share of the band. Half of it lies outside."""
SPAN = 32
"""The filter's length in output samples. Longer rejects more, at more cost and delay."""
RATE_STEPS = 16
"""The output rate is within one part in twice this of the band's width."""
MAX_FILTER_VALUES = 1 << 23
NEGLIGIBLE_DELAY = 0.003
"""A calibrated delay below this many samples turns no phase by over half a degree."""


class Channel:
    """The filterbank for IQ: one bin, which is the whole stream or the band `band_hz` of it.

    `passes_zero` says that the bin holds the receiver's DC offset, which is perfectly predictable
    and would be taken for a source.
    """

    lag_step = 1

    def __init__(
        self,
        rate_hz: float,
        carrier_hz: float,
        band_hz: Span | None,
        sensors: int,
        calibration: Calibration | None,
    ) -> None:
        whole = (-rate_hz / 2, rate_hz / 2)
        band_hz = band_hz or whole
        delays_s = calibration.delay_s if calibration else np.zeros(sensors)
        self._filter = None
        if band_hz != whole or np.ptp(delays_s) * rate_hz >= NEGLIGIBLE_DELAY:
            self._filter = BandFilter(band_hz, rate_hz, delays_s)
        centre_hz = np.array([sum(band_hz) / 2])
        self.frequencies_hz: Real = carrier_hz + centre_hz
        if self.frequencies_hz[0] <= 0:
            raise InputError(f"the band is centred at {self.frequencies_hz[0]:g} Hz, below 0.")
        self.step_s = 1 / (self._filter.rate_hz if self._filter else rate_hz)
        self.passes_zero = self._filter is None or self._filter.passes_zero
        self._correction = None
        if calibration is not None:
            self._correction = 1 / calibration.response(centre_hz)[:, 0].astype(np.complex64)

    def analyse(self, samples: Samples, end_s: float) -> Snapshots:
        if self._filter:
            samples, end_s = self._filter.select(samples), end_s - self._filter.delay_s
        if self._correction is not None:
            scale_columns(samples, self._correction, samples := np.empty_like(samples))
        return Snapshots(samples[..., None], end_s - self.step_s / 2)


class BandFilter:
    """Filters with a root-Nyquist response, so that noise that was white in time stays so.

    An ordinary low-pass filter would correlate neighbouring outputs, and the instruments would
    take the noise for a source. The band is not moved to zero, since a shift in frequency changes
    no direction; so a DC offset stays a constant. Each channel's `delays_s` are undone on the way.
    """

    def __init__(self, band_hz: Span, rate_hz: float, delays_s: Real) -> None:
        low, high = band_hz
        if not -rate_hz / 2 <= low < high <= rate_hz / 2:
            raise InputError(
                f"band {low:g}:{high:g} must rise within {-rate_hz / 2:g}:{rate_hz / 2:g} Hz; "
                "for IQ it is relative to the carrier."
            )
        share = min((high - low) / rate_hz, 1 / (1 + ROLL_OFF))
        reach = SPAN / 2 / share + float(np.abs(delays_s).max()) * rate_hz
        if 2 * reach * len(delays_s) > MAX_FILTER_VALUES:
            raise InputError(
                f"band {low:g}:{high:g} needs a filter of {2 * reach:.3g} samples at "
                f"{rate_hz:g} Hz, which is too long. Widen it, or decimate the input first."
            )
        self._up = math.ceil(RATE_STEPS * share)
        self._down = round(self._up / share)
        self.rate_hz = rate_hz * self._up / self._down
        self.delay_s = math.ceil(reach) / rate_hz
        self.passes_zero = abs(low + high) < (1 + ROLL_OFF) * self.rate_hz
        length = padded(2 * math.ceil(reach) + 1)
        # For each phase, each tap's time in input samples from the output's, (up, 1, length).
        whole = np.arange(length) - (length - 1 - math.ceil(reach))
        times = whole - np.arange(self._up)[:, None, None] / self._up
        pulse = _pulse((times - delays_s[:, None] * rate_hz) * self._up / self._down)
        turn = np.exp(-1j * np.pi * (low + high) / rate_hz * times) * self._up / self._down
        self._taps = np.stack([pulse * turn.real, pulse * turn.imag], axis=2, dtype=np.float32)
        self._history = np.full((len(delays_s), 2, length - 1), np.nan, np.float32)
        self._next = 0  # where the next output starts, in 1 / up of an input sample

    def select(self, samples: Complex) -> Complex:
        """The outputs that samples (n, L) complete. One that a lost sample reaches is NaN."""
        count, kept = len(samples), self._taps.shape[-1] - 1
        if self._history.shape[-1] != kept + count:
            self._history = np.pad(self._history[..., :kept], ((0, 0), (0, 0), (0, count)))
        deinterleave(samples, self._history, kept)
        places = np.arange(self._next, count * self._up, self._down)
        output = np.empty((len(places), samples.shape[1]), np.complex64)
        polyphase_filter(self._history, self._taps, places, output)
        self._history[..., :kept] = self._history[..., count:]
        self._next += len(places) * self._down - count * self._up
        return output


def _pulse(times: Real) -> Real:
    """The impulse response at `times` in output samples; it is orthogonal to its own shifts.

    Its spectrum is cos(π/2 · ramp), which makes the squares of the two edges add to 1. The ramp is
    the integral of a Kaiser window, and that smoothness is what keeps the pulse short.
    """
    size, fineness = 1 << 18, 1024
    frequencies = np.fft.rfftfreq(size, 1 / fineness)
    bump = np.kaiser(4096, 8.0)
    edge = np.linspace(1 - ROLL_OFF, 1 + ROLL_OFF, len(bump)) / 2
    ramp = np.interp(frequencies, edge, (np.cumsum(bump) - bump / 2) / bump.sum(), 0, 1)
    pulse = np.fft.irfft(np.cos(np.pi / 2 * ramp))[: SPAN // 2 * fineness] * fineness
    return np.asarray(np.interp(np.abs(times) * fineness, np.arange(len(pulse)), pulse, right=0))
