"""The kernels that each kind of run needs. Those that they call come with them."""

from doatrack.tracker.kernels import (
    channel,
    fourier,
    gram,
    histogram,
    jipda,
    lag_sums,
    levels,
    mixture,
    onsets,
    tones,
    wpe,
)

SOUND = fourier, gram, histogram, jipda, levels, onsets, tones
IQ = channel, fourier, gram, jipda, lag_sums, levels
SEPARATION = fourier, mixture, wpe
