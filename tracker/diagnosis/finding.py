"""What a check reports, and the wording that its parts share."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One observation. With a `fix` it is a fault; without, a note.

    `channels` is the map that the fix proposes, if it proposes one.
    """

    kind: str
    text: str
    fix: str | None = None
    channels: tuple[int, ...] | None = None


def named(channels: Iterable[int]) -> str:
    """`channel 3`, or `channels 0, 1 and 3`."""
    *rest, last = map(str, channels)
    return f"channels {', '.join(rest)} and {last}" if rest else f"channel {last}"
