import json
import socket
from contextlib import closing

import pytest

from doatrack import Array, Frame, InputError, SinkOptions, Track
from doatrack.sinks.odas import open_odas
from support.live import DEADLINE_S, POSITIONS, free_port, repeating, until

OPTIONS = SinkOptions(array=Array(POSITIONS), source_name="test", interval_s=0.05)
EXPECTED = b"""{
    "timeStamp": 1,
    "src": [
        { "id": 7, "tag": "dynamic", "x": 0.600, "y": -0.800, "z": 0.000, "activity": 1.000 },
        { "id": 8, "tag": "dynamic", "x": 0.000, "y": 0.866, "z": 0.500, "activity": 0.000 },
        { "id": 0, "tag": "", "x": 0.000, "y": 0.000, "z": 0.000, "activity": 0.000 },
        { "id": 0, "tag": "", "x": 0.000, "y": 0.000, "z": 0.000, "activity": 0.000 }
    ]
}
"""


def frame(*tracks):
    return Frame(t=0, lost_samples=0, detections=[], tracks=list(tracks))


def track(number, azimuth_deg=0, elevation_deg=None, active=True):
    return Track(number, azimuth_deg, elevation_deg, 1, None, 0, active)


def accept(listener):
    listener.settimeout(DEADLINE_S)
    connection, _ = listener.accept()
    with connection:
        connection.settimeout(DEADLINE_S)
        return connection.makefile("rb")


def next_message(stream):
    return b"".join(stream.readline() for _ in range(EXPECTED.count(b"\n")))


@pytest.fixture
def connected():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        spec = f"odas://127.0.0.1:{listener.getsockname()[1]}"
        with closing(open_odas(spec, OPTIONS)) as sink, accept(listener) as stream:
            yield sink, stream


def test_the_layout_is_that_of_odas_to_the_byte(connected):
    sink, stream = connected
    sink.write(frame(track(7, 306.87), track(8, 90, 30, active=False)))
    assert next_message(stream) == EXPECTED


def test_a_track_keeps_its_slot_and_a_fifth_waits(connected):
    sink, stream = connected
    for alive in ([1, 2, 3], [2, 3], [2, 3, 4, 5, 6], [2, 4, 5, 6]):
        sink.write(frame(*map(track, alive)))
    slots = [[row["id"] for row in json.loads(next_message(stream))["src"]] for _ in range(4)]
    assert slots == [[1, 2, 3, 0], [0, 2, 3, 0], [4, 2, 3, 5], [4, 2, 6, 5]]


def test_a_slow_listener_holds_nothing_up_and_misses_whole_messages(connected):
    sink, stream = connected
    for _ in range(40_000):
        sink.write(frame())
    stamps = [0]
    while stamps[-1] < 40_000:
        stamps.append(json.loads(next_message(stream))["timeStamp"])
    assert len(stamps) < 40_000


def test_a_listener_may_come_late_go_and_come_again(caplog):
    port = free_port()
    with (
        closing(open_odas(f"odas://:{port}", OPTIONS)) as sink,
        repeating(lambda: sink.write(frame())),
    ):
        stamps = []
        for absences in (1, 2):
            until(lambda n=absences: caplog.text.count("not listening") == n)
            with socket.create_server(("127.0.0.1", port)) as listener, accept(listener) as stream:
                stamps.append(json.loads(next_message(stream))["timeStamp"])
                stream.read(10)
    assert 1 < stamps[0] < stamps[1]


@pytest.mark.parametrize("spec", ["odas", "odas://localhost", "odas://:99999", "odas://[:1"])
def test_an_address_without_a_port_is_refused(spec):
    with pytest.raises(InputError, match="odas://HOST:PORT"):
        open_odas(spec, OPTIONS)
