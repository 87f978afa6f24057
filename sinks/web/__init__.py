"""A live page, served on loopback."""

import re

from doatrack.sinks.web.feed import Feed
from doatrack.sinks.web.server import Server
from doatrack.tracker.errors import InputError
from doatrack.tracker.types import SinkOptions

DEFAULT_PORT = 8642


class WebView(Feed):
    """The sink: a feed, and a server that sends it to each open page."""

    def __init__(self, port: int, options: SinkOptions) -> None:
        super().__init__(options)
        self.server = Server(port, self)

    def close(self) -> None:
        self.server.stop()


def open_web(spec: str, options: SinkOptions) -> WebView:
    """`web`, or `web:PORT`; port 0 is any that is free."""
    found = re.fullmatch(r"web(?::([0-9]{1,5}))?", spec, re.IGNORECASE)
    if not found or (port := int(found[1] or DEFAULT_PORT)) > 65535:
        raise InputError(f"expected web or web:PORT with a port up to 65535, not {spec!r}.")
    return WebView(port, options)
