"""What a virtual microphone cannot do: overflow, and be one of several real devices."""

from types import SimpleNamespace

import pytest

from doatrack.sources.capture import (
    BACKLOG,
    BLOCK,
    Blocks,
    Device,
    RefusedError,
    channel_count,
    choose,
)
from doatrack.sources.timeline import Timeline

DEVICES = [
    Device(0, "ReSpeaker 4 Mic Array: USB Audio (hw:1,0)", "ALSA", 6, 16e3, False),
    Device(3, "sysdefault", "ALSA", 128, 48e3, False),
    Device(5, "default", "ALSA", 32, 44.1e3, True),
]


def deliver(blocks, taken_s, overflow=False):
    times = SimpleNamespace(inputBufferAdcTime=taken_s)
    blocks.arrived(bytes(40), 10, times, SimpleNamespace(input_overflow=overflow))


def losses(blocks):
    return [BLOCK.unpack_from(blocks.queue.get())[0] for _ in range(blocks.queue.qsize())]


def test_an_overflow_is_measured_by_the_clock_and_its_block_is_dropped():
    blocks = Blocks()
    blocks.rate_hz = 1000
    deliver(blocks, 5.0)
    deliver(blocks, 5.012)  # jitter without the flag is no loss
    deliver(blocks, 5.522, overflow=True)
    deliver(blocks, 5.532)
    deliver(blocks, 5.542)
    assert losses(blocks) == [0, 0, 510, 0]


def test_blocks_that_nobody_collects_are_bounded_and_counted():
    blocks = Blocks()
    blocks.rate_hz = 1000
    for _ in range(BACKLOG + 7):
        deliver(blocks, 1.0)
    assert len(losses(blocks)) == BACKLOG
    deliver(blocks, 1.0)
    assert losses(blocks) == [70]


@pytest.mark.parametrize(
    ("query", "number"), [("", 5), ("3", 3), ("usb respeaker", 0), ("Default", 5)]
)
def test_a_device_is_chosen_by_default_number_words_or_whole_name(query, number):
    assert choose(DEVICES, query).number == number


def test_hardware_is_opened_whole_and_a_sound_server_as_far_as_needed():
    assert channel_count(DEVICES[0], None, 5, "the array") == 6
    assert channel_count(DEVICES[2], None, 5, "the array") == 5
    assert channel_count(DEVICES[2], 8, 5, "the array") == 8
    with pytest.raises(RefusedError, match="--input-channels"):
        channel_count(DEVICES[2], None, None, "the array")


@pytest.mark.parametrize(
    ("skipped", "start"), [(0, 100), (250, 350), (None, 3000), (-100, 3000), (1 << 62, 3000)]
)
def test_a_gap_is_as_the_source_says_or_else_as_the_clock_does(skipped, start):
    timeline = Timeline(1000)
    assert timeline.place(100, now=50.0, skipped=12345) == 0
    assert timeline.place(100, now=53.0, skipped=skipped) == start


def test_a_long_gap_behind_a_backlog_is_believed():
    timeline = Timeline(1000)
    timeline.place(100, now=50.0)
    assert timeline.place(100, now=650.0) == 100
    assert timeline.place(100, now=650.001, skipped=599_800) == 600_000
