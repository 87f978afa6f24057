"""Ctrl-C and SIGTERM end any wait at once, but never cut a write short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_holding = False
_signalled = False


def _on_signal(number: int, frame: FrameType | None) -> None:
    global _signalled
    again, _signalled = _signalled, True
    if again or not _holding:
        raise KeyboardInterrupt


@contextmanager
def signals_interrupt() -> Iterator[None]:
    """Within this, SIGINT and SIGTERM both raise KeyboardInterrupt."""
    global _signalled
    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()
    before = {number: signal.signal(number, _on_signal) for number in numbers}
    try:
        yield
    finally:
        _signalled = False
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off the interrupt to the end of the block, unless the user insists with a second.

    An earlier one is raised there again, in case a library's callback swallowed it.
    """
    global _holding
    before, _holding = _holding, True
    try:
        yield
    finally:
        _holding = before
    if _signalled and not _holding:
        raise KeyboardInterrupt
