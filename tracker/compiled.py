"""The kernels that each kind of run needs. Those that they call come with them."""

from doatrack.tracker.kernels import (
    channel,
    channeliser,
    descent,
    emissions,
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
    steering,
    subspace,
    synthesis,
    tones,
    wpe,
)

_TRACKING = fourier, gram, jipda, levels, steering
SOUND = *_TRACKING, histogram, noise, onsets, stationary, tones
IQ = *_TRACKING, channel, channeliser, descent, emissions, lag_sums, occupancy, subspace
SEPARATION = fourier, mixture, steering, synthesis, wpe
