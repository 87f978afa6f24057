"""The whole band of an IQ stream as narrow bins, from which channels are put together."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.cu8 import is_cu8, widened
from doatrack.tracker.filterbank.bank import SMALLEST, BandSpectra, bank_for
from doatrack.tracker.filterbank.stft import Stft
from doatrack.tracker.jit.lanes import zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS, WIDTH
from doatrack.tracker.kernels import channeliser
from doatrack.tracker.kernels.channeliser import GROUP
from doatrack.tracker.tuning import ChannelTuning
from doatrack.tracker.types import Complex, Real, Samples

HANN_POWER = 0.375
"""The sum of all bins' powers, over the signal's."""
FEWEST_BINS, MOST_BINS = 16, 1 << 14
MAX_COVARIANCE_VALUES = 1 << 18
CHEAP_VALUES_S = 1e6
"""Up to this rate, frames overlap by three quarters, which weighs all samples alike. Half overlap
takes half the time, and loses 5% of the snapshots."""
KEPT_INTERVALS = 3
"""Frames are stored for one interval less than this, after they were last asked for."""
TREND_FRAMES = 256
"""The most that one polynomial spans."""
_NO_IQ, _NO_BYTES = np.zeros(0, np.complex64), np.zeros(0, np.uint16)


class Channeliser:
    """An STFT with every bin, lowest first, and without the receiver's DC offset.

    The window leaks that offset into three bins. It drifts, so what is taken out of those is a
    polynomial over each interval's frames.

    Only a burst needs the frames themselves, and to store them takes as long as to make them. So
    they are stored while they are being asked for, and else made again from the interval's samples.
    """

    def __init__(
        self,
        rate_hz: float,
        carrier_hz: float,
        size: int,
        sensors: int,
        calibration: Calibration | None,
        tuning: ChannelTuning,
    ) -> None:
        hop = size // (4 if rate_hz * sensors <= CHEAP_VALUES_S else 2)
        offsets_hz = np.arange(-size // 2, size // 2) * rate_hz / size
        self.frequencies_hz: Real = carrier_hz + offsets_hz
        self.step_s, self.lag_step = hop / rate_hz, size // hop
        self._rate_hz, self._size, self._hop = rate_hz, size, hop
        self._terms_per_frame = tuning.notch_bins / self.lag_step
        self._transform: Stft | channeliser.Bank
        if size < SMALLEST:
            self._transform = Stft(rate_hz, size, hop, range(-size // 2, size // 2), calibration)
        else:
            gains = None if calibration is None else 1 / calibration.response(offsets_hz).T
            self._transform = bank_for(size, hop, sensors, gains)
        blocks, entries = size // WIDTH, sensors * (sensors + 1) // 2
        self._middle = slice((blocks - 1) // 2, blocks // 2 + 1)
        self._sums, self._tail = zeros(PHASORS, blocks, entries), np.empty((0, sensors), "F")
        # Without the spare block, a bin's values would all compete for one set of the cache.
        self._group = zeros(PHASORS, GROUP + 1, sensors, blocks + 1)
        self._make_room(0)
        self._keeps = 0

    def analyse(self, samples: Samples, end_s: float = 0.0) -> BandSpectra:
        """The result holds until the next call, and while `samples` are as they were."""
        if not (is_cu8(samples) and isinstance(self._transform, channeliser.Bank)):
            samples = np.asarray(widened(samples), np.complex64)
        samples, tail = np.ascontiguousarray(samples), self._tail
        total = len(tail) + len(samples)
        count = max((total - self._size) // self._hop + 1, 0)
        left = total - count * self._hop
        self._tail = np.array((samples if left <= len(samples) else _joined(tail, samples))[-left:])
        if count >= len(self._x):
            self._make_room(count + 1)
        self._keeps, usable = max(self._keeps - 1, 0), np.zeros(count, bool)
        stored = bool(self._keeps) or isinstance(self._transform, Stft)
        self._run(tail, samples, self._x if stored else self._group, usable)

        def frames() -> Real:
            self._keeps = KEPT_INTERVALS
            if not stored:
                self._run(tail, samples, self._x, usable)
            self._x[:count, :, self._middle] = self._centre[:count]
            return self._x

        time_s = end_s - (left + self._hop - self._size / 2) / self._rate_hz
        power = self._power[:count].reshape(count, self._size)
        return BandSpectra(power, usable, self._sums, time_s, frames)

    def _run(self, tail: Complex, samples: Samples, x: Real, usable: NDArray[np.bool_]) -> None:
        count, centre, power, sums = len(usable), self._centre, self._power, self._sums
        if isinstance(self._transform, Stft):
            made, _, usable[:] = self._transform.analyse(samples)._blocks
            x[:count, :, :-1], sums[:] = made.transpose(1, 2, 0, 3, 4), 0
            channeliser.add_products(x, 0, count, np.arange(len(sums)), power, sums)
            centre[:count] = x[:count, :, self._middle]
        else:
            sums.fill(0)
            early = min(-(-len(tail) // self._hop), count)
            parts = _joined(tail, samples[: self._size]), samples[early * self._hop - len(tail) :]
            outputs = x, centre, power, usable, sums
            for part, (first, end) in zip(parts, ((0, early), (early, count)), strict=True):
                flat = part.ravel()
                iq, cu8 = (_NO_IQ, flat.view(np.uint16)) if is_cu8(part) else (flat, _NO_BYTES)
                channeliser.analyse(self._transform, iq, cu8, first, end, *outputs)
        self._remove_offset(usable)

    def _remove_offset(self, usable: NDArray[np.bool_]) -> None:
        (whole,), centre, middle = usable.nonzero(), self._centre, self._middle
        parts = -(-len(whole) // TREND_FRAMES)
        for n in range(parts):
            frames = whole[n * len(whole) // parts : (n + 1) * len(whole) // parts]
            trends = _polynomials(len(frames), 1 + round(self._terms_per_frame * len(frames)))
            channeliser.detrend(centre, frames, trends, self._size // 2 - WIDTH * middle.start)
        sums, power = self._sums[middle], np.empty((len(centre), centre.shape[2], WIDTH), "f")
        sums.fill(0)
        channeliser.add_products(centre, 0, len(usable), np.arange(len(sums)), power, sums)
        self._power[: len(usable), middle] = power[: len(usable)]

    def _make_room(self, frames: int) -> None:
        self._x = zeros(PHASORS, frames + 1, *self._group.shape[1:3])
        self._centre = zeros(PHASORS, frames + 1, self._group.shape[1], min(len(self._sums), 2))
        self._power = zeros(LANES, frames + GROUP + 1, len(self._sums))


def bins_for(
    rate_hz: float, window_s: float, sensors: int, lags: int, tuning: ChannelTuning
) -> int:
    """A power of two, or 0 if a window holds too few samples to divide the band at all."""
    wanted = 2 ** round(math.log2(max(rate_hz / tuning.bin_hz, tuning.usual_bins)))
    filled = rate_hz * window_s / tuning.bin_snapshots
    most = min(wanted, filled, MOST_BINS, MAX_COVARIANCE_VALUES / sensors**2)
    return 2 ** int(math.log2(most)) if most >= max(FEWEST_BINS, 8 * lags) else 0


def _joined(first: Samples, second: Samples) -> Samples:
    if is_cu8(first) and is_cu8(second):  # NumPy would copy field by field
        return np.concatenate([first.view(np.uint16), second.view(np.uint16)]).view(first.dtype)
    return np.concatenate([widened(first), widened(second)])


@lru_cache(8)
def _polynomials(length: int, count: int) -> Real:
    """Orthonormal rows (count, length)."""
    columns = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), count - 1)
    return np.ascontiguousarray(np.linalg.qr(columns)[0].T)
