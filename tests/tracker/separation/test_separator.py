"""What is heard, against the dry signals of scenes that were made without doatrack."""

import tracemalloc

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from doatrack import Array, Calibration, InputError, Separator, Settings, Tracker, load_array
from support import rooms
from support.hearing import RING, last_track_at, sdr_db, separated, spoken, two_talkers
from support.rooms import RATE


@pytest.fixture(scope="module")
def scene():
    return two_talkers()


def gains_db(scene, samples=None, **options):
    frames, audio = separated(
        scene.samples if samples is None else samples, scene.positions, **options
    )
    slots = [
        last_track_at(frames, e.azimuth_at(frames[-1].t)).audio_channel for e in scene.emitters
    ]
    return [
        sdr_db(audio[:, slot], e.dry) - sdr_db(scene.samples[:, 0], e.dry)
        for slot, e in zip(slots, scene.emitters, strict=True)
    ]


def alone(dry, positions=RING):
    return rooms.record(np.random.default_rng(1), positions, [rooms.Emitter(dry, 70)], snr_db=40)


def power_db(x):
    return 10 * np.log10(np.mean(np.square(x, dtype=float)) + 1e-30)


@pytest.mark.parametrize("positions", [RING, rooms.circle(8, 0.1), rooms.square(5, 0.04)])
def test_two_talkers_in_a_room_are_parted(positions):
    assert min(gains_db(two_talkers(positions=positions, rt60_s=0.3))) > 6


def test_errors_of_gain_and_position_do_not_cancel_a_talker():
    rng = np.random.default_rng(3)
    scene = two_talkers(positions=RING + rng.normal(0, 0.003, (4, 3)))
    scene.positions = RING
    assert min(gains_db(scene, scene.samples * [1, 1.25, 0.8, 1.1])) > 10


def test_a_walker_is_followed_past_its_first_place():
    scene = two_talkers(rate_deg_s=-20)
    frames, audio = separated(scene.samples)
    slot, dry = last_track_at(frames, 300).audio_channel, scene.emitters[1].dry
    other = rooms.plane_wave(dry, RING, 160)[:, 0]
    walker = scene.samples[:, 0] - other * (other @ scene.samples[:, 0]) / (other @ other)
    late = slice(3 * RATE, None)
    assert power_db(audio[late, slot] - walker[late]) < power_db(walker[late]) - 8


def test_a_dead_first_microphone_is_left_out():
    scene = two_talkers(positions=rooms.circle(6, 0.05))
    assert min(gains_db(scene, scene.samples * [0, 1, 1, 1, 1, 1])) > 10


def test_an_array_of_more_sensors_than_are_tracked_with():
    scene = two_talkers(seconds=2.5, positions=rooms.square(9, 0.03))
    assert min(gains_db(scene)) > 10


def test_ambisonics_are_parted_by_their_levels(scene):
    """The channels are W, Y, Z and X."""
    gains = [np.r_[1, rooms.towards(e.azimuth_deg)[[1, 2, 0]]] for e in scene.emitters]
    dry = np.array([emitter.dry for emitter in scene.emitters])
    samples = 0.02 * dry.T @ gains + np.random.default_rng(0).normal(0, 1e-3, (dry.shape[1], 4))
    separator = Separator(Tracker(load_array("ambix"), RATE))
    audio = np.concatenate([a.samples for a in separator.process(samples)[1] + separator.finish()])
    assert min(sdr_db(audio[:, slot], dry[slot]) for slot in (0, 1)) > 12


def test_a_calibration_is_divided_out(scene):
    gains = np.array([2.0, -1, 0.5, 1])
    calibration = Calibration(abs(gains), 180.0 * (gains < 0), np.zeros(4))
    separator = Separator(Tracker(Array(RING), RATE, calibration=calibration))
    audio = separator.process(scene.samples * gains)[1] + separator.finish()
    expected = separated(scene.samples)[1]
    assert power_db(np.concatenate([a.samples for a in audio]) - expected) < power_db(expected) - 30


@pytest.mark.parametrize("rate_hz", [8000, 44_100, 48_000])
def test_the_whole_band_is_heard_in_step_with_the_first_microphone(rate_hz):
    rng, count = np.random.default_rng(0), 2 * rate_hz + 77
    bursts = rng.standard_normal(count) * (np.arange(count) / rate_hz % 0.4 > 0.2)
    lead_s = RING @ rooms.towards(70) / rooms.SPEED
    shift = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(count, 1 / rate_hz), lead_s))
    x = 0.1 * np.fft.irfft(np.fft.rfft(bursts)[:, None] * shift, count, axis=0)
    audio = separated(x + 1e-4 * rng.standard_normal(x.shape), rate_hz=rate_hz)[1]
    assert audio.shape == (count, 4)
    error, wanted = (signal.welch(y, nperseg=16)[1] for y in (audio[:, 0] - x[:, 0], x[:, 0]))
    assert (error < 0.15 * wanted).all()
    assert not audio[:, 1:].any()


def test_files_have_the_first_syllable_and_live_sound_fades_in():
    scene = alone(rooms.voice(np.random.default_rng(2), 3, 1.0))
    slow = Settings(interval_s=0.25)
    frames, audio = separated(scene.samples, settings=slow)
    live = separated(scene.samples, settings=slow, lookback=False)[1][:, 0]
    assert next(frame.t for frame in frames if frame.tracks) >= 1.25
    first, wanted = slice(RATE, RATE + 1600), scene.samples[:, 0]
    assert power_db(audio[first, 0] - wanted[first]) < power_db(wanted[first]) - 8
    opens = np.flatnonzero(live)[0]
    assert opens > first.stop
    assert power_db(live[opens : opens + 32]) < power_db(audio[opens : opens + 32, 0]) - 25
    np.testing.assert_array_equal(live[opens + 256 :], audio[opens + 256 :, 0])


def test_a_slot_fades_out_when_its_track_has_ended_and_is_used_again():
    rng = np.random.default_rng(4)
    early = np.pad(rooms.voice(rng, 2), (0, 16 * RATE))
    emitters = [rooms.Emitter(early, 70), rooms.Emitter(rooms.voice(rng, 18, 16), 200)]
    frames, audio = separated(rooms.record(rng, RING, emitters).samples, channels=1)
    assert [last_track_at(frames, at).audio_channel for at in (70, 200)] == [0, 0]
    closes = np.flatnonzero(audio[: 15 * RATE, 0])[-1]
    assert closes < 14 * RATE
    assert power_db(audio[closes - 32 : closes]) < power_db(audio[closes - 999 : closes]) - 25


def test_a_track_without_a_slot_is_still_kept_out(scene):
    frames, audio = separated(scene.samples, channels=1)
    assert last_track_at(frames, 160).audio_channel is None
    assert b'"audio_channel":null' in msgspec.json.encode(frames)
    assert sdr_db(audio[:, 0], scene.emitters[0].dry) > 12


def test_an_excluded_source_is_kept_out_and_not_heard(scene):
    audio = separated(scene.samples, settings=Settings(exclude_deg=[(10, 70)]))[1]
    assert sdr_db(audio[:, 0], scene.emitters[1].dry) > 12
    assert not audio[:, 1:].any()


def test_looks_come_before_the_tracks_and_hear_their_own_direction(scene):
    frames, audio = separated(scene.samples, look=[163, (280, 0)])
    assert [last_track_at(frames, at).audio_channel for at in (40, 160)] == [2, 3]
    assert min(sdr_db(audio[:, slot], scene.emitters[1].dry) for slot in (0, 3)) > 12
    assert power_db(audio[:, 1]) < power_db(audio[:, 0]) - 12


@pytest.mark.parametrize("length", [300, 5 * RATE, 70 * RATE])
def test_a_gap_is_silent_and_the_sound_keeps_its_place(scene, length):
    separator, cut = Separator(Tracker(Array(RING), RATE), look=[40]), 2 * RATE
    parts = separator.process(scene.samples[:cut])[1]
    parts += separator.process(scene.samples[cut:], cut + length)[1] + separator.finish()
    audio = np.zeros((len(scene.samples) + length, 4))
    for part in parts:
        audio[part.start : part.start + len(part.samples)] += part.samples
    assert not audio[cut : cut + length].any()
    assert sdr_db(audio[cut + length :, 0], scene.emitters[0].dry[cut:]) > 8


@pytest.mark.parametrize("scale", [0, 1e-20, 1e-6, 1e9])
def test_any_level_gives_finite_sound(scene, scale):
    samples = scene.samples[: 2 * RATE] * np.float32(scale)
    samples[RATE : RATE + 3000] = 0
    audio = separated(samples, look=[40])[1]
    assert np.abs(audio).max() <= 2 * np.abs(samples).max()
    assert scale < 1e-6 or sdr_db(audio[:RATE, 0] / scale, scene.emitters[0].dry[:RATE]) > 10


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 2 * RATE), max_size=30), st.sampled_from([0.01, 0.05, 0.3]))
def test_the_sound_does_not_depend_on_how_blocks_were_cut(scene, cuts, interval_s):
    samples, chosen = scene.samples[: 2 * RATE].copy(), Settings(interval_s=interval_s)
    samples[20_000:20_050] = np.nan
    separator = Separator(Tracker(Array(RING), RATE, settings=chosen), speech=True)
    results = [separator.process(block) for block in np.split(samples, sorted(cuts))]
    audio = [part.samples for _, parts in [*results, ([], separator.finish())] for part in parts]
    frames, whole = separated(samples, settings=chosen, speech=True)
    assert whole.any()
    np.testing.assert_array_equal(np.concatenate(audio), whole)
    assert [frame for some, _ in results for frame in some] == frames


def test_hops_that_are_taken_together_sound_as_they_do_one_by_one(scene):
    """Through digital silence, and a microphone that dies and comes back."""
    samples, chosen = scene.samples[: 4 * RATE].copy(), Settings(interval_s=0.3)
    samples[17_000:19_000], samples[24_000:52_000, 2] = 0, 0
    separator = Separator(Tracker(Array(RING), RATE, settings=chosen))
    parts = [part for block in np.split(samples, 250) for part in separator.process(block)[1]]
    whole = separated(samples, settings=chosen)[1]
    assert whole[56_000:].any()
    assert (np.concatenate([part.samples for part in parts + separator.finish()]) == whole).all()


def test_frames_are_the_same_but_for_the_new_fields(scene):
    frames = msgspec.to_builtins(separated(scene.samples, look=[0], speech=True)[0])
    for track in (track for frame in frames for track in frame["tracks"]):
        del track["audio_channel"]
        track.pop("speech", None)
    assert frames == msgspec.to_builtins(Tracker(Array(RING), RATE).process(scene.samples))


def test_memory_stays_flat(scene):
    separator, sizes = Separator(Tracker(Array(RING), RATE)), []
    separator.process(scene.samples)
    tracemalloc.start()
    for _ in range(4):
        separator.process(scene.samples)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < sizes[0] + 300_000  # 15 s of one track's sound are 960 kB


def test_speech_is_told_from_a_machine_and_can_be_reported_alone():
    rng = np.random.default_rng(0)
    words = spoken("Please bring those boxes up the stairs before the rain begins", "rms", 5, 1.5)
    emitters = [rooms.Emitter(words, 40), rooms.Emitter(0.5 * rooms.rumble(rng, 5), 200)]
    samples = rooms.record(rng, RING, emitters, rt60_s=0.25).samples
    frames = separated(samples, speech=True)[0]
    talker, machine = (last_track_at(frames, at) for at in (40, 200))
    assert talker.speech > 0.8
    assert machine.speech < 0.2
    frames, audio = separated(samples, speech_only=True)
    assert {track.id for frame in frames for track in frame.tracks} == {talker.id}
    assert {found.track for frame in frames for found in frame.detections} == {talker.id, None}
    assert sdr_db(audio[:, 0], words) > 8
    assert not audio[:, 1:].any()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"channels": 0}, "from 1 to 16"),
        ({"channels": 1.5}, "whole number"),
        ({"look": 40}, "Give a list"),
        ({"look": [(40, 100)]}, "within -90:90"),
        ({"look": [float("nan")]}, "expected degrees"),
        ({"look": [1, 2], "channels": 1}, "2 looks"),
    ],
)
def test_wrong_arguments_are_named(options, text):
    with pytest.raises(InputError, match=text):
        Separator(Tracker(Array(RING), RATE), **options)


def test_a_tracker_that_is_out_of_step_or_takes_iq_is_refused(scene):
    tracker = Tracker(Array(RING), RATE)
    separator = Separator(tracker)
    tracker.process(scene.samples[:1000])
    with pytest.raises(InputError, match="Give all to the separator"):
        separator.process(scene.samples[:1000])
    with pytest.raises(InputError, match="Give a new one"):
        Separator(tracker)
    with pytest.raises(InputError, match="IQ"):
        Separator(Tracker(Array(RING), 1e5, carrier_hz=1e9))
