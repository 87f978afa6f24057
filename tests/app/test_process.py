"""What only a whole process shows: pipes, signals, a full disk, and `stream` feeding `run`."""

import os
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import zmq

from support.live import (
    RATE_HZ,
    SQUARE,
    Doatrack,
    frames_in,
    free_port,
    heard,
    message,
    sound,
    zmq_socket,
)

PIPED = (
    "run",
    "-",
    "--array",
    SQUARE,
    "--dtype",
    "float32",
    "--input-channels",
    4,
    "--rate",
    RATE_HZ,
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def feed(run, samples):
    run.stdin.write(samples.tobytes())
    run.stdin.flush()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_the_pipe_is_silent_leaves_whole_files(number):
    outputs = ("--out", "a.jsonl", "--record", "a.wav")
    with Doatrack(*PIPED, *outputs, stdin=subprocess.PIPE) as run:
        feed(run, sound(120, 1.5))
        run.until(lambda: len(frames_in("a.jsonl")) == 30)
        run.send_signal(number)
        assert run.status() == 0
        assert not run.error_lines()
    assert heard(frames_in("a.jsonl")[-1:], 120)
    np.testing.assert_array_equal(soundfile.read("a.wav", dtype="float32")[0], sound(120, 1.5))


def test_ctrl_c_ends_the_wait_for_a_publisher(tmp_path):
    with Doatrack("run", "ipc://nobody", "--array", SQUARE, "--out", "a.jsonl") as run:
        run.says("waiting for samples")
        run.send_signal(signal.SIGINT)
        assert run.status() == 0
        assert not run.error_lines()
    assert not (tmp_path / "a.jsonl").exists()


def test_a_plain_replay_loads_no_heavy_library_and_starts_no_thread():
    soundfile.write("in.wav", sound(0, 0.6), RATE_HZ)
    script = """
import os, sys
from doatrack.cli import main
assert main() == 0
assert not {"scipy.linalg", "scipy.signal", "zmq", "rich", "sounddevice"} & sys.modules.keys()
assert sys.platform != "linux" or len(os.listdir("/proc/self/task")) == 1
"""
    env = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    command = [sys.executable, "-c", script, "run", "in.wav", "--array", SQUARE, "--out", "a.jsonl"]
    subprocess.run(command, check=True, env=env)


def test_a_closed_pipe_gets_one_line():
    with Doatrack(*PIPED, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdout.close()
        feed(run, sound(120, 0.1))
        assert run.status() == 1
        assert run.error_lines() == [run.said().splitlines()[-1]]
        assert "the program that read it has gone" in run.said()


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's files")
@pytest.mark.parametrize(("flag", "name"), [("--out", "a.jsonl"), ("--record", "a.wav")])
def test_a_file_that_cannot_grow_gets_one_line_and_stays_whole(tmp_path, flag, name):
    with Doatrack(*PIPED, "--out", "b.csv", flag, name, stdin=subprocess.PIPE) as run:
        feed(run, sound(120, 1.5))
        run.until(
            lambda: (tmp_path / "b.csv").exists() and ",1.5," in (tmp_path / "b.csv").read_text()
        )
        limit = (tmp_path / name).stat().st_size + 7
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (limit, limit))
        feed(run, sound(120, 0.2))
        assert run.status() == 1
        (line,) = run.error_lines()
    assert f"cannot write {name}" in line
    assert (tmp_path / name).stat().st_size == limit - 7
    assert len(frames_in(name)) >= 29 if flag == "--out" else soundfile.info(name).duration >= 1.4


def test_stream_feeds_run_and_the_tracks_are_those_of_the_file():
    soundfile.write("in.wav", np.pad(sound(250, 1.5), ((0, 0), (1, 0))), RATE_HZ, "FLOAT")
    address, channels = f"tcp://127.0.0.1:{free_port()}", ("--channels", "1,2,3,4")
    tracking = ("--array", SQUARE, "--duration", 1.5, "--start", "2025-05-17T09:30Z", "--out")
    with (
        Doatrack("stream", "in.wav", *channels, "--out", f"{address},push") as stream,
        Doatrack("run", f"{address},pull", *tracking, "live.jsonl") as live,
        Doatrack("run", "in.wav", *channels, *tracking, "file.jsonl") as file,
    ):
        assert (stream.status(), live.status(), file.status()) == (0, 0, 0)
    assert heard(frames_in("live.jsonl")[-1:], 250)
    assert frames_in("live.jsonl") == frames_in("file.jsonl")


def test_gaps_in_a_stream_are_counted_keep_t_true_and_replay_alike():
    samples, outputs = sound(10, 1), ("--out", "live.jsonl", "--record", "a.wav")
    with (
        Doatrack("run", "ipc://in,pull", "--array", SQUARE, "--duration", 23, *outputs) as run,
        zmq_socket(zmq.PUSH) as publisher,
    ):
        publisher.bind("ipc://in")
        for start, frames in ((0, 20), (RATE_HZ + 123, 40), (22 * RATE_HZ, 460)):
            publisher.send(message(samples, 5000 + start))
            run.until(lambda n=frames: len(frames_in("live.jsonl")) == n)
        assert run.status() == 0
    with Doatrack("run", "a.wav", "--out", "again.jsonl") as replay:
        assert replay.status() == 0
    live, again = ([f | {"utc": None} for f in frames_in(n)] for n in ("live.jsonl", "again.jsonl"))
    assert [(live[k]["t"], live[k]["lost_samples"]) for k in (19, 20, -1)] == [
        (1, 0),
        (1.05, 123),
        (23, 20 * RATE_HZ),
    ]
    assert heard(live[-1:], 10)
    assert live == again
