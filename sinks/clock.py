"""Times as text."""

import math
from datetime import UTC, datetime
from functools import lru_cache

from doatrack.tracker.errors import InputError


def utc_text(unix_s: float) -> str:
    """RFC 3339 with microseconds, as in 2025-05-17T09:30:00.050000Z."""
    try:
        whole_s = math.floor(unix_s)
        carry, microseconds = divmod(round((unix_s - whole_s) * 1e6), 1_000_000)
        return f"{_second(whole_s + carry)}.{microseconds:06}Z"
    except (ValueError, OverflowError, OSError):
        raise InputError("the input's time lies outside the years 1 to 9999.") from None


@lru_cache(maxsize=1)
def _second(unix_s: int) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat().removesuffix("+00:00")
