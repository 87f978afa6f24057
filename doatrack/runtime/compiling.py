"""The word that a first run says, so that its wait has a reason."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from doatrack.tracker.jit.loader import on_compile

log = logging.getLogger(__name__)


@contextmanager
def saying_if_it_compiles() -> Iterator[None]:
    say = cache(lambda: log.info("compiling kernels for this machine, to be kept for later runs."))
    on_compile.append(say)
    try:
        yield
    finally:
        on_compile.remove(say)
