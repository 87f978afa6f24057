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
MAX_FILTER_VALUES = 1 << 23
_VECTOR = 16
"""The taps are padded to a multiple of this, so that none is left for a scalar loop."""
_CHUNK = 512


class Band:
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
        length = _VECTOR * math.ceil((2 * math.ceil(reach) + 1) / _VECTOR)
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
        _split(samples, self._history, kept)
        places = np.arange(self._next, count * self._up, self._down)
        output = np.empty((len(places), samples.shape[1]), np.complex64)
        _filter(self._history, self._taps, places, output)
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


@kernel
def _split(samples: Complex, rows: Real, start: int) -> None:
    """Write samples into rows (L, 2, …) of real and imaginary parts, from column `start` on."""
    for first in range(0, len(samples), _CHUNK):
        chunk = samples[first : first + _CHUNK]
        for i in range(samples.shape[1]):
            re, im = rows[i, 0, start + first :], rows[i, 1, start + first :]
            for t in range(len(chunk)):
                re[t], im[t] = chunk[t, i].real, chunk[t, i].imag


@kernel
def _filter(rows: Real, taps: Real, places: NDArray[np.intp], output: Complex) -> None:
    """Each output is the rows from its place on, times the taps (up, L, 2, length) of its phase."""
    for k, place in enumerate(places):
        # With no sign, the index needs no check for counting from the end, and the sum vectorises.
        first, phase = np.uint64(place // len(taps)), place % len(taps)
        for i in range(len(rows)):
            real = imag = np.float32(0)
            for t in range(taps.shape[-1]):
                re, im = rows[i, 0, first + np.uint64(t)], rows[i, 1, first + np.uint64(t)]
                real += taps[phase, i, 0, t] * re - taps[phase, i, 1, t] * im
                imag += taps[phase, i, 0, t] * im + taps[phase, i, 1, t] * re
            output[k, i] = complex(real, imag)
