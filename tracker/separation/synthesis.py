"""The frames in which sound is separated, and the way back from them to samples."""

import numpy as np

from doatrack.tracker.filterbank.fourier import transform_for
from doatrack.tracker.jit.lanes import padded, zeros
from doatrack.tracker.jit.layouts import SINGLE, WIDTH
from doatrack.tracker.kernels import synthesis
from doatrack.tracker.types import Real

HOP_S, OVERLAP = 0.016, 4
"""Frames are 64 ms. The tracker's own are too short for a room."""
DELAY_HOPS = 3
"""The synthesis uses so many of a frame's last hops."""


class Synthesis:
    """The inverse of an `Stft` at three quarters' overlap. No sample has passed `peak`."""

    def __init__(self, hop: int, kinds: int) -> None:
        size, used = OVERLAP * hop, DELAY_HOPS * hop
        analysis = np.hanning(size + 1)[-1 - used : -1]
        window = analysis * np.sin(np.pi / 2 * np.minimum(np.arange(used) / hop, 1)) ** 2
        window /= np.tile((window * analysis).reshape(-1, hop).sum(axis=0), DELAY_HOPS)
        mirrored = np.r_[1, np.full(size // 2 - 1, 2), 1, np.zeros(size // 2 - 1)]
        inverse = transform_for(size * mirrored, hop, 0, np.ones((1, 1), complex))
        inverse.pending = zeros(SINGLE, 2, padded(size) + WIDTH)
        self._overlap = synthesis.Overlap(
            inverse=inverse,
            window=np.pad(window, (0, padded(used) - used)).astype(np.float32),
            first=size - used,
            sums=zeros(SINGLE, kinds, padded(used)),
        )
        self._shape, self.peak = (kinds, hop), 0.0

    def add(self, spectra: Real) -> Real:
        """Phasors (frames, kinds, blocks) complete the hops (frames, kinds, n).

        Further kinds and bins are passed over, and bins that are not given are zero.
        """
        hops = np.empty((len(spectra), *self._shape), np.float32)
        self.peak = max(self.peak, synthesis.synthesise(self._overlap, spectra, hops))
        return hops
