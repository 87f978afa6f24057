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
    noise,
    onsets,
    stationary,
    tones,
    wpe,
)

SOUND = fourier, gram, histogram, jipda, levels, noise, onsets, stationary, tones
IQ = channel, fourier, gram, jipda, lag_sums, levels
SEPARATION = fourier, mixture, wpe
