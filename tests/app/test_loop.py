"""The loop between a live source that the test drives and sinks that it can stall."""

import os
import signal
import threading

import numpy as np
import pytest

from doatrack import Array, Block, DoatrackError, StreamInfo
from doatrack.runtime.feed import RING_S
from doatrack.runtime.inputs import Input
from doatrack.runtime.interrupts import signals_interrupt
from doatrack.runtime.loop import track
from doatrack.runtime.options import InputOptions, TrackOptions
from support.live import DEADLINE_S, POSITIONS, RATE_HZ, sound


class Live:
    info = StreamInfo(rate_hz=RATE_HZ, channels=4, live=True)

    def __init__(self, blocks):
        self.blocks = blocks

    def close(self):
        pass


class Keeper:
    def __init__(self, on_frame=lambda: None):
        self.frames, self.statuses, self._on_frame = [], [], on_frame

    def write(self, frame):
        self._on_frame()
        self.frames.append(frame)

    def show(self, status):
        self.statuses.append(status)


def follow(blocks, *sinks):
    with Input(Live(blocks), InputOptions(source="test"), Array(POSITIONS)) as source:
        track(source, TrackOptions(), sinks)


def test_a_stalled_tracker_never_stalls_the_source_and_goes_on_from_the_newest(caplog):
    stalled, sent, samples = threading.Event(), threading.Event(), sound(0, 0.05)

    def blocks():
        yield Block(samples, 0)
        assert stalled.wait(DEADLINE_S)
        yield from (Block(samples, 800 * number) for number in range(1, 200))
        sent.set()

    sink = Keeper(lambda: stalled.set() or sent.wait(DEADLINE_S))
    follow(blocks, sink)
    dropped = round((10 - 0.05 - RING_S) * RATE_HZ)
    assert (sink.frames[-1].t, sink.frames[-1].lost_samples) == (10, dropped)
    assert f"{dropped} samples dropped" in caplog.text


def test_a_block_longer_than_the_ring_loses_nothing():
    sink = Keeper()
    follow(lambda: iter([Block(sound(0, 2 * RING_S), 0)]), sink)
    assert (sink.frames[-1].t, sink.frames[-1].lost_samples) == (2 * RING_S, 0)


def test_a_failing_source_ends_the_run_after_what_it_gave():
    def blocks():
        yield Block(sound(0, 0.1), 0)
        raise DoatrackError("broken")

    sink = Keeper()
    with pytest.raises(DoatrackError, match="broken"):
        follow(blocks, sink)
    assert len(sink.frames) == 2


def test_displays_see_levels_a_silent_source_and_the_end():
    sink, waited = Keeper(), threading.Event()
    sink.show = lambda status: (
        sink.statuses.append(status) or "waiting" not in status.state or waited.set()
    )
    square_wave = np.resize([[1.0], [-1.0]], (RATE_HZ, 1)) * [1, 0.1, 0.1, 0.5]

    def blocks():
        yield Block(square_wave, 0)
        assert waited.wait(DEADLINE_S)

    follow(blocks, sink)
    running = next(status for status in sink.statuses if status.spectrum)
    np.testing.assert_allclose(running.levels_db, [0, -20, -20, -6.02], atol=0.01)
    assert running.load > 0
    assert sink.statuses[-1].state == "ended"


def test_a_signal_lets_every_sink_have_the_frame():
    first, second = Keeper(lambda: os.kill(os.getpid(), signal.SIGTERM)), Keeper()
    with signals_interrupt(), pytest.raises(KeyboardInterrupt):
        follow(lambda: iter([Block(sound(0, 1), 0)]), first, second)
    assert len(first.frames) == len(second.frames) == 1


def test_a_signal_gives_up_a_write_that_never_ends():
    reading, writing = os.pipe()
    stuck = Keeper(lambda: os.kill(os.getpid(), signal.SIGTERM) or os.read(reading, 1))
    with signals_interrupt(), pytest.raises(KeyboardInterrupt):
        follow(lambda: iter([Block(sound(0, 1), 0)]), stuck)
    os.close(reading)
    os.close(writing)
    assert not stuck.frames
