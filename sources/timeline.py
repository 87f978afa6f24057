"""Numbers a live source's samples, so that stream time stays true across gaps and restarts."""

MAX_LEAP_S = 60.0
"""An index that runs this far ahead of the clock is a restart or damage, not a gap."""


class Timeline:
    """Gives each block its `start`. Times are in seconds of a monotonic clock."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._position = 0
        self._first_at = self._last_at = 0.0

    def place(self, count: int, now: float, skipped: int | None = 0) -> int:
        """The index of the first of `count` samples that arrive `now`, after `skipped` lost ones.

        Where their number is None or cannot be believed, the clock says how many were lost.
        """
        if not self._position:
            skipped, self._first_at = 0, now
        due = round((now - self._last_at) * self._rate_hz) - count
        # When we were held up, a backlog comes first, and the gap only after it.
        behind = (now - self._first_at) * self._rate_hz - self._position
        if skipped is None or not 0 <= skipped <= max(0, due, behind) + MAX_LEAP_S * self._rate_hz:
            skipped = max(1, due)
        start = self._position + skipped
        self._position, self._last_at = start + count, now
        return start
