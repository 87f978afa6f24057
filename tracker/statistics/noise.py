"""The noise covariance: the mean of x xᴴ over each bin's quiet moments, with forgetting.

A moment is quiet if its power is near the least of the last seconds (minimum statistics).
"""

import math

import numpy as np

from doatrack.tracker.array.core import block_of
from doatrack.tracker.jit.lanes import blocks, zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS
from doatrack.tracker.kernels.noise import Noise
from doatrack.tracker.stages import Setup

FLOOR_PARTS = 8


def noise_covariance(setup: Setup) -> Noise:
    """Before any snapshot. `kernels.noise.learn` keeps it up."""
    sensors, count = len(setup.whole or setup.array), blocks(len(setup.frequencies_hz))
    tuning, minima = setup.tuning.noise, zeros(LANES, count, FLOOR_PARTS)
    minima.fill(np.inf)
    return Noise(
        covariance=zeros(PHASORS, count, sensors, block_of(sensors)),
        floor=zeros(LANES, count),
        power=zeros(LANES, count),
        mass=zeros(LANES, count),
        minima=minima,
        hops=0,
        part_hops=math.ceil(tuning.floor_s / FLOOR_PARTS / setup.step_s),
        smoothing=min(setup.step_s / tuning.smoothing_s, 0.3),
        quiet=tuning.quiet,
        memory=max(tuning.floor_s / setup.step_s, 50.0),
    )
