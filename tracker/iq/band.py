"""One band of an IQ stream, filtered out and resampled at its own width."""

import math

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.errors import InputError
from doatrack.tracker.jit import kernel
from doatrack.tracker.settings import Span
from doatrack.tracker.types import Complex, Real

ROLL_OFF = 0.4
"""The width of each edge of the filter, as a share of the band. Half of it lies outside."""
SPAN = 32
"""The filter's length in output samples. Longer rejects more, at more cost and delay."""
RATE_STEPS = 16
"""The output rate is within one part in twice this of the band's width."""
MAX_FILTER_VALUES = 1 << 24


class Band:
    """Filters with a root-Nyquist response, so that noise that was white in time stays so.

    An ordinary low-pass filter would correlate neighbouring outputs, and the instruments would
    take the noise for a source. Each channel's `delays_s` are undone on the way.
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
        self._turns = (low + high) / 2 / rate_hz
        offsets = np.arange(-math.ceil(reach), math.ceil(reach) + 1)
        centres = np.arange(self._up)[:, None] / self._up + delays_s * rate_hz
        taps = _pulse((offsets - centres[..., None]) * self._up / self._down)
        self._taps = (taps * self._up / self._down).astype(np.float32)
        self._history = np.full((2 * len(delays_s), len(offsets) - 1), np.nan, np.float32)
        self._mixer = np.empty(0, np.complex64)
        self._phase = 0.0
        self._next = 0  # where the next output starts, in 1 / up of an input sample

    def select(self, samples: Complex) -> Complex:
        """The outputs that samples (n, L) complete. One that a lost sample reaches is NaN."""
        count, kept = len(samples), self._taps.shape[2] - 1
        if count != len(self._mixer):
            self._mixer = np.exp(-2j * np.pi * self._turns * np.arange(count)).astype(np.complex64)
            self._history = np.pad(self._history[:, :kept], ((0, 0), (0, count)))
        start = np.complex64(np.exp(-2j * np.pi * self._phase))
        _mix(samples, self._mixer * start, self._history, kept)
        places = np.arange(self._next, count * self._up, self._down)
        output = np.empty((len(places), samples.shape[1]), np.complex64)
        _filter(self._history, self._taps, places, output)
        # Undoing the mixer changes no direction, and puts a DC offset back at zero.
        turns = self._phase + self._turns * places / self._up
        output *= np.exp(2j * np.pi * turns).astype(np.complex64)[:, None]
        self._history[:, :kept] = self._history[:, count:]
        self._next += len(places) * self._down - count * self._up
        self._phase = (self._phase + self._turns * count) % 1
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


@kernel
def _mix(samples: Complex, mixer: Complex, rows: Real, first: int) -> None:
    """Write samples · mixer from column `first` on, as a real and an imaginary row per sensor."""
    for i in range(samples.shape[1]):
        re, im = rows[2 * i, first:], rows[2 * i + 1, first:]
        for t in range(len(samples)):
            value = samples[t, i] * mixer[t]
            re[t], im[t] = value.real, value.imag


@kernel
def _filter(rows: Real, taps: Real, places: NDArray[np.intp], output: Complex) -> None:
    """Each output is the rows from its place on, times the taps (up, L, length) of its phase."""
    for i in range(output.shape[1]):
        for k, place in enumerate(places):
            first, weights = place // len(taps), taps[place % len(taps), i]
            re, im = rows[2 * i, first:], rows[2 * i + 1, first:]
            real = imag = np.float32(0)
            for t in range(len(weights)):
                real += weights[t] * re[t]
                imag += weights[t] * im[t]
            output[k, i] = complex(real, imag)
