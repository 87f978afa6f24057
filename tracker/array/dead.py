"""What a dead channel is: for the estimators, for a run's warning and for `check` alike."""

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.types import Real

DEAD_BELOW_DB = 15.0
"""A loose antenna leaves its receiver's noise, which may be little lower. A very near talker
leaves the far microphones about 12 dB down."""


def dead(power: Real) -> NDArray[np.bool_]:
    """Which channels of power (..., L) are far below the median of those that carry anything."""
    ordered = np.sort(power)
    if np.count_nonzero(power) == power.size:
        typical = ordered[..., power.shape[-1] // 2, None]
    else:
        middle = power.shape[-1] - (np.count_nonzero(power, axis=-1, keepdims=True) + 1) // 2
        typical = np.take_along_axis(ordered, np.minimum(middle, power.shape[-1] - 1), -1)
    return np.asarray(power <= typical * 10 ** (-DEAD_BELOW_DB / 10))
