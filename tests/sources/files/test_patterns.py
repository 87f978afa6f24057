import numpy as np
import pytest
import soundfile

from doatrack import InputError
from doatrack.sources.files import input_paths
from support.recordings import RATE, pcm16, read

PCM = pcm16(3000, channels=12)


@pytest.fixture
def folder(tmp_path):
    for k in range(12):
        soundfile.write(tmp_path / f"mic{k + 1}.wav", PCM[:, k], RATE)
    return tmp_path


def test_mono_files_are_channels_in_natural_order(folder):
    info, samples = read(folder / "mic*.wav")
    assert (info.channels, info.length) == (12, 3000)
    np.testing.assert_array_equal(samples, PCM / 32768)
    assert input_paths(str(folder / "mic*.wav"))[:2] == [folder / "mic1.wav", folder / "mic2.wav"]


def test_unequal_lengths_are_reported_and_the_shortest_counts(folder, caplog):
    soundfile.write(folder / "mic7.wav", PCM[:2000, 6], RATE)
    np.testing.assert_array_equal(read(folder / "mic*.wav")[1], PCM[:2000] / 32768)
    assert caplog.text.count("unequal lengths") == 1
    assert "mic7.wav has 2000 samples" in caplog.text


def test_files_longer_than_a_block_and_of_different_formats(tmp_path):
    pcm = pcm16(300_000, channels=3)
    np.save(tmp_path / "a.npy", pcm[:, 0])
    pcm[:, 1].tofile(tmp_path / "b.raw")
    np.save(tmp_path / "c.npy", pcm[:, 2:].T)
    np.testing.assert_array_equal(read(tmp_path / "*", rate_hz=RATE, dtype="int16")[1], pcm / 32768)


def test_a_stereo_file_for_each_antenna_is_iq(tmp_path):
    for k in range(6):
        soundfile.write(tmp_path / f"rx{k}.wav", PCM[:, 2 * k : 2 * k + 2], RATE)
    _, samples = read(tmp_path / "rx?.wav", carrier_hz=1e8, min_channels=6)
    np.testing.assert_array_equal(samples * 32768, PCM[:, ::2] + 1j * PCM[:, 1::2])
    with pytest.raises(InputError, match=r"must be mono.*doatrack batch"):
        read(tmp_path / "rx?.wav")


def test_a_file_at_another_rate_is_named(folder):
    soundfile.write(folder / "mic3.wav", PCM[:, 2], 8000)
    with pytest.raises(InputError, match=r"mic3.wav is 1-channel sound at 8000 Hz"):
        read(folder / "mic*.wav")


@pytest.mark.parametrize("name", ["take[1].wav", "a*b.flac", "12:30 ü.flac", "\udce9.flac"])
def test_an_existing_file_is_never_a_pattern(tmp_path, name):
    soundfile.write(tmp_path / "x", PCM[:, :4], RATE, format=name.rpartition(".")[2])
    (tmp_path / "x").rename(tmp_path / name)
    assert read(tmp_path / name)[1].shape == (3000, 4)


@pytest.mark.parametrize(
    ("name", "cause"), [("*.flac", "no file matches"), ("x.wav", "no file"), ("", "is a folder")]
)
def test_a_name_that_is_no_recording_says_so(folder, name, cause):
    with pytest.raises(InputError, match=cause):
        read(folder / name)
