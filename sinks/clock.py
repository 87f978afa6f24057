"""Times as text."""

from datetime import UTC, datetime

from doatrack.tracker.errors import InputError


def utc_text(unix_s: float) -> str:
    """RFC 3339 with microseconds, as in 2025-05-17T09:30:00.050000Z."""
    try:
        moment = datetime.fromtimestamp(unix_s, UTC)
    except (ValueError, OverflowError):
        raise InputError("the input's time lies outside the years 1 to 9999.") from None
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")
