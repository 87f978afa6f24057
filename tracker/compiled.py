"""The kernels that each kind of run needs. Those that they call come with them."""

from doatrack.tracker.kernels import (
    channel,
    channeliser,
    descent,
    fourier,
    gram,
    histogram,
    jipda,
    lag_sums,
    levels,
    mixture,
    noise,
    occupancy,
    onsets,
    stationary,
    subspace,
    tones,
    wpe,
)

SOUND = fourier, gram, histogram, jipda, levels, noise, onsets, stationary, tones
IQ = channel, channeliser, descent, fourier, gram, jipda, lag_sums, levels, occupancy, subspace
SEPARATION = fourier, mixture, wpe
