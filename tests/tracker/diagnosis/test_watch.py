"""The warnings of a run."""

import numpy as np
import pytest

from doatrack import Array
from doatrack.tracker.diagnosis.watch import Watch
from support import rooms

ARRAY = Array(rooms.circle(4, 0.032), channels=[1, 2, 3, 4])


def warnings(samples, block):
    watch = Watch(ARRAY, 16000, None, None)
    return [
        line for at in range(0, len(samples), block) for line in watch.add(samples[at:][:block])
    ]


@pytest.mark.parametrize("block", [7, 256, 800, 48000])
def test_a_channel_that_dies_is_named_once_however_blocks_are_cut(block):
    samples = np.random.default_rng(0).standard_normal((48000, 4)).astype(np.float32)
    samples[16000:, 2] = 0.1
    (line,) = warnings(samples, block)
    assert line.startswith("channel 3 seems dead")


def test_silence_gaps_uneven_gains_and_a_dropout_draw_no_warning():
    samples = np.random.default_rng(0).standard_normal((80000, 4)) * [1, 0.3, 2, 1]
    samples[:20000], samples[20000:40000], samples[50000:54000, 0] = 0, np.nan, 0
    assert not warnings(samples, 800)


@pytest.mark.parametrize(
    ("spacing_m", "carrier_hz", "speed_m_s", "odd"),
    [
        (0.05, None, None, False),
        (50, None, None, True),
        (5e-5, None, None, True),
        (3, None, 1480, False),
        (20, 7e6, None, False),
        (60, 2.4e9, None, True),
        (0.06, 2400, None, True),
    ],
)
def test_an_aperture_is_judged_by_its_kind_of_wave(spacing_m, carrier_hz, speed_m_s, odd):
    watch = Watch(Array(rooms.line(4, spacing_m)), 16000, carrier_hz, speed_m_s)
    assert bool(watch.aperture) == odd
