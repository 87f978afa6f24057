"""Steering vectors in a free field, at evenly spaced frequencies."""

import math

from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import WIDTH, Floats1, Floats2, Phasors3


@kernel
def steer(
    leads_s: Floats2, direction: Floats1, first_hz: float, step_hz: float, out: Phasors3, k: int
) -> None:
    """Into out[:, k], of (blocks, directions, L). Each bin is the last one times a constant."""
    for i in range(len(leads_s)):
        turn = 0.0
        for axis in range(3):
            turn += 2 * math.pi * leads_s[i, axis] * direction[axis]
        first = complex(math.cos(turn * first_hz), math.sin(turn * first_hz))
        step, turned = complex(math.cos(turn * step_hz), math.sin(turn * step_hz)), 1 + 0j
        for lane in range(WIDTH):
            out[0, k, i, lane], turned = first * turned, turned * step
        step = turned
        for b in range(1, len(out)):
            out[b, k, i], turned = out[0, k, i] * turned, turned * step
