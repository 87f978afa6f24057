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
    for _ in range(ROUNDS):
        for i in range(tracks):
            for j in range(count):
                others = 1.0
                for k in range(count):
                    others += ratios[i, k] * free[i, k] * (k != j)
                claims[i, j] = ratios[i, j] / others
        for j in range(count):
            for i in range(tracks):
                others = 1.0
                for k in range(tracks):
                    others += claims[k, j] * (k != i)
                free[i, j], unassociated[j] = 1 / others, 1 / (others + claims[i, j])
    for i in range(tracks):
        for j in range(count):
            pairs[i, j] = claims[i, j] * unassociated[j]
