"""Instrument lags, and a sum over a sliding window that never subtracts."""

import numpy as np
from numpy.typing import DTypeLike

from doatrack.tracker.errors import InputError
from doatrack.tracker.jit.lanes import aligned
from doatrack.tracker.types import Samples

MAX_WINDOW_BYTES = 1 << 30


def instrument_lags(count: int, *, two_sided: bool = True) -> tuple[int, ...]:
    """The offsets k of the x(t + k) that φ(t) stacks, in the paper's order."""
    if not two_sided:
        return tuple(range(-1, -count - 1, -1))
    if count % 2:
        raise InputError(f"two-sided IV-SSF needs an even number of lags, not {count}.")
    return tuple(k for k in range(count // 2, -count // 2 - 1, -1) if k)


class SlidingSum:
    """The sum of the last `length` terms, at an average cost that does not depend on `length`.

    Adding the new term and subtracting the oldest would keep the rounding error of a loud burst
    for ever. Instead, each time the ring of terms has been filled, they are replaced by their
    suffix sums; the window is then one suffix of the old lap plus the sum of the new lap so far.
    """

    def __init__(self, length: int, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        size = (length + 3) * int(np.prod(shape)) * np.dtype(dtype).itemsize
        if size > MAX_WINDOW_BYTES:
            raise InputError(
                f"the sliding window would take {size >> 20} MB, above the limit of "
                f"{MAX_WINDOW_BYTES >> 20} MB. Use a shorter window, a longer interval or "
                "fewer lags."
            )
        self._terms, self._lap = aligned((length, *shape), dtype), aligned(shape, dtype)
        self._totals, self._next = [aligned(shape, dtype), aligned(shape, dtype)], 0

    def clear(self) -> None:
        self._terms.fill(0)
        self._lap.fill(0)

    @property
    def term(self) -> Samples:
        """Where the next term will lie. One that is made there need not be given to `push`."""
        return self._terms[self._next, ...]

    def push(self, term: Samples | None = None) -> Samples:
        """Add a term and return the window's sum, which outlasts one more call."""
        terms, slot, lap = self._terms, self._next, self._lap
        if term is not None:
            terms[slot] = term
        self._totals.reverse()
        self._next, total = (slot + 1) % len(terms), self._totals[0]
        if len(terms) == 2:  # as in the long views of sound, at half the cost
            return np.asarray(np.add(terms[0], terms[1], out=total))
        lap += terms[slot]
        if self._next:
            np.add(lap, terms[slot + 1], out=total)
        else:
            total[...] = lap
            lap.fill(0)
            for i in range(len(terms) - 2, 0, -1):
                terms[i] += terms[i + 1]
        return total
