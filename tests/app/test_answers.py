"""Summaries, labels, `doatrack.track` and the examples, on a meeting whose turns are known."""

import json
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import zmq
from pyannote.database.util import load_rttm

import doatrack
from doatrack import Frame, InputError, Track
from doatrack.cli import COMMANDS, main
from doatrack.cli.examples import EXAMPLES
from doatrack.offline.picture import compose
from doatrack.sinks.places import Places
from support import live, rooms
from support.frames import frame, track

ROOT, ARRAY = Path(__file__).parents[2], "circle:6:0.05"
TURNS = {350: [(0, 3), (12, 15)], 120: [(3.5, 8)], 230: [(8.5, 11.5)]}


@pytest.fixture(scope="module")
def meeting(tmp_path_factory):
    rng, t, emitters = np.random.default_rng(0), np.arange(15 * rooms.RATE) / rooms.RATE, []
    for azimuth_deg, turns in TURNS.items():
        speaking = sum((start <= t) & (t < end) for start, end in turns)
        dry = rooms.voice(rng, 15, start_s=0, pause_s=(0.1, 0.4)) * speaking
        emitters.append(rooms.Emitter(dry, azimuth_deg, 15))
    scene = rooms.record(rng, rooms.circle(6, 0.05), emitters, rt60_s=0.2)
    path = tmp_path_factory.mktemp("meeting") / "our meeting.wav"
    soundfile.write(path, scene.samples, rooms.RATE)
    for suffix in ".jsonl", ".csv":
        assert (
            main(["run", str(path), "--array", ARRAY, "--out", str(path.with_suffix(suffix))]) == 0
        )
    return path


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_meeting_has_a_place_for_each_seat_with_its_speaking_time(meeting, capfd):
    files = "--labels", "a.txt", "--rttm", "a.rttm"
    assert main(["summary", str(meeting.with_suffix(".jsonl")), "--json", *files]) == 0
    places = json.loads(capfd.readouterr().out)["places"]
    assert [place["azimuth_deg"] for place in places] == pytest.approx(list(TURNS), abs=3)
    assert [place["active_s"] for place in places] == pytest.approx([6, 4.5, 3], rel=0.15)
    assert len(places[0]["ids"]) == 2

    heard = load_rttm("a.rttm")["our_meeting"]
    spans = np.array([tuple(segment) for segment in heard.label_timeline("place1")])
    assert spans == pytest.approx(np.array(TURNS[350]), abs=0.5)
    labels = [line.split("\t") for line in Path("a.txt").read_text().splitlines()]
    assert [float(start) for start, _, _ in labels] == pytest.approx([0, 3.5, 8.5, 12], abs=0.5)
    assert [text[:7] for *_, text in labels] == ["place 1", "place 2", "place 3", "place 1"]


def test_a_run_a_summary_and_a_batch_show_the_same_places(meeting, capfd):
    assert main(["summary", str(meeting.with_suffix(".csv"))]) == 0
    _, *rows = capfd.readouterr().out.splitlines()
    assert main(["run", str(meeting), "--array", ARRAY, "--out", "x.jsonl"]) == 0
    assert capfd.readouterr().err.splitlines()[-4:] == rows
    soundfile.write("quiet.wav", np.zeros((rooms.RATE, 6)), rooms.RATE)
    assert main(["batch", str(meeting), "quiet.wav", "--array", ARRAY, "--jobs", "1"]) == 0
    lines = [" ".join(line.split()) for line in capfd.readouterr().out.splitlines()]
    assert all(any(line.endswith(" ".join(row.split())) for line in lines) for row in rows)
    assert any(
        line.partition(" -")[0].endswith("quiet.wav") and "no track" in line for line in lines
    )


def places_of(frames):
    gathered = Places()
    for each in frames:
        gathered.write(each)
    return [(place.ids, place.active_s) for place in gathered.places()]


def test_neighbours_that_sound_at_once_are_two_places_and_in_turn_are_one():
    together = [frame(t, track(1, 355), track(2, 5)) for t in range(1, 5)]
    in_turn = [frame(t, track(1, 355) if t < 3 else track(2, 5)) for t in range(1, 5)]
    assert (places_of(together), places_of(in_turn)) == ([([1], 4), ([2], 4)], [([1, 2], 4)])


def test_a_walker_joins_no_place_and_a_gap_is_no_sound():
    frames = [frame(t, track(1, 20 * t)) for t in range(1, 10)] + [frame(500, track(2, 100))]
    assert places_of(frames) == [([1], 9), ([2], 1)]


def test_transmitters_at_one_azimuth_are_parted_by_frequency_and_pulses_are_not_joined():
    def pulse(k):
        signal = {"frequency_hz": 1e8 + 1e5 * (k // 4), "bandwidth_hz": 1e4}
        return frame(k / 10 + 0.1, Track(1 + k // 4, 40, 0, 1, 1, 0, k % 2 == 0, **signal))

    assert places_of(map(pulse, range(8))) == [([1], 0.2), ([2], 0.2)]


def test_track_gives_the_command_lines_frames_from_a_file_or_from_samples(meeting):
    stored = pd.read_csv(meeting.with_suffix(".csv"))
    samples, rate = soundfile.read(meeting, dtype="int16")
    for source, more in (meeting, {}), (samples, {"rate_hz": rate}):
        table = doatrack.track(source, array=ARRAY, **more).to_pandas()
        assert list(table) == list(stored)
        for column in "t", "id", "azimuth_deg", "level_db":
            assert table[column].fillna(0).tolist() == pytest.approx(
                stored[column].fillna(0).tolist()
            )


def test_options_go_by_either_name_and_no_track_comes_with_its_reason(meeting):
    for options in {"sector": "20:60", "duration": 3}, {"sector_deg": (20, 60), "duration_s": 3}:
        result = doatrack.track(meeting, array=doatrack.load_array(ARRAY), **options)
        assert (len(result.frames), result.summary()) == (60, [])
        assert "left out by --sector" in result.reason
        assert result.reason in repr(result)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (np.zeros((9000, 6)), {}, "need rate_hz"),
        (np.zeros((6, 9000)), {"rate_hz": 8000}, r"shaped \(samples, channels\)"),
        (np.zeros((9000, 6), complex), {"rate_hz": 8000}, "needs its carrier"),
        (None, {}, "must be a name"),
        ("sim:talker", {"sensitivty": 2}, "Did you mean sensitivity"),
        ("sim:talker", {"window": 1, "window_s": 2}, "twice"),
        ("sim:talker", {"lags": 99}, "lags is '99'"),
        ("sim:talker", {"audio": "x.wav"}, "audio must be"),
        ("sim:radio", {"audio": True}, "is IQ"),
    ],
)
def test_a_wrong_call_raises_an_input_error(source, options, cause):
    with pytest.raises(InputError, match=cause):
        doatrack.track(source, array=ARRAY, **options)


def test_a_loop_over_a_live_source_gets_frames_and_closes_it():
    samples, sent = live.sound(200, 4), iter(range(0, 10**9, 320))
    with live.zmq_socket(zmq.XPUB) as socket:
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"

        def send():
            start = next(sent)
            socket.send(live.message(samples[start % len(samples) :][:320], start))

        with live.repeating(send):
            found = next(f for f in doatrack.follow(address, array=live.SQUARE) if f.tracks)
        assert [socket.recv(), socket.recv()] == [b"\x01", b"\x00"]
    assert isinstance(found, Frame)
    assert found.tracks[0].azimuth_deg == pytest.approx(200, abs=5)


def test_an_arrays_name_does_wherever_an_array_does():
    array, steer = doatrack.load_array("line:4:0.5"), doatrack.narrowband.steering_vectors
    assert np.array_equal(steer("line:4:0.5", 1.0, 50), steer(array, 1.0, 50))
    models = [
        doatrack.bounds.Model.plane_waves(a, 1, 50, signal=[1], noise=1)
        for a in (array, "line:4:0.5")
    ]
    assert np.array_equal(models[0].steering, models[1].steering)


def example(name, monkeypatch, capfd, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / name))
    return [line.split() for line in capfd.readouterr().out.splitlines()]


def test_the_camera_turns_once_for_each_turn(meeting, monkeypatch, capfd):
    moves = example("camera.py", monkeypatch, capfd, meeting, ARRAY)
    assert [int(move[-1]) for move in moves] == pytest.approx([350, 120, 230, 350], abs=4)


def test_each_seat_gets_its_time_and_its_own_sound(meeting, monkeypatch, capfd):
    rows = example("meeting.py", monkeypatch, capfd, meeting, ARRAY)
    assert [float(row[2]) for row in rows] == pytest.approx([6, 4.5, 3], rel=0.15)
    sound, rate = soundfile.read("seat-2.wav")
    assert len(sound) == 15 * rate
    assert np.sum(sound[int(3.5 * rate) : 8 * rate] ** 2) > 0.95 * np.sum(sound**2) > 0


def test_the_estimators_are_compared(monkeypatch, capfd):
    soundfile.write("x.wav", live.sound(200, 2), rooms.RATE)
    rows = example("compare.py", monkeypatch, capfd, "x.wav", 200, live.SQUARE)
    errors = {row[0]: float(row[-2]) for row in rows}
    assert len(errors) == 5
    assert max(errors[name] for name in ("auto", "music", "srp-phat")) < 3


def test_every_commands_help_ends_with_examples_that_run(capfd):
    assert EXAMPLES.keys() == COMMANDS.keys()
    for command, lines in EXAMPLES.items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert capfd.readouterr().out.endswith(f"doatrack {lines[-1]}\n")
        for line in lines if command != "devices" else ():  # that one needs PortAudio
            assert main(shlex.split(line)) == 0, line


def test_files_that_a_shell_lists_are_one_source_in_the_order_of_their_numbers(capfd):
    rng, names = np.random.default_rng(0), [f"mic{k}.wav" for k in range(1, 13)]
    samples = rooms.record(
        rng, rooms.circle(12, 0.1), [rooms.Emitter(rooms.voice(rng, 2), 75)]
    ).samples
    for name, channel in zip(names, samples.T, strict=True):
        soundfile.write(name, channel, rooms.RATE)
    assert main(["run", *sorted(names), "--array", "circle:12:0.1"]) == 0
    last = json.loads(capfd.readouterr().out.splitlines()[-1])
    assert last["tracks"][0]["azimuth_deg"] == pytest.approx(75, abs=1)
    assert main(["run", *names[:2], "mic3", "--array", "circle:3:0.1"]) == 2
    assert "mic3 is none" in capfd.readouterr().err


def test_a_plot_takes_ranges_shows_frequency_and_keeps_north_off_its_edge():
    def heard(t):
        signal = {"frequency_hz": 433.92e6, "bandwidth_hz": 1e4}
        return frame(t, Track(1, t % 2 * 359, 0, 1, 1, 0, True, **signal), track(2, 170))

    frames = list(map(heard, range(1, 10)))
    azimuth, _, frequency = compose(frames, [], "x").axes
    assert azimuth.get_ylim() == (-45, 315)
    assert np.mean(frequency.get_ylim()) == pytest.approx(433.92)
    azimuth = compose(frames, [], "x", (2, 5), (340, 20)).axes[0]
    assert (azimuth.get_xlim(), azimuth.get_ylim()) == ((2, 5), (340, 380))
    assert [text.get_text() for text in azimuth.texts] == ["1"]
