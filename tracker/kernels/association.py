"""Joint probabilistic data association, by belief propagation (Williams and Lau, 2014)."""

from doatrack.tracker.jit.intrinsics import scratch
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import FLOAT, Floats1, Floats2

ROUNDS = 12


@kernel
def marginals(ratios: Floats2, pairs: Floats2, unassociated: Floats1) -> None:
    """The probability of each pair (tracks, measurements), and that each measurement has no track.

    `ratios` weigh each pair against its track being missed and its measurement being clutter or
    new. A track takes one measurement at most, and a measurement feeds one track at most.
    """
    tracks, count = ratios.shape
    claims, free = pairs, scratch(FLOAT, tracks, count)
    for j in range(count):
        unassociated[j] = 1
        for i in range(tracks):
            free[i, j] = 1
    # The others of a row or column are those before and those after: a difference could cancel.
    after = scratch(FLOAT, max(tracks, count) + 1)
    for _ in range(ROUNDS):
        for i in range(tracks):
            before, after[count] = 1.0, 0
            for j in range(count - 1, 0, -1):
                after[j] = after[j + 1] + ratios[i, j] * free[i, j]
            for j in range(count):
                claims[i, j] = ratios[i, j] / (before + after[j + 1])
                before += ratios[i, j] * free[i, j]
        for j in range(count):
            before, after[tracks] = 1.0, 0
            for i in range(tracks - 1, 0, -1):
                after[i] = after[i + 1] + claims[i, j]
            for i in range(tracks):
                free[i, j], before = 1 / (before + after[i + 1]), before + claims[i, j]
            unassociated[j] = 1 / before
    for i in range(tracks):
        for j in range(count):
            pairs[i, j] = claims[i, j] * unassociated[j]
