"""Numbers a live source's samples, so that stream time stays true across gaps and restarts."""

MAX_LEAP_S = 60.0
"""An index that runs this far ahead of the clock is a restart or damage, not a gap."""


class Timeline:
    """Gives each block its `start`. Times are in seconds of a monotonic clock."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._position = 0
        self._last_at: float | None = None

    def place(self, count: int, now: float, skipped: int | None = 0) -> int:
        """The index of the first of `count` samples that arrive `now`, after `skipped` lost ones.

        Where their number is None or cannot be believed, the clock says how many were lost.
        """
        if self._last_at is None:
            skipped = 0
        else:
            due = round((now - self._last_at) * self._rate_hz) - count
            if skipped is None or not 0 <= skipped <= max(due, 0) + MAX_LEAP_S * self._rate_hz:
                skipped = max(1, due)
        start = self._position + skipped
        self._position, self._last_at = start + count, now
        return start
