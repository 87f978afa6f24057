"""A streaming short-time Fourier transform (STFT), and the band that suits an array."""

import math

import numpy as np

from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.array.manifold import Manifold
from doatrack.tracker.errors import InputError
from doatrack.tracker.filterbank.fourier import Spectra, transform_for
from doatrack.tracker.jit.lanes import blocks, padded, zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS, SINGLE, WIDTH
from doatrack.tracker.kernels import fourier
from doatrack.tracker.kernels.fourier import Transform
from doatrack.tracker.settings import Settings, bands_of
from doatrack.tracker.stages import Blocks
from doatrack.tracker.tuning import Tuning
from doatrack.tracker.types import Real, Samples

RATES_HZ = (10.0, 1e6)


class Stft:
    """X(t, k) = Σₙ w(n) x(t·hop + n) exp(−j 2π k n / size) / size, for a Hann window w.

    It takes real or complex samples, keeps the indices k of `bins`, and releases frames in groups
    of `group`.
    """

    def __init__(
        self,
        rate_hz: float,
        size: int,
        hop: int,
        bins: range,
        calibration: Calibration | None = None,
        group: int = 1,
    ) -> None:
        self.frequencies_hz: Real = np.array(bins) * rate_hz / size
        self.step_s, self.lag_step = hop / rate_hz, size // hop
        self._rate_hz, self._hop, self._group = rate_hz, hop, group
        self._size, self._bins, self._calibration = size, bins, calibration
        self._transform: Transform | None = None
        self._outputs: dict[int, Blocks] = {}
        self._memory = zeros(PHASORS, 0)
        self._filled = self._room = 0

    def frames_after(self, samples: int) -> int:
        """How many frames so many more samples would release."""
        whole = max((self._filled + samples - self._size) // self._hop + 1, 0)
        return whole // self._group * self._group

    def analyse(self, samples: Samples, end_s: float = 0.0, missing: int = 0) -> Spectra:
        """The samples end `missing` samples before `end_s`."""
        samples = np.ascontiguousarray(samples, "F" if samples.dtype.kind == "c" else "f")
        values, total = samples.view(np.float32), self._filled + len(samples)
        count = self.frames_after(len(samples))
        if not self._transform or total > self._room:
            self._make_room(samples)
        assert self._transform
        made = self._outputs.get(count) or self._output(count, samples.shape[1])
        fourier.analyse(self._transform, values, *made)
        self._filled = total - count * self._hop
        time_s = end_s - (self._filled + missing + self._hop - self._size / 2) / self._rate_hz
        return Spectra(made, len(self._bins), time_s)

    def _make_room(self, samples: Samples) -> None:
        if not self._transform:
            gains = np.ones((len(self._bins), samples.shape[1]), complex)
            if self._calibration is not None:
                gains /= self._calibration.response(self.frequencies_hz).T
            window = np.hanning(self._size + 1)[:-1]
            self._transform = transform_for(window, self._hop, self._bins[0], gains)
        self._room = len(samples) + self._size + self._group * self._hop
        kept, rows = self._transform.pending, samples.view(np.float32).shape[1]
        self._transform.pending = zeros(SINGLE, rows, padded(self._room) + WIDTH)
        self._transform.pending[: len(kept), : self._filled] = kept[:, : self._filled]

    def _output(self, frames: int, sensors: int) -> Blocks:
        """Intervals differ by a group of frames, and share their memory."""
        shape = blocks(len(self._bins)), frames, sensors
        if len(self._memory) < (size := math.prod(shape)):
            self._memory, self._outputs = zeros(PHASORS, size), {}
        x = self._memory[:size].reshape(shape + PHASORS.shape)
        self._outputs[frames] = Blocks(x, zeros(LANES, frames, shape[0]), np.zeros(frames, bool))
        return self._outputs[frames]


def stft_for(
    manifold: Manifold,
    rate_hz: float,
    settings: Settings,
    tuning: Tuning,
    calibration: Calibration | None,
) -> Stft:
    """The STFT for sound: frames at half overlap, over the user's band or the array's own."""
    if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        raise InputError(f"sound needs a rate of 10 Hz to 1 MHz, not {rate_hz:g} Hz.")
    stft = tuning.stft
    window_s, known = settings.window_s or tuning.window_s, manifold.band_hz
    least_s, shortest_s = (max(k * manifold.crossing_s, 1e-9) for k in stft.crossings)
    if tuning.pace > 1:
        shortest_s = float(np.clip(window_s / 10, least_s, shortest_s))
        shortest_s = max(shortest_s, min(window_s / 10, 32 / rate_hz))
    top = min(stft.band_hz[1], 0.47 * rate_hz, 2 * stft.bins[1] / shortest_s, known[1])
    (low, high), *more = bands_of(settings) or [
        (max(min(stft.band_hz[0], top / 64), known[0]), top)
    ]
    if more:
        raise InputError("a list of bands is for IQ. For sound, give one.")
    if not 0 <= low < high <= rate_hz / 2:
        raise InputError(
            f"band {low:g}:{high:g} must rise within 0:{rate_hz / 2:g} Hz at this rate."
        )
    if high <= known[0] or low >= known[1]:
        raise InputError(
            f"the array's responses are known from {known[0]:.0f} to {known[1]:.0f} Hz, "
            "which is outside the band."
        )
    low, high = max(low, known[0]), min(high, known[1])
    frame_s = max(min(stft.frame_s, stft.bins[1] / (high - low)), shortest_s)
    if tuning.pace > 1 and settings.band_hz and low:
        frame_s = max(frame_s, min(2 / low, window_s / 10))
    frame_s = min(max(frame_s, min(stft.bins[0] / (high - low), window_s / 16)), tuning.pace)
    hop = smooth_number(frame_s * rate_hz / 2)
    spacing = rate_hz / (2 * hop)
    # The window leaks DC into bin 1, and the last bin is real.
    first = min(max(2, round(low / spacing)), hop - 1)
    last = min(max(first, round(high / spacing)), hop - 1, first + 2 * stft.bins[1])
    return Stft(rate_hz, 2 * hop, hop, range(first, last + 1), calibration, stft.group)


def above_leakage(power: Real) -> Samples:
    """Which bins hold more than the Hann window's side lobes leak in from louder ones."""
    return np.asarray(power > np.convolve(power, side_lobes(len(power)), "valid"))


def side_lobes(bins: int) -> Real:
    """The share of a bin's power that may leak, from 1 − `bins` bins away to `bins` − 1."""
    apart = np.abs(np.arange(1 - bins, bins)) - 0.5
    return np.where(apart > 1, 4 / (math.pi * apart * (apart**2 - 1)) ** 2, 0) + 1e-7


def smooth_number(target: float) -> int:
    """The nearest number with no prime factor above 5, for which transforms are fast."""
    numbers: list[int] = [
        2**a * 3**b * 5**c for a in range(2, 20) for b in range(4) for c in range(4)
    ]
    return min(numbers, key=lambda number: abs(number - target))
