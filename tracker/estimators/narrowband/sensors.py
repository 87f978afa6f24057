"""Which sensors carry a signal of their own."""

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.array.dead import DEAD_BELOW_DB, dead
from doatrack.tracker.linalg import FLOOR
from doatrack.tracker.types import Complex


def working(covariance: Complex, rounding: float = FLOOR) -> NDArray[np.bool_]:
    """A mask (L,) without dead sensors, and without any two that carry the same samples.

    Either fault leaves a direction with no noise in it, which whitening would trust above all
    else. Of two twins, nothing says whose position the samples belong to.
    """
    powers = covariance.diagonal().real
    each, sums = powers.tolist(), powers[:, None] + powers
    same = sums - 2 * covariance.real < rounding * sums
    even = min(each) > max(each) * 10 ** (-DEAD_BELOW_DB / 10)
    if (even and np.count_nonzero(same) == len(each)) or not any(each):
        return powers > 0
    alive = ~dead(powers)
    same &= alive
    single = same.sum(axis=1) == 1
    if single.sum() in (0, 1, alive.sum()):
        return np.asarray(alive)
    # Without noise, a source gives the same samples to sensors that are equally far from it.
    distinct = alive & ~np.tril(same, -1).any(axis=1)
    values = np.linalg.eigvalsh(covariance[np.ix_(distinct, distinct)])
    return np.asarray(single if values[0] > rounding * values[-1] else alive)
