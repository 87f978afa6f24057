"""The whole band of an IQ stream as narrow bins, from which channels are put together."""

import math
from functools import lru_cache

import numpy as np

from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.filterbank.fourier import Spectra, of_bins
from doatrack.tracker.filterbank.stft import Stft
from doatrack.tracker.jit.layouts import WIDTH
from doatrack.tracker.linalg import energy
from doatrack.tracker.tuning import ChannelTuning
from doatrack.tracker.types import Real, Samples

HANN_POWER = 0.375
"""The sum of all bins' powers, over the signal's."""
FEWEST_BINS, MOST_BINS = 16, 1 << 14
MAX_COVARIANCE_VALUES = 1 << 18
CHEAP_VALUES_S = 1e6
"""Up to this rate, frames overlap by three quarters, which weighs all samples alike. Half overlap
takes half the time, and loses 5% of the snapshots."""


class Channeliser(Stft):
    """An STFT with every bin, lowest first, and without the receiver's DC offset.

    The window leaks that offset into three bins. It drifts, so what is taken out of those is a
    polynomial over each interval's frames.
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
        super().__init__(rate_hz, size, hop, range(-size // 2, size // 2), calibration)
        self.frequencies_hz = carrier_hz + self.frequencies_hz
        self._centre = np.arange(size // 2 - 1, size // 2 + 2)
        self._terms_per_frame = tuning.notch_bins / self.lag_step

    def analyse(self, samples: Samples, end_s: float = 0.0) -> Spectra:
        snapshots = super().analyse(samples, end_s)
        x, power, usable = snapshots._blocks
        centre, whole = of_bins(snapshots, self._centre), np.flatnonzero(usable)
        for frames in np.array_split(whole, len(whole) // 256 + 1) if len(whole) else ():
            trends = _polynomials(len(frames), 1 + round(self._terms_per_frame * len(frames)))
            centre[:, frames] -= trends @ (trends.T @ centre[:, frames])
        blocks, lanes = divmod(self._centre, WIDTH)
        x[blocks, :, :, :, lanes] = centre[..., None].view(np.float32)
        power[:, blocks, lanes] = energy(centre, 2).T
        return snapshots


def bins_for(
    rate_hz: float, window_s: float, sensors: int, lags: int, tuning: ChannelTuning
) -> int:
    """A power of two, or 0 if a window holds too few samples to divide the band at all."""
    wanted = 2 ** round(math.log2(max(rate_hz / tuning.bin_hz, tuning.usual_bins)))
    filled = rate_hz * window_s / tuning.bin_snapshots
    most = min(wanted, filled, MOST_BINS, MAX_COVARIANCE_VALUES / sensors**2)
    return 2 ** int(math.log2(most)) if most >= max(FEWEST_BINS, 8 * lags) else 0


@lru_cache(8)
def _polynomials(length: int, count: int) -> Real:
    """Orthonormal columns (length, count)."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, length), count - 1))[0]
