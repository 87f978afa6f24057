"""Every transmitter in the band, with the default settings."""

import dataclasses
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from doatrack import Array, InputError, Measurement, Settings, Tracker
from doatrack.tracker.estimators.narrowband.band import _ranked
from doatrack.tracker.filterbank.channeliser import HANN_POWER
from doatrack.tracker.filterbank.stft import Stft
from doatrack.tracker.statistics.band import BandStatistics
from doatrack.tracker.statistics.moments import Statistics
from support.radio import (
    CARRIER_HZ,
    RATE_HZ,
    RING,
    carrier,
    flat,
    keyed,
    places,
    received,
    times,
    tracked,
    uncalibrated,
)
from support.snapshots import AZIMUTH_DEG, LINE, circle, exponential, gaussian, response, scene


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def near(*expected, within=1.5):
    return pytest.approx(np.reshape(expected, (-1, 2)), abs=within)


def test_a_channels_statistics_from_its_bins_are_those_of_its_samples(rng):
    x = scene(rng, 40_000, (40, 100), snr_db=10) * np.exp(0.7j * np.arange(40_000))[:, None]
    values = Stft(1.0, 256, 64, range(256)).analyse(x).values
    bins = Statistics(np.einsum("tik,tjk->kij", values, values.conj()) / len(values), (), 1)
    joint = BandStatistics.of(bins).channel(np.arange(256), (1, -1), 1.0, 1 / HANN_POWER).joint
    z = np.hstack([x[1:-1], x[2:], x[:-2]])
    np.testing.assert_allclose(joint, z.T @ z.conj() / len(z), atol=0.01)


def test_twelve_transmitters_on_five_antennas_each_have_their_signal_described(rng):
    truth = [((17 + 97 * k) % 360, -104 + 18 * k, 8 + 2 * k) for k in range(12)]
    sources = [(flat(rng, 1e3 * khz, 8e3, snr_db), azimuth) for azimuth, khz, snr_db in truth]
    frames = tracked(received(rng, *sources) / 100)
    assert places(frames) == near(*[row[:2] for row in truth], within=0.5)
    tracks = sorted(frames[-1].tracks, key=lambda track: track.frequency_hz)
    for track, (*_, snr_db) in zip(tracks, truth, strict=True):
        assert track.bandwidth_hz == pytest.approx(8e3, abs=2.5e3)
        assert track.snr_db == pytest.approx(snr_db, abs=1.5)
        assert track.level_db == pytest.approx(snr_db + 10 * np.log10(8e3 / RATE_HZ) - 40, abs=0.5)


def test_each_emission_is_steered_at_its_own_frequency(rng):
    """Sonar: 10 kHz either side of a carrier of 40 kHz changes the wavelength by a quarter."""
    line, t = np.arange(4)[:, None] * [0.012, 0, 0], np.arange(48_000) / 48_000
    x = 0.3 * gaussian(rng, len(t), 4)
    for hz, azimuth in ((-10e3, 40), (10e3, 130)):
        x += np.outer(np.exp(2j * np.pi * hz * t), response(line * (40e3 + hz) / 1500, azimuth))
    tracker = Tracker(Array(line), 48e3, carrier_hz=40e3, settings=Settings(speed_m_s=1500))
    found = sorted((k.azimuth_deg, k.frequency_hz / 1e3) for k in tracker.process(x)[-1].tracks)
    assert np.array(found) == near((40, 30), (130, 50), within=0.2)


@pytest.mark.parametrize("apart_khz", [12.5, 60])
def test_two_frequencies_from_one_direction_are_two_tracks(rng, apart_khz):
    waves = flat(rng, 20e3, 6e3, 20), flat(rng, 1e3 * (20 + apart_khz), 6e3, 17)
    assert places(tracked(received(rng, (sum(waves), 80)))) == near((80, 20), (80, 20 + apart_khz))


def test_a_second_frequency_does_not_take_over_a_silent_track(rng):
    waves = keyed(carrier(20e3, 20), 9, 0.3), keyed(carrier(45e3, 20), 9, 0.3, 0.6)
    assert places(tracked(received(rng, (sum(waves), 80)))) == near((80, 20), (80, 45))


def test_two_sources_on_one_frequency_that_are_resolved_are_two_tracks_however_close(rng):
    line = np.arange(8)[:, None] * [0.5, 0, 0]
    first, second = flat(rng, 30e3, 8e3, 30), keyed(flat(rng, 30e3, 8e3, 30), 9, 9, 0.3)
    frames = tracked(received(rng, (first, 90), (second, 94), positions=line), line)
    assert places(frames) == near((90, 30), (94, 30), within=0.5)


@pytest.mark.parametrize(
    ("wave", "length_s"),
    [
        (lambda rng: carrier(-37e3, 8, 4), 0.02),
        (lambda rng: flat(rng, -37e3, 20e3, 12, 4), 0.002),
    ],
    ids=["wildlife tag", "2 ms of data"],
)
def test_a_pulsed_source_is_one_track_from_its_first_pulse_on(rng, wave, length_s):
    frames = tracked(received(rng, (keyed(wave(rng), 1.21, length_s), 250)))
    assert places(frames) == near((250, -37), within=3)
    assert all(len(frame.tracks) == 1 for frame in frames[3:])
    assert 0.15 < np.mean([frame.tracks[0].active for frame in frames[3:]]) < 0.5


def test_a_bursts_level_is_that_while_it_is_on(rng):
    frames = tracked(received(rng, (keyed(carrier(50e3, 30), 9, 0.01), 10)))
    assert frames[-1].tracks[0].level_db == pytest.approx(30 + 10 * np.log10(1e3 / RATE_HZ), abs=1)


def test_a_carrier_30_db_under_the_bands_noise_is_found_in_coloured_noise(rng):
    x = received(rng, seconds=2) @ np.linalg.cholesky(exponential(5)).T
    x += np.outer(carrier(61e3, -6, 2), response(RING, 120))
    assert places(tracked(x)) == near((120, 61), within=4)


def test_a_carrier_300_hz_from_the_centre_is_not_taken_for_the_dc_offset(rng):
    x = received(rng, (carrier(300, 20), 200)) + gaussian(rng, 5)
    assert places(tracked(x)) == near((200, 0.3), within=0.5)


@pytest.mark.parametrize("start_s", [0.7, 0.75])
def test_a_signal_that_fills_the_band_is_detected_within_two_intervals(rng, start_s):
    frames = tracked(received(rng, (flat(rng, 0, RATE_HZ, 10) * (times(1) >= start_s), 300)))
    first = next(frame for frame in frames if frame.detections)
    assert start_s < first.t < start_s + 0.11
    assert first.detections[0].azimuth_deg == pytest.approx(300, abs=2)


def test_a_signal_that_fills_the_band_is_found_with_a_carrier_on_it(rng):
    frames = tracked(received(rng, (flat(rng, 0, RATE_HZ, 10), 300), (carrier(70e3, 20), 45)))
    assert places(frames) == near((300, 0), (45, 70))
    assert max(track.bandwidth_hz for track in frames[-1].tracks) > 0.9 * RATE_HZ


@pytest.mark.parametrize("snr_db", [10, 40])
def test_a_track_keeps_up_through_a_corner(rng, snr_db):
    path = 100 + 45 * np.clip(times(3.5) - 0.7, 0, 2)
    x = received(rng, seconds=3.5) + flat(rng, 30e3, 8e3, snr_db, 3.5)[:, None] * response(
        RING, path
    )
    for frame in tracked(x):
        (track,) = frame.tracks
        assert track.id == 1
        assert track.azimuth_deg == pytest.approx(path[round(frame.t * RATE_HZ) - 1], abs=7)


@pytest.mark.parametrize(("snr_db", "window_s"), [(0, 0.005), (-10, 0.1)])
def test_the_papers_scene_has_the_errors_that_it_has_as_one_channel(rng, snr_db, window_s):
    x, errors = scene(rng, round(60 * window_s * RATE_HZ), snr_db=snr_db), []
    for band_hz in (None, (-RATE_HZ / 2, RATE_HZ / 2)):
        frames = tracked(x, LINE, window_s=window_s, interval_s=window_s, band_hz=band_hz)
        assert {len(frame.detections) for frame in frames} == {1}
        errors += [np.linalg.norm([f.detections[0].azimuth_deg - AZIMUTH_DEG for f in frames])]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


@pytest.mark.parametrize("offset_hz", [-100e3, 15e3, 80e3])
def test_the_skirts_of_a_loud_hard_keyed_signal_are_no_tracks(rng, offset_hz):
    wave = carrier(offset_hz, 50) * rng.integers(0, 2, 4000).repeat(60)
    assert places(tracked(received(rng, (wave, 120)))) == near((120, offset_hz / 1e3))


def test_traces_of_loud_emissions_in_coloured_noise_are_no_wide_source(rng):
    """Each image is as loud as the receiver's may be, and too faint to be an emission."""
    x = received(rng, seconds=2) @ np.linalg.cholesky(exponential(5)).T
    truth = [(70 * k + 10, 20 + 20 * k) for k in range(5)]
    for azimuth, khz in truth:
        x += np.outer(flat(rng, 1e3 * khz, 10e3, 27, 2), response(RING, azimuth))
    frames = tracked(x + 0.017 * np.exp(2j * np.pi * rng.random(5)) * x.conj())
    assert places(frames) == near(*truth)
    assert max(track.bandwidth_hz for frame in frames for track in frame.tracks) < 14e3


def test_a_wide_signal_under_the_noise_is_found_beside_a_loud_one(rng):
    x = received(rng, (flat(rng, -30e3, 140e3, -7), 200), (flat(rng, 90e3, 8e3, 30), 40))
    assert places(tracked(x))[:, 0] == pytest.approx([200, 40], abs=2)


@pytest.mark.parametrize(("shift_hz", "baud"), [(4500, 1200), (25e3, 4800)])
def test_the_two_tones_of_fsk_are_one_track(rng, shift_hz, baud):
    hz = shift_hz * rng.choice([-1, 1], baud)[(times(1) * baud).astype(int)]
    wave = carrier(50e3, 30) * np.exp(2j * np.pi * np.cumsum(hz) / RATE_HZ)
    assert places(tracked(received(rng, (wave, 70)))) == near((70, 50), within=2)


def test_two_tags_in_one_direction_that_pulse_in_turn_are_two_tracks(rng):
    waves = keyed(carrier(20e3, 25), 0.4, 0.02, 0.105), keyed(carrier(30e3, 25), 0.4, 0.02, 0.125)
    assert places(tracked(received(rng, (sum(waves), 80)))) == near((80, 20), (80, 30))


def test_a_chirp_is_one_track(rng):
    sweep = 125e3 * (times(1) / 0.016 % 1 - 0.5)
    frames = tracked(received(rng, (np.exp(2j * np.pi * np.cumsum(sweep) / RATE_HZ), 140)))
    assert places(frames)[:, 0] == pytest.approx([140], abs=1)


@pytest.mark.parametrize("seed", range(3, 9))
def test_a_hopper_is_one_track_once_it_has_hopped_a_few_times(seed):
    rng = np.random.default_rng(seed)
    channels_hz = 20e3 * rng.permutation(np.tile(np.arange(-5, 6), 5)) + 5e3
    wave = 0.3 * np.exp(2j * np.pi * channels_hz[(times(1) / 0.02).astype(int)] * times(1))
    frames = tracked(received(rng, (keyed(wave, 0.02, 0.01, 0.005), 33)))
    assert places(frames[10:])[:, 0] == pytest.approx([33], abs=1)


def test_a_receivers_faults_make_no_track(rng):
    """Roll-off, a drifting DC offset and IQ images, beside a neighbour that is 50 dB stronger."""
    x = received(rng, (flat(rng, 40e3, 8e3, 60, 2), 100), (flat(rng, 65e3, 8e3, 10, 2), 220))
    edge = np.clip(np.abs(np.fft.fftfreq(len(x))) / 0.15 - 7 / 3, 0, 1)
    x = np.fft.ifft(np.fft.fft(x, axis=0) * (1 - 0.7 * edge**2)[:, None], axis=0)
    x += 0.015 * np.exp(2j * np.pi * rng.random(5)) * x.conj()
    x += np.transpose([np.interp(20 * times(2), range(41), 0.3 * gaussian(rng, 41)) for _ in RING])
    assert places(tracked(x + 3)) == near((100, 40), (220, 65))


@pytest.mark.parametrize("snr_db", [-2, 10, 40])
@pytest.mark.parametrize(("elevation", "within"), [(0, 1), (55, 8)])
def test_an_arrays_errors_are_no_elevation_and_hide_none(rng, snr_db, elevation, within):
    x = received(rng, seconds=0.6)
    for k in range(4):
        vector = response(RING, 20 + 85 * k, elevation) @ uncalibrated(rng)
        x += np.outer(flat(rng, 50e3 * k - 90e3, 8e3, snr_db, 0.6), vector)
    found = [track.elevation_deg for track in tracked(x)[-1].tracks]
    assert found == pytest.approx([elevation] * 4, abs=within)


def test_an_exact_array_shows_a_low_elevation(rng):
    (track,) = tracked(received(rng, (carrier(9e3, 40), 10, 12)))[-1].tracks
    assert track.elevation_deg == pytest.approx(12, abs=1)


@pytest.mark.parametrize("azimuth", [114.6, 20, 200, 290])
@pytest.mark.parametrize("options", [{}, {"sources": 1}])
def test_of_aliases_that_fit_equally_the_one_on_the_horizon_wins(rng, azimuth, options):
    square = circle(4, 0.4)
    frames = tracked(
        received(rng, (carrier(9e3, 20), azimuth), positions=square), square, **options
    )
    assert places(frames)[:, 0] == pytest.approx([azimuth], abs=1)


@pytest.mark.parametrize("delay", [0, 40], ids=["coherent", "late"])
@pytest.mark.parametrize("phase", [0, 2, 4])
def test_a_transmitter_with_an_echo_is_one_track_on_the_direct_path(rng, delay, phase):
    wave = flat(rng, 30e3, 16e3, 25)
    echo = 0.6 * np.exp(1j * phase) * np.roll(wave, delay)
    assert places(tracked(received(rng, (wave, 60), (echo, 140)))) == near((60, 30), within=2)


@pytest.mark.parametrize("options", [{}, {"sources": 1}, {"estimator": "music"}])
@pytest.mark.parametrize(
    ("limits", "inside", "outside"),
    [
        ({"sector_deg": (0, 90)}, (40, 0), (105, 0)),
        ({"sector_deg": (0, 90)}, (40, 0), (230, 0)),
        ({"elevation_deg": (0, 20)}, (40, 0), (150, 50)),
        ({"elevation_deg": (40, 90)}, (40, 60), (150, 0)),
    ],
)
def test_a_source_outside_the_limits_leaves_no_track_and_drags_none(
    rng, options, limits, inside, outside
):
    loud, faint = (
        (flat(rng, 30e3, 30e3, 25, 0.6), *outside),
        (flat(rng, 30e3, 30e3, 15, 0.6), *inside),
    )
    assert not places(tracked(received(rng, loud), **limits, **options)).size
    found = places(tracked(received(rng, loud, faint), **limits, **options))
    assert found[:, 0] == pytest.approx([40], abs=1)


@pytest.mark.parametrize(
    "limits", [{"sector_deg": (150, 250)}, {"elevation_deg": (-5, 5)}, {"elevation_deg": (0, 0)}]
)
@pytest.mark.parametrize("azimuth", [170, 225])
@pytest.mark.parametrize("tilt_deg", [-50, 50])
def test_limits_choose_the_side_of_a_tilted_board(rng, limits, azimuth, tilt_deg):
    cos, sin = np.cos(np.radians(tilt_deg)), np.sin(np.radians(tilt_deg))
    board = RING @ [[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]
    x = received(rng, (carrier(9e3, 30, 0.5), azimuth), positions=board)
    (track,) = tracked(x, board, **limits)[-1].tracks
    assert (track.azimuth_deg, track.elevation_deg) == pytest.approx((azimuth, 0), abs=1)


@pytest.mark.parametrize("options", [{}, {"estimator": "music"}, {"sources": 1}])
def test_a_list_of_bands_watches_those_alone(rng, options):
    sources = [(flat(rng, 1e3 * khz, 8e3, 20), 150 + khz) for khz in (-80, -30, 20, 35, 90)]
    frames = tracked(received(rng, *sources), band_hz=[(-90e3, -70e3), (28e3, 42e3)], **options)
    assert places(frames) == near((70, -80), (185, 35))


def test_one_band_describes_its_signal_too(rng):
    (track,) = tracked(received(rng, (flat(rng, 53e3, 8e3, 20), 70)), band_hz=(35e3, 65e3))[
        -1
    ].tracks
    assert track.frequency_hz - CARRIER_HZ == pytest.approx(53e3, abs=300)
    assert (track.bandwidth_hz, track.snr_db) == (
        pytest.approx(8e3, abs=500),
        pytest.approx(20, abs=1),
    )


def test_sound_has_no_radio_fields_and_no_list_of_bands(rng):
    x = rng.standard_normal((16_000, 1)) + 0.1 * rng.standard_normal((16_000, 3))
    line = Array(np.arange(3)[:, None] * [0.04, 0, 0])
    frame = Tracker(line, 16_000, settings=Settings(keep_zero_delay=True)).process(x)[-1]
    assert frame.tracks
    assert b"_hz" not in msgspec.json.encode(frame)
    with pytest.raises(InputError, match="is for IQ"):
        Tracker(line, 16_000, settings=Settings(band_hz=[(100, 900), (1000, 2000)]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band_hz": [(0, 1e4), (2e5, 3e5)]}, "within -120000:120000"),
        ({"band_hz": [(0, 1e4), (3e4, 2e4)]}, "must rise"),
        ({"band_hz": [(0, 1e4), 5]}, "or a list"),
        ({"band_hz": (1, 2, 3)}, "or a list"),
        ({"band_hz": [(0, 1e4), (2e4, 3e4)], "window_s": 1e-3}, "longer window"),
    ],
)
def test_bands_that_cannot_work_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        tracked(np.zeros((1, 5), complex), **options)


def test_a_fit_that_the_arrays_errors_limit_stands_until_something_changes(rng):
    """A second source comes up 13 dB below the first, in its very bins."""
    waves = flat(rng, 30e3, 8e3, 35, 2), keyed(flat(rng, 30e3, 8e3, 22, 2), 9, 9, 1.3)
    x = received(rng, (waves[0], 40), (waves[1], 160)) @ uncalibrated(rng).T
    frames = tracked(x)
    assert len({frame.detections[0].azimuth_std_deg for frame in frames[10:25]}) <= 5
    assert [len(frame.detections) for frame in frames[25:]].index(2) <= 8
    assert sorted(places(frames)[:, 0]) == pytest.approx([40, 160], abs=5)


def test_ranking_keeps_every_other_field_of_a_measurement():
    found = Measurement(*(object() for _ in dataclasses.fields(Measurement)))
    signal = SimpleNamespace(level_db=-20)
    assert _ranked(found, signal, 1.0) == dataclasses.replace(found, strength=0.1, signal=signal)
