"""What every sliding window has: the count and the mean time of its terms."""

from abc import ABC, abstractmethod
from collections import deque

from doatrack.tracker.stages import Snapshots
from doatrack.tracker.statistics.moments import Statistics


class SlidingWindow(ABC):
    """The statistics of the last `length` terms, for instruments at `offsets` snapshots from x(t).

    The snapshots are `step_s` apart. Subclasses differ in which way they vectorise the products.
    """

    def __init__(self, offsets: tuple[int, ...], length: int, step_s: float) -> None:
        self._offsets, self._step_s = offsets, step_s
        self._counts: deque[float] = deque(maxlen=length)
        self._moments_s: deque[float] = deque(maxlen=length)

    @abstractmethod
    def update(self, snapshots: Snapshots) -> Statistics:
        """Slide on by one interval. The result has the bins as its leading axis."""

    def restart(self) -> None:
        """Forget the terms so far."""
        self._counts.clear()
        self._moments_s.clear()

    def _mean_time_s(self, count: float, newest_s: float) -> float:
        """Note a term of `count` products, and return the mean time of the window's x(t)."""
        middle_s = newest_s - (max((0, *self._offsets)) + (count - 1) / 2) * self._step_s
        self._counts.appendleft(float(count))
        self._moments_s.appendleft(float(count * middle_s))
        total = sum(self._counts)
        return sum(self._moments_s) / total if total else newest_s
