"""IQ that stays in bytes gives what the same samples give as complex numbers."""

import dataclasses
import itertools

import numpy as np
import pytest

from doatrack import Array, InputError, Settings, Tracker
from doatrack.tracker.cu8 import CU8, Cu8Block, rows_of
from doatrack.tracker.filterbank.channeliser import Channeliser
from doatrack.tracker.framing import Framer
from doatrack.tracker.tuning import IQ
from support.radio import CARRIER_HZ, RATE_HZ, RING, carrier, received


def both(values):
    """Rows of bytes, as they are stored and as rtl_sdr means them."""
    values = np.ascontiguousarray(values, np.uint8)
    return values.view(CU8), ((values - 127.5) / 128).view(complex).astype(np.complex64)


@pytest.mark.parametrize("seed", range(20))
def test_any_mixture_of_bytes_numbers_and_gaps_is_framed_alike(seed):
    rng = np.random.default_rng(seed)
    forms, framer = both(rng.integers(0, 256, (400, 6))), Framer(25, 3, np.complex64, 99)
    expected, found, lost = forms[1].copy(), [], 0
    edges = [0, *np.unique(rng.integers(1, 399, 14)).tolist(), 400]
    for first, end in itertools.pairwise(edges):
        if first > 0 and end < 400 and rng.random() < 0.2:
            expected[first:end], lost = np.nan, lost + end - first
            continue
        for interval in framer.intervals(forms[int(rng.random() < 0.3)][first:end], first):
            found.append(Cu8Block(interval, 0).samples.copy())
    np.testing.assert_array_equal(np.concatenate(found), expected)
    assert framer.lost == lost


@pytest.mark.parametrize(("size", "sensors"), [(64, 2), (256, 3), (2048, 5), (16384, 2)])
def test_the_channeliser_gives_the_same_bins(size, sensors):
    rng = np.random.default_rng(size)
    forms = both(rng.integers(0, 256, (12 * size, 2 * sensors)))
    mixed, plain = (Channeliser(1e6, 0.0, size, sensors, None, IQ.channels) for _ in range(2))
    edges = [0, 7, 3 * size + 1, 3 * size + 9, 6 * size, 9 * size - 5, 12 * size]
    for n, (first, end) in enumerate(itertools.pairwise(edges)):
        found, expected = (
            mixed.analyse(forms[n == 4][first:end]),
            plain.analyse(forms[1][first:end]),
        )
        np.testing.assert_allclose(found.sums, expected.sums, atol=1e-7)
        np.testing.assert_allclose(found.values, expected.values, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"sources": 1}, {"band_hz": (2e4, 4e4)}])
def test_the_tracks_are_the_same(options):
    x = received(np.random.default_rng(0), (carrier(30e3, 25), 70))
    found, expected = (
        Tracker(Array(RING), RATE_HZ, carrier_hz=CARRIER_HZ, settings=Settings(**options))
        .process(form)[-1]
        .tracks[0]
        for form in both(np.rint(20 * x.view(float) + 127.5).clip(0, 255))
    )
    assert found.azimuth_deg == pytest.approx(70, abs=1)
    assert found.level_db == expected.level_db
    assert found.azimuth_deg == pytest.approx(expected.azimuth_deg, abs=2e-3)


def test_a_tracker_of_sound_refuses_them():
    with pytest.raises(InputError, match="complex IQ"):
        Tracker(Array(RING), 16000).process(np.zeros((800, 5), CU8))


def test_a_block_shows_its_user_complex_numbers_alone():
    stored, expected = both([[0, 255], [128, 127], [3, 4]])
    block = Cu8Block(stored, 10)
    for other in block, dataclasses.replace(block, start=0), rows_of(block, 0, 3):
        assert other.samples.dtype == np.complex64
        np.testing.assert_array_equal(other.samples, expected)
    assert rows_of(block, 1, 2).start == 11
