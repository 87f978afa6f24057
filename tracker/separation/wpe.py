"""Dereverberation by weighted prediction error (WPE), after Nakatani, Yoshioka et al. (2010)."""

import math

from doatrack.tracker.jit.lanes import zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS
from doatrack.tracker.kernels import wpe
from doatrack.tracker.types import Real, Samples

REGRESSORS = 16
"""Sensors times taps. The cost grows with its square, and twice as many gained under 0.1 dB."""
TAP_HOPS = 2
"""Between taps, and before the first. A nearer frame would predict the direct sound too."""
REFIT_HOPS = 12
YOUNG_HOPS, OLD_REFITS = 120, 3
"""After so many hops the sums change slowly, and only one refit in so many solves for G."""
MEMORY_S = 5.0
LOADING = 1e-4
PAST_SHARE = 0.01
"""Of the past's power, as a floor of the variance: a sudden silence must not rule the fit."""


class Wpe:
    """y(t) = x(t) − Gᴴ u(t), where u stacks earlier frames and G minimises Σ ‖y‖² / power(y)."""

    def __init__(self, sensors: int, blocks: int, hop_s: float) -> None:
        taps = max(1, REGRESSORS // sensors)
        size = taps * sensors
        self._state = wpe.Predictor(
            frames=zeros(PHASORS, blocks, taps * TAP_HOPS + REFIT_HOPS, sensors),
            weights=zeros(LANES, blocks, REFIT_HOPS),
            covariance=zeros(PHASORS, blocks, size, size),
            cross=zeros(PHASORS, blocks, sensors, size),
            filters=zeros(PHASORS, blocks, sensors, size),
            count=0,
            tap_hops=TAP_HOPS,
            young_hops=YOUNG_HOPS,
            old_hops=OLD_REFITS * REFIT_HOPS,
            keep=math.exp(-REFIT_HOPS * hop_s / MEMORY_S),
            loading=LOADING,
            past_share=PAST_SHARE,
        )

    def apply(self, x: Real, taken: Samples, y: Real, first: int) -> None:
        """Those frames of x (blocks, frames, L) go to the ring y, without their late echoes."""
        wpe.dereverberate(self._state, x, taken, y, first)
