"""Samples from a ZMQ publisher, which may start late, restart, change or send rubbish."""

import logging
import math
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from doatrack.sources import gnuradio, wire
from doatrack.sources.files.raw import layout
from doatrack.sources.timeline import Timeline
from doatrack.sources.wire import MAX_MESSAGE_BYTES, TOLERANCE, MalformedError, Message
from doatrack.tracker.errors import InputError
from doatrack.tracker.streams import Block, SourceOptions, StreamInfo

log = logging.getLogger(__name__)

CUT_OFF_BYTES = 4 * MAX_MESSAGE_BYTES
"""libzmq takes a message in whole before we can refuse it. Above this it hangs up instead."""
POLL_S = 0.1
PATIENCE_S = 1.0
"""How long a silence lasts before it is taken to mean something."""
REPORT_S = 60.0
"""Between two warnings of dropped messages."""

_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class InputEndpoint(Protocol):
    name: str
    binds: bool
    queues: bool

    def socket(self) -> zmq.Socket[bytes]: ...

    def attach(self, made: zmq.Socket[bytes]) -> None: ...

    def close(self) -> None: ...


class Receiver:
    """Opening waits for the first good message, since that says what the stream is."""

    def __init__(self, endpoint: InputEndpoint, options: SourceOptions) -> None:
        self._endpoint, self._name = endpoint, endpoint.name
        self._closed, self._in_use = threading.Event(), threading.Lock()
        self.dropped = self._reported = 0
        self._reported_at = -math.inf
        try:
            self._decode = _decoder(self._name, options)
            self._link = _Link(endpoint)
            self._first = self._wait_for_first()
            self.info = _describe(self._name, self._first, options)
        except BaseException:
            endpoint.close()
            raise

    def blocks(self) -> Iterator[Block]:
        timeline, change = Timeline(self.info.rate_hz), None
        last, last_at, dropped = self._first, time.monotonic(), self.dropped
        yield from _placed(last, timeline, last_at, 0)
        while not self._closed.is_set():
            if (message := self._next()) is None:
                continue
            before, change = change, _change(self.info, message)
            if change:
                self._drop(f"has {change}; restart to follow the new format", urgent=not before)
                continue
            now = time.monotonic()
            silent = now - last_at > PATIENCE_S + len(message.samples) / self.info.rate_hz
            skipped = _skipped(last, message, doubtful=silent or self.dropped > dropped)
            if message.stream != last.stream or (skipped or 0) < 0:
                log.info(f"the publisher at {self._name} has restarted.")
            yield from _placed(message, timeline, now, skipped)
            last, last_at, dropped = message, now, self.dropped

    def close(self) -> None:
        """Any thread may call this. It waits until no other is using the socket."""
        self._closed.set()
        with self._in_use:
            self._endpoint.close()
        if self.dropped > self._reported:
            self._reported = self.dropped
            log.warning(f"dropped {self.dropped} messages from {self._name} in all.")

    def _wait_for_first(self) -> Message:
        say_at = time.monotonic() + PATIENCE_S
        while (message := self._next()) is None:
            if time.monotonic() > say_at:
                say_at = math.inf
                log.info(f"waiting for samples from {self._name}. {_socket_advice(self._endpoint)}")
        return message

    def _next(self) -> Message | None:
        try:
            with self._in_use:
                data = None if self._closed.is_set() else self._link.receive()
            return None if data is None else self._decode(data)
        except MalformedError as error:
            self._drop(str(error))
            return None

    def _drop(self, cause: str, urgent: bool = False) -> None:
        self.dropped += 1
        waited_s = time.monotonic() - self._reported_at
        if waited_s > (PATIENCE_S if urgent else REPORT_S):
            self._reported, self._reported_at = self.dropped, time.monotonic()
            log.warning(f"dropped a message from {self._name} ({self.dropped} so far): it {cause}.")


class _Link:
    """A socket that is made anew when libzmq gives up on its peer, as it does without a word."""

    def __init__(self, endpoint: InputEndpoint) -> None:
        self._endpoint = endpoint
        self._said_refused = False
        self._open()

    def receive(self) -> memoryview | None:
        """The next message's last part, or None after a short wait. GNU Radio sends a key first."""
        try:
            part = self._socket.recv(copy=False)
        except zmq.Again:
            self._watch()
            return None
        while part.more:
            part = self._socket.recv(copy=False)
        if len(part) > MAX_MESSAGE_BYTES:
            raise _too_large()
        return part.buffer

    def _open(self) -> None:
        self._socket = self._endpoint.socket()
        self._socket.maxmsgsize, self._socket.rcvtimeo = CUT_OFF_BYTES, round(1000 * POLL_S)
        self._hung_up_at, self._refused, self._monitor = math.inf, False, None
        self._shook_hands = False
        if not self._endpoint.binds:  # else it is the peer that connects again
            events = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | _REFUSALS
            events |= zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._monitor = self._socket.get_monitor_socket(events, f"inproc://{uuid.uuid4()}")
        self._endpoint.attach(self._socket)

    def _watch(self) -> None:
        """After a lost connection libzmq retries at once. After a breach of protocol, never."""
        if self._monitor is None:
            return
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self._hung_up_at = time.monotonic() if event == zmq.EVENT_DISCONNECTED else math.inf
            # A peer of another socket type is hung up on with no event that says why.
            unshaken = event == zmq.EVENT_DISCONNECTED and not self._shook_hands
            self._shook_hands = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._refused = (self._refused or unshaken or bool(event & _REFUSALS)) and (
                not self._shook_hands
            )
        if self._refused and not self._said_refused:
            self._said_refused = True
            log.warning(
                f"the handshake with {self._endpoint.name} failed. "
                f"{_socket_advice(self._endpoint)} Any keys must match too."
            )
        if time.monotonic() - self._hung_up_at > PATIENCE_S:
            refused = self._refused
            self._socket.disable_monitor()
            self._monitor.close()
            self._socket.close()
            self._open()
            if not refused:
                raise _too_large()


def _socket_advice(endpoint: InputEndpoint) -> str:
    if endpoint.queues:
        return "This end is PULL; for a sender with a PUB socket, leave out ,pull."
    return "This end is SUB; a sender with a PUSH socket needs ,pull after the address."


def _placed(
    message: Message, timeline: Timeline, now: float, skipped: int | None
) -> Iterator[Block]:
    """The stretches between a message's own gaps, the first of them after `skipped` samples."""
    first = 0
    for row, lost in (*message.gaps, (len(message.samples), 0)):
        if row > first:
            yield Block(message.samples[first:row], timeline.place(row - first, now, skipped))
            first, skipped = row, 0
        skipped = None if skipped is None else skipped + lost


def _too_large() -> MalformedError:
    return MalformedError(f"is larger than the limit of {MAX_MESSAGE_BYTES >> 20} MiB")


def _decoder(name: str, options: SourceOptions) -> Callable[[memoryview], Message]:
    if options.format in (None, "doatrack"):
        return wire.decode
    if options.format != "gnuradio":
        raise InputError(f"--format is {options.format!r}; expected doatrack or gnuradio.")
    items = layout(name, replace(options, dtype=options.dtype or "complex64"))
    return gnuradio.Decoder(*items, options)


def _describe(name: str, message: Message, options: SourceOptions) -> StreamInfo:
    iq = bool(np.iscomplexobj(message.samples))
    rate_hz = options.rate_hz or message.rate_hz or (options.array and options.array.rate_hz)
    carrier_hz = options.carrier_hz or message.carrier_hz
    if not rate_hz:
        raise InputError(f"{name} does not say its sample rate. Give --rate.")
    if iq and carrier_hz is None:
        raise InputError(f"{name} is complex IQ and does not say its carrier. Give --carrier.")
    info = StreamInfo(
        rate_hz=rate_hz,
        channels=options.channels or message.samples.shape[1],
        iq=carrier_hz is not None,
        carrier_hz=carrier_hz,
        live=True,
    )
    if change := _change(info, message):
        raise InputError(f"{name} has {change} as the options say. Leave that option out.")
    return info


def _change(info: StreamInfo, message: Message) -> str | None:
    """How the message differs from the stream, if it does."""
    if (channels := message.samples.shape[1]) != info.channels:
        return f"{channels} channels, not {info.channels}"
    if (message.samples.dtype.kind == "c") != info.iq:
        return "real samples, not IQ" if info.iq else "IQ samples, not real ones"
    for what, said, known in (
        ("rate", message.rate_hz, info.rate_hz),
        ("carrier", message.carrier_hz, info.carrier_hz),
    ):
        if said and known and not math.isclose(said, known, rel_tol=TOLERANCE):
            return f"a {what} of {said:.10g} Hz, not {known:.10g} Hz"
    return None


def _skipped(last: Message, message: Message, doubtful: bool) -> int | None:
    """The samples between two messages, or None if only the clock can tell."""
    if message.start is None or last.start is None:
        return None if doubtful else 0
    if message.stream != last.stream:
        return None
    return message.start - last.start - len(last.samples)
