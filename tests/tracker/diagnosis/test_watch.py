"""The warnings of a run, on rooms and transmitters that are made without doatrack."""

from functools import cache

import numpy as np
import pytest

from doatrack import Array, Calibration, Settings, Tracker
from doatrack.tracker.diagnosis.arrival import Medium
from doatrack.tracker.diagnosis.check import diagnose
from doatrack.tracker.diagnosis.limits import odd_aperture
from doatrack.tracker.diagnosis.watch import WatchedTracker
from doatrack.tracker.tracking.jipda import Jipda
from support import faults, rooms

ARRAYS = {
    "pair": rooms.line(2, 0.07),
    "square": rooms.circle(4, 0.032),
    "hexagon": rooms.circle(6, 0.046),
    "line": rooms.line(4, 0.05),
    "cube": rooms.cube(0.1),
    "grid": rooms.square(4, 0.042),
}
HEXAGON, RING = ARRAYS["hexagon"], rooms.circle(5, 0.35)


@cache
def heard(name="hexagon", azimuth_deg=25):
    rng = np.random.default_rng(1)
    talker = rooms.Emitter(rooms.voice(rng, 5), azimuth_deg, 10)
    return rooms.record(rng, ARRAYS[name], [talker], rt60_s=0.3).samples


@pytest.mark.parametrize("seed", range(4))
def test_working_ahead_gives_the_same_frames_sooner(seed):
    rng, samples = np.random.default_rng(seed), rooms.voice(np.random.default_rng(1), 3)
    samples = rooms.record(rng, HEXAGON, [rooms.Emitter(samples, 40)]).samples
    samples[rng.integers(0, len(samples), 3), 2] = np.nan
    settings = Settings(interval_s=[0.05, 0.05, 0.03, 0.1][seed])
    plain, ahead = (
        k(Array(HEXAGON), rooms.RATE, settings=settings) for k in (Tracker, WatchedTracker)
    )
    cuts, early, skipped = np.sort(rng.integers(0, len(samples), 200)), 0, 0
    for first, block in zip([0, *cuts], np.split(samples, cuts), strict=True):
        skipped += int(rng.choice([0, 300, 50_000], p=[0.97, 0.02, 0.01]))
        assert ahead.process(block, first + skipped) == plain.process(block, first + skipped)
        ahead.catch_up()
        early += ahead._early is not None
    assert early > 20


def halves(samples):
    return np.split(samples, range(400, len(samples), 400))


def test_a_frame_that_was_made_ahead_needs_no_stage_when_its_last_sample_comes():
    times_s = []

    class Timed(Jipda):
        def update(self, time_s, measurements):
            times_s.append(time_s)
            return super().update(time_s, measurements)

    tracker, made = WatchedTracker(Array(HEXAGON), rooms.RATE, tracker=Timed), []
    for block in halves(heard()):
        before = len(times_s)
        made += [(frame.t, len(times_s) - before) for frame in tracker.process(block)]
        tracker.catch_up()
    assert [t for t, steps in made if steps] == [0.05]  # before the first group of the STFT
    assert times_s[: len(made)] == pytest.approx([t for t, _ in made])


def test_an_adjustment_after_a_frame_was_made_ahead_repeats_and_loses_none():
    line, t = rooms.line(4, 0.06), np.arange(3 * rooms.RATE) / rooms.RATE
    whistle = rooms.Emitter(np.sin(2 * np.pi * 5000 * t), 50)
    samples = rooms.record(np.random.default_rng(0), line, [whistle]).samples
    tracker, frames = WatchedTracker(Array(line), rooms.RATE), []
    for k, block in enumerate(halves(samples)):
        frames += tracker.process(block)
        tracker.catch_up()
        if k == 80:
            tracker.adjust(band_hz=(3000, 6000))
    assert [frame.t for frame in frames] == pytest.approx(0.05 * np.arange(1, 61))
    assert len(frames[40].tracks[0].aliases) > 1
    assert frames[-1].tracks[0].id == frames[39].tracks[0].id


def test_working_ahead_changes_no_warning():
    samples, found = heard()[:, [0, 2, 1, 3, 4, 5]], []
    for blocks in [samples], halves(samples):
        tracker = WatchedTracker(Array(HEXAGON), rooms.RATE)
        for block in blocks:
            tracker.process(block)
            tracker.catch_up()
        found.append(tracker.warnings)
    assert found[0] == found[1] != []


def watched(samples, positions=HEXAGON, block=10**9, **options):
    array = Array(positions, channels=range(1, len(positions) + 1))
    radio = {"carrier_hz": faults.RADIO.carrier_hz} if np.iscomplexobj(samples) else {}
    tracker = WatchedTracker(array, 1e5 if radio else rooms.RATE, **radio, **options)
    for at in range(0, len(samples), block):
        tracker.process(samples[at : at + block])
        tracker.catch_up()
    return tracker


def radio(azimuth_deg=40, seed=0):
    return faults.transmission(np.random.default_rng(seed), RING, azimuth_deg, 150_000, 25)


@pytest.mark.parametrize("name", ARRAYS)
def test_a_sound_rig_draws_no_word(name):
    tracker = watched(heard(name) + heard(name, 130)[::-1] / 2, ARRAYS[name])
    assert tracker.warnings == tracker.notes == []


def test_watching_changes_no_frame():
    samples = heard()[:, ::-1] * [1, 1, -1, 1, 1, 1]
    plain, watching = (kind(Array(HEXAGON), rooms.RATE) for kind in (Tracker, WatchedTracker))
    assert plain.process(samples) == watching.process(samples)
    assert watching.warnings


@pytest.mark.parametrize(
    ("name", "order", "cause"),
    [
        ("hexagon", [0, 4, 2, 3, 1, 5], "channels 2 and 5 may be swapped"),
        ("hexagon", [3, 0, 5, 1, 2, 4], "may be swapped"),
        ("square", [0, 2, 1, 3], "may be swapped"),
        ("line", [0, 2, 1, 3], "may be swapped"),
        ("grid", [*range(8), *range(15, 7, -1)], "may be swapped"),
    ],
)
def test_a_wrong_order_is_warned_of_once(name, order, cause):
    (warning,) = watched(heard(name)[:, order], ARRAYS[name]).warnings
    assert cause in warning
    assert "`doatrack check`" in warning


@pytest.mark.parametrize("name", ["square", "hexagon", "line", "cube"])
def test_an_inverted_channel_is_named_unless_it_is_calibrated(name):
    inverted = np.arange(len(ARRAYS[name])) == 2
    samples = heard(name) * np.where(inverted, -1, 1)
    (warning,) = watched(samples, ARRAYS[name]).warnings
    assert "channel 3 may be inverted" in warning
    calibration = Calibration(inverted * 0 + 1, inverted * 180, inverted * 0)
    assert not watched(samples, ARRAYS[name], calibration=calibration).warnings


@pytest.mark.parametrize(
    ("name", "factor"), [("hexagon", 0.4), ("hexagon", 0.1), ("line", 0.4), ("cube", 10)]
)
def test_a_wrong_scale_is_named(name, factor):
    (warning,) = watched(heard(name), ARRAYS[name] * factor).warnings
    assert "scale" in warning


@pytest.mark.parametrize("band_hz", [None, (0, 200), (5000, 5100)])
@pytest.mark.parametrize("factor", [0.001, 100])
def test_any_scale_and_band_can_be_watched(factor, band_hz):
    samples, settings = heard("square")[:32000], Settings(band_hz=band_hz)
    array = Array(ARRAYS["square"] * factor)
    assert len(WatchedTracker(array, rooms.RATE, settings=settings).process(samples)) == 40


def test_a_flat_array_that_is_too_large_gets_a_note_as_the_source_may_be_overhead():
    tracker = watched(heard(), HEXAGON * 10)
    assert not tracker.warnings
    assert "scale" in tracker.notes[0]


def test_a_fault_is_found_after_a_long_quiet_and_when_it_begins_late():
    quiet = 1e-4 * np.random.default_rng(2).standard_normal((40 * rooms.RATE, 6), np.float32)
    faulty = heard()[:, [0, 4, 2, 3, 1, 5]]
    assert len(watched(np.vstack([quiet, faulty])).warnings) == 1
    assert len(watched(np.vstack([heard()] * 2 + [faulty] * 9)).warnings) == 1


@pytest.mark.parametrize("gain", [1, -0.5])
@pytest.mark.parametrize("name", ["pair", "hexagon"])
def test_copies_are_named(name, gain):
    samples = heard(name).copy()
    samples[:, -1] = gain * samples[:, 0]
    (warning,) = watched(samples, ARRAYS[name]).warnings
    assert f"channels 1 and {samples.shape[1]} are copies" in warning


@pytest.mark.parametrize("block", [777, 10**9])
def test_a_channel_that_dies_is_named_once_however_blocks_are_cut(block):
    samples = heard().copy()
    samples[16000:, 2] = 0.1
    tracker = watched(samples, block=block)
    assert [warning[:20] for warning in tracker.warnings] == ["channel 3 seems dead"]
    assert tracker.dead == (2,)


def test_silence_gaps_uneven_gains_a_knock_and_a_dropout_draw_no_warning():
    samples = np.random.default_rng(0).standard_normal((120_000, 4)) * [1, 0.3, 2, 1]
    samples[:20000], samples[20000:40000], samples[50000:54000, 0] = 0, np.nan, 0
    samples[80000:80400, 1] *= 1e4
    assert not watched(samples, ARRAYS["square"]).warnings


def test_a_microphone_at_a_node_of_a_tone_is_not_dead():
    tone = np.outer(np.sin(0.5 * np.arange(48000)), [1, 0.8, 0.03, 0.9])
    noise = 0.01 * np.random.default_rng(0).standard_normal(tone.shape)
    assert not watched(tone + noise, ARRAYS["square"]).warnings


@pytest.mark.parametrize(("down_db", "dead"), [(13, False), (17, True)])
def test_the_estimator_the_run_and_check_agree_on_what_is_dead(down_db, dead):
    samples = radio() * np.where(np.arange(5) == 1, 10 ** (-down_db / 20), 1).astype(np.float32)
    warnings = watched(samples, RING).warnings
    assert [text[:36] for text in warnings] == ["channel 2 seems dead, so it is left "] * dead
    for x, positions, medium in (
        (samples, RING, faults.RADIO),
        (
            heard() * np.where(np.arange(6) == 1, 10 ** (-down_db / 20), 1),
            HEXAGON,
            Medium(rate_hz=rooms.RATE),
        ),
    ):
        assert any(f.kind == "dead" for f in diagnose(x[:40000], Array(positions), medium)) == dead
    # A channel that is left out can have any phase.
    frames = [
        Tracker(Array(RING), 1e5, carrier_hz=faults.RADIO.carrier_hz).process(samples * turn)[-1]
        for turn in (1, np.array([1, 1j, 1, 1, 1]))
    ]
    first, second = (frame.detections[0].azimuth_deg for frame in frames)
    assert (abs(first - second) < 0.01) == dead


def test_a_channel_that_is_dead_in_the_noise_recording_is_named():
    noise = np.random.default_rng(3).standard_normal((60_000, 10)).view(complex) * [1, 1, 1, 0, 1]
    (warning,) = watched(radio(), RING, noise=0.04 * noise).warnings
    assert warning.startswith("channel 4 is dead in --noise")


@pytest.mark.parametrize("phases_deg", [[0, 0, 90, 0, 0], [0, 170, -60, 20, 100]])
def test_stale_receiver_phases_are_warned_of_until_they_are_calibrated(phases_deg):
    samples = radio() * np.exp(1j * np.radians(phases_deg))
    (warning,) = watched(samples, RING).warnings
    assert "`doatrack calibrate`" in warning
    calibration = Calibration(np.ones(5), phases_deg, np.zeros(5))
    assert not watched(samples, RING, calibration=calibration).warnings


def test_phases_that_go_stale_at_a_retune_are_found_at_once():
    tracker = watched(np.tile(radio(), (6, 1)), RING)
    tracker.retune(1.001 * faults.RADIO.carrier_hz)
    tracker.process(radio() * [1, 1, 1j, 1, 1])
    assert len(tracker.warnings) == 1


def test_an_antenna_that_is_left_out_of_a_weak_emission_is_named():
    rng, count = np.random.default_rng(4), 150_000
    vector = np.exp(2j * np.pi * RING @ rooms.towards(200)) * [1, 1, 0, 1, 1]
    weak = np.outer(0.3 * np.exp(-2j * np.arange(count)), vector)
    (warning,) = watched(faults.transmission(rng, RING, 40, count, 20) + weak, RING).warnings
    assert warning.startswith("channel 3 seems dead")


def test_two_transmitters_or_one_beyond_the_limits_are_no_misfit():
    assert not watched(radio() + radio(150, 1), RING).warnings
    assert not watched(radio(), RING, settings=Settings(sector_deg=(180, 270))).warnings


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
    assert bool(odd_aperture(Array(rooms.line(4, spacing_m)), carrier_hz, speed_m_s)) == odd
