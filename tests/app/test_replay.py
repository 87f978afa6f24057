"""Files as users have them give the frames of a clean one, from the command line to JSON."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
import soundfile
from scipy.io import savemat, wavfile

from doatrack.cli import main
from support.recordings import RATE, SQUARE, SQUARE_SPEC, plane_wave, sox_from

AZIMUTH_DEG = 70
PCM = plane_wave(AZIMUTH_DEG)
ARRAY = ("--array", SQUARE_SPEC)
RAW = ("--rate", str(RATE), "--dtype", "int24")


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        assert main(["run", *map(str, arguments)]) == status
        out, run.err = capfd.readouterr()
        return [json.loads(line) for line in out.splitlines()]

    return run


@pytest.fixture
def clean(run):
    wavfile.write("clean.wav", RATE, PCM)
    frames = run("clean.wav", *ARRAY)
    assert azimuths(frames) == [pytest.approx(AZIMUTH_DEG, abs=3)]
    assert "warning" not in run.err
    return frames


def azimuths(frames):
    return [track["azimuth_deg"] for track in frames[-1]["tracks"]]


def flac():
    sox_from(PCM, "-b", 24, "x.flac")
    return ["x.flac"]


def piped_wav():
    Path("x.wav").write_bytes(sox_from(PCM, "-t", "wav", "-"))
    return ["x.wav"]


def raw():
    sox_from(PCM, "-b", 24, "x.raw")
    return ["x.raw", *RAW]


def mono_files():
    for k in range(4):
        soundfile.write(f"mic{k + 8}.aiff", PCM[:, k], RATE)
    return ["mic*.aiff"]


def npy():
    np.save("x.npy", PCM.T.copy())
    return ["x.npy", "--rate", RATE]


def mat():
    savemat("x.mat", {"y": PCM / 32768, "z": PCM[:, ::-1], "Fs": RATE})
    return ["x.mat:y"]


def acoular():
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("time_data", data=PCM / 32768).attrs["sample_freq"] = RATE
    return ["x.h5"]


@pytest.mark.parametrize("write", [flac, piped_wav, raw, mono_files, npy, mat, acoular])
def test_each_format_gives_the_frames_of_a_clean_wav(run, clean, write):
    assert run(*write(), *ARRAY) == clean


@pytest.mark.parametrize(("form", "flags"), [("wav", ()), ("raw", RAW)])
def test_standard_input_gives_the_frames_of_a_clean_wav(clean, form, flags):
    command = [sys.executable, "-m", "doatrack", "run", "-", *ARRAY, *flags]
    data = sox_from(PCM, "-b", 24, "-t", form, "-")
    done = subprocess.run(command, input=data, capture_output=True, check=True, timeout=300)
    assert [json.loads(line) for line in done.stdout.splitlines()] == clean


def test_a_dc_offset_does_no_harm(run, clean):
    wavfile.write("x.wav", RATE, PCM // 2 + np.int16([16000, 9000, -12000, 16000]))
    frames = run("x.wav", *ARRAY)
    assert azimuths(frames) == pytest.approx(azimuths(clean), abs=0.5)
    assert {track["id"] for frame in frames for track in frame["tracks"]} == {1}


def test_clipping_is_said(run):
    wavfile.write("x.wav", RATE, np.clip(PCM * 6.0, -32768, 32767).astype(np.int16))
    assert azimuths(run("x.wav", *ARRAY))[0] == pytest.approx(AZIMUTH_DEG, abs=3)
    assert run.err.count("x.wav is clipped") == 1


def test_a_stretch_of_nan_is_said_and_counted(run, clean):
    samples = PCM / np.float32(32768)
    samples[9000:10_500, 2] = np.nan
    wavfile.write("x.wav", RATE, samples)
    frames = run("x.wav", *ARRAY)
    assert frames[-1]["lost_samples"] == 1500
    assert azimuths(frames) == pytest.approx(azimuths(clean), abs=1)
    assert "NaN or infinite samples on channel 2" in run.err


def test_extra_channels_must_be_chosen_among_and_then_do_no_harm(run, clean):
    junk = np.clip(PCM[:, :1] * 20.0, -32768, 32767).astype(np.int16)
    wavfile.write("x.wav", RATE, np.hstack([junk, PCM, 0 * junk]))
    assert run("x.wav", *ARRAY, status=2) == []
    assert "has 6 channels" in run.err
    assert "--channels" in run.err
    assert run("x.wav", *ARRAY, "--channels", "1,2,3,4") == clean
    assert "warning" not in run.err


@pytest.mark.parametrize(("rows", "cause"), [(0, "is empty"), (100, "is too short")])
def test_an_empty_or_short_file_gets_one_line(run, rows, cause):
    wavfile.write("x.wav", RATE, PCM[:rows])
    run("x.wav", *ARRAY, status=2)
    (line,) = run.err.splitlines()
    assert f"x.wav {cause}" in line


def radio(rows=20_000):
    """A narrow signal from AZIMUTH_DEG on 1.5 GHz."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(rows, 10)).view(complex)
    signal = np.convolve(noise[:, 4], np.ones(4) / 2, "same")
    towards = [np.cos(np.radians(AZIMUTH_DEG)), np.sin(np.radians(AZIMUTH_DEG)), 0]
    steering = np.exp(2j * np.pi * 1.5e9 / 299_792_458 * SQUARE @ towards)
    return (0.05 * (signal[:, None] * steering + 0.3 * noise[:, :4])).astype(np.complex64)


RADIO = (*ARRAY, "--rate", "1e4", "--carrier", "1.5e9")


def test_sigmf_needs_no_options_and_gives_the_frames_of_npy_and_raw(run):
    np.save("x.npy", radio())
    frames = run("x.npy", *RADIO)
    assert azimuths(frames) == [pytest.approx(AZIMUTH_DEG, abs=2)]
    radio().tofile("x.bin")
    assert run("x.bin", *RADIO, "--dtype", "complex64") == frames

    radio().tofile("x.sigmf-data")
    common = {"core:datatype": "cf32_le", "core:sample_rate": 1e4, "core:num_channels": 4}
    common["core:extensions"] = [{"name": "spatial", "version": "1.1.0", "optional": True}]
    recording = sigmf.SigMFFile(data_file="x.sigmf-data", global_info=common)
    capture = {"core:frequency": 1.5e9, "core:datetime": "2024-05-17T09:30:00Z"}
    capture["spatial:element_geometry"] = [{"point": point} for point in SQUARE.tolist()]
    recording.add_capture(0, metadata=capture)
    recording.tofile("x")
    stamped = run("x.sigmf-meta")
    assert stamped[-1]["utc"].startswith("2024-05-17T09:30:02")
    assert azimuths(stamped) == pytest.approx(azimuths(frames), abs=0.01)


def test_a_dc_offset_in_iq_is_no_source(run):
    np.save("x.npy", radio() + np.complex64([0.1, 0.1 - 0.05j, 0.08j, -0.1]))
    assert azimuths(run("x.npy", *RADIO)) == [pytest.approx(AZIMUTH_DEG, abs=2)]
