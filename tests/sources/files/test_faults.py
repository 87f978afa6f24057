import io
import tracemalloc

import h5py
import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from doatrack import Array, DoatrackError, SourceOptions
from doatrack.sources.files import open_file
from support.recordings import RATE, SQUARE, pcm16, read

CLEAN = pcm16(channels=6) / 32768
T = np.arange(RATE)[:, None] / RATE + np.arange(4) * 1e-4


def warnings_for(tmp_path, caplog, samples, **options):
    np.save(tmp_path / "x.npy", samples)
    read(tmp_path / "x.npy", rate_hz=RATE, **options)
    return caplog.messages


def clipped(level):
    samples = CLEAN.copy()
    samples[RATE:, [2, 5]] *= 10
    return np.clip(samples, -1, 32767 / 32768) * level


@pytest.mark.parametrize("level", [1, 1 / 16, 32768])
def test_clipping_is_said_once_at_any_level(tmp_path, caplog, level):
    (message,) = warnings_for(tmp_path, caplog, clipped(level))
    assert "clipped on channels 2, 5, first at 1.00 s" in message


def test_only_channels_in_use_are_reported(tmp_path, caplog):
    samples = clipped(1)
    samples[:, 0] = np.nan
    (message,) = warnings_for(tmp_path, caplog, samples, array=Array(SQUARE, channels=[1, 2, 3, 4]))
    assert "clipped on channel 2," in message


def test_clipping_in_iq_names_the_complex_channel(tmp_path, caplog):
    (message,) = warnings_for(tmp_path, caplog, clipped(1).view(complex), carrier_hz=1e8)
    assert "clipped on channels 1, 2," in message


@pytest.mark.parametrize(
    "samples",
    [
        CLEAN / np.abs(CLEAN).max(),
        CLEAN * 100,
        np.zeros((1000, 4)),
        np.round(CLEAN * 4).astype(np.int16),
        *(np.round(9000 * np.sin(2 * np.pi * hz * T)).astype(np.int16) for hz in (5, 50, 1000)),
        np.round(100 * np.sin(2 * np.pi * 7 * T)).astype(np.int8),
        np.vstack([np.zeros((1000, 6)), CLEAN + 0.6]),
    ],
)
def test_loud_quiet_and_periodic_signals_are_not_called_clipped(tmp_path, caplog, samples):
    assert not warnings_for(tmp_path, caplog, samples)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e300])
def test_samples_that_are_no_number_are_said_once(tmp_path, caplog, value):
    samples = CLEAN.copy()
    samples[8000:9000, 3] = samples[60_000] = value
    (message,) = warnings_for(tmp_path, caplog, samples)
    assert "NaN or infinite samples on channel 3, first at 0.50 s" in message


def write_hdf5(file, samples):
    with h5py.File(file, "w") as hdf5:
        hdf5["time_data"] = samples


WRITERS = {
    "wav": lambda file, x: soundfile.write(file, x, RATE, "PCM_24", format="WAVEX"),
    "rf64": lambda file, x: soundfile.write(file, x, RATE, format="RF64"),
    "w64": lambda file, x: soundfile.write(file, x, RATE, format="W64"),
    "flac": lambda file, x: soundfile.write(file, x, RATE, format="FLAC"),
    "npy": lambda file, x: np.save(file, np.ascontiguousarray(x.T)),
    "raw": lambda file, x: file.write(x.tobytes()),
    "h5": write_hdf5,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_long_file_is_not_loaded_whole(tmp_path, suffix):
    samples = np.tile(pcm16(), (40, 1))
    with (tmp_path / f"x.{suffix}").open("w+b") as file:
        WRITERS[suffix](file, samples)
    tracemalloc.start()
    try:
        source = open_file(file.name, SourceOptions(rate_hz=RATE, dtype="int16", channels=4))
        assert sum(len(block.samples) for block in source.blocks()) == len(samples)
        assert tracemalloc.get_traced_memory()[1] < samples.nbytes / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", ["wav", "rf64", "w64", "flac", "npy", "mat"])
@settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    changes=st.dictionaries(st.integers(0, 139), st.integers(0, 255), max_size=3),
    keep=st.integers(1, 3000),
)
def test_a_damaged_file_gives_samples_or_one_line(tmp_path, suffix, changes, keep):
    file = io.BytesIO()
    WRITERS.get(suffix, lambda file, x: savemat(file, {"x": x}))(file, pcm16(100))
    data = bytearray(file.getvalue())
    for place, value in changes.items():
        data[place] = value
    (tmp_path / f"x.{suffix}").write_bytes(data[:keep])
    try:
        info, samples = read(tmp_path / f"x.{suffix}", rate_hz=RATE)
    except DoatrackError as error:
        lines = str(error).splitlines()
    else:
        lines = [str(info)]
        assert 0 < samples.size <= len(data)
    assert len(lines) == 1


@pytest.mark.parametrize(("gain", "said"), [(1, 0), (12, 1)])
def test_clipping_in_8_bit_iq_is_said_only_if_there_is_some(tmp_path, caplog, gain, said):
    values = np.random.default_rng(0).normal(0, 5, (60_000, 8))
    values[50_000:, 4:6] *= gain
    np.clip(values + 128, 0, 255).astype(np.uint8).tofile(tmp_path / "x.cu8")
    read(tmp_path / "x.cu8", rate_hz=RATE, carrier_hz=1e8, channels=4)
    assert ["clipped on channel 2," in message for message in caplog.messages] == [True] * said
