import os
import struct

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from doatrack import InputError, SourceOptions
from doatrack.sources.files import open_file
from support.recordings import RATE, pcm16, read, sox_from

PCM = pcm16()
CLEAN = PCM / 32768
LIST_CHUNK = b"LIST" + struct.pack("<I", 13) + b"INFOISFT\1\0\0\0x\0"


def wav_bytes(tmp_path, samples=PCM, rate=RATE):
    wavfile.write(tmp_path / "plain.wav", rate, samples)
    return (tmp_path / "plain.wav").read_bytes()


def with_length(data, length):
    return data[:40] + struct.pack("<I", length) + data[44:]


def read_bytes(tmp_path, data, **options):
    (tmp_path / "x.wav").write_bytes(data)
    return read(tmp_path / "x.wav", **options)


@pytest.mark.parametrize(
    ("kind", "subtype"),
    [
        (kind, subtype)
        for kind in ("WAV", "WAVEX", "RF64", "W64", "FLAC", "AIFF", "CAF")
        for subtype in ("PCM_U8", "PCM_S8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
        if soundfile.check_format(kind, subtype)
    ],
)
def test_files_from_libsndfile_give_their_samples(tmp_path, caplog, kind, subtype):
    soundfile.write(tmp_path / "no-suffix", CLEAN, RATE, subtype, format=kind)
    info, samples = read(tmp_path / "no-suffix")
    assert (info.rate_hz, info.channels, info.length, info.iq) == (RATE, 4, len(PCM), False)
    np.testing.assert_allclose(samples, CLEAN, atol=1 / 128 if "8" in subtype else 1 / 32768)
    assert not caplog.messages


@pytest.mark.parametrize(
    "form",
    [
        "-b 16 x.wav",
        "-b 24 x.wav",
        "-b 32 x.wav",
        "-e float x.wav",
        "-B -t wavpcm -b 24 x.wav",
        "x.w64",
        "-b 24 x.flac",
        "x.aiff",
        "x.caf",
    ],
)
def test_files_from_sox_give_exactly_their_samples(tmp_path, caplog, form):
    *flags, name = form.split()
    sox_from(PCM, *flags, tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name)[1], CLEAN)
    assert not caplog.messages


@pytest.mark.parametrize("kind", ["wav", "w64", "aiff", "flac"])
def test_what_sox_wrote_to_a_pipe_is_read_to_its_real_end(tmp_path, caplog, kind):
    np.testing.assert_array_equal(read_bytes(tmp_path, sox_from(PCM, "-t", kind, "-"))[1], CLEAN)
    # FLAC has a proper way to say that its length is not known.
    assert ("length in its header" in caplog.text) == (kind != "flac")


def test_a_caf_that_was_never_finished_says_so(tmp_path):
    with pytest.raises(InputError, match="never finished"):
        read_bytes(tmp_path, sox_from(PCM, "-t", "caf", "-"))


@pytest.mark.parametrize("length", [0, 8000, 8001, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_a_wrong_length_in_a_wav_header_is_ignored_with_a_warning(tmp_path, caplog, length):
    info, samples = read_bytes(tmp_path, with_length(wav_bytes(tmp_path), length) + b"\1\2\3")
    np.testing.assert_array_equal(samples, CLEAN)
    assert info.length == len(PCM)
    assert len(caplog.messages) == 1
    assert "real end" in caplog.text


def test_a_wav_whose_length_wrapped_at_4_gb_has_its_real_length(tmp_path):
    path = tmp_path / "long.wav"
    path.write_bytes(wav_bytes(tmp_path))
    os.truncate(path, path.stat().st_size + (1 << 32))
    assert open_file(str(path), SourceOptions()).info.length == len(PCM) + (1 << 32) // 8


@pytest.mark.parametrize("tail", [LIST_CHUNK, 2 * LIST_CHUNK, b"TAG" + bytes(125)])
def test_chunks_and_tags_around_the_samples_are_not_samples(tmp_path, caplog, tail):
    data = wav_bytes(tmp_path)
    _, samples = read_bytes(tmp_path, data[:36] + LIST_CHUNK + data[36:] + tail)
    np.testing.assert_array_equal(samples, CLEAN)
    assert not caplog.messages


def test_a_wav_that_begins_anew_goes_on_unless_its_format_changes(tmp_path):
    first, second = wav_bytes(tmp_path, PCM[:1001]), wav_bytes(tmp_path, PCM[1001:])
    np.testing.assert_array_equal(read_bytes(tmp_path, first + second)[1], CLEAN)
    with pytest.raises(InputError, match="different formats"):
        read_bytes(tmp_path, first + wav_bytes(tmp_path, rate=8000))


def test_a_compressed_wav_is_decoded(tmp_path):
    soundfile.write(tmp_path / "x.wav", CLEAN, RATE, "ULAW")
    np.testing.assert_allclose(read(tmp_path / "x.wav")[1], CLEAN, atol=0.02)


def test_lossy_coding_is_said(tmp_path, caplog):
    soundfile.write(tmp_path / "x.ogg", CLEAN[:4000], RATE)
    read(tmp_path / "x.ogg")
    assert "coded with loss" in caplog.text


def test_a_flac_cut_short_is_read_as_far_as_it_goes(tmp_path, caplog):
    soundfile.write(tmp_path / "x.flac", PCM, RATE)
    data = (tmp_path / "x.flac").read_bytes()
    _, samples = read_bytes(tmp_path, data[: len(data) // 2])
    assert len(PCM) / 2 - 4096 <= len(samples) <= len(PCM) / 2
    np.testing.assert_array_equal(samples, CLEAN[: len(samples)])
    assert "cut short" in caplog.text


@pytest.mark.parametrize("damaged_bytes", [1, 3000, 60_000])
@pytest.mark.parametrize("rows", [70_000, 200_000])
def test_damage_inside_a_flac_becomes_a_gap(tmp_path, caplog, rows, damaged_bytes):
    pcm = pcm16(rows)
    soundfile.write(tmp_path / "x.flac", pcm, RATE)
    data = np.fromfile(tmp_path / "x.flac", np.uint8)
    data[100_000 : 100_000 + damaged_bytes] ^= 0x55
    _, samples = read_bytes(tmp_path, data.tobytes())
    kept = ~np.isnan(samples[:, 0])
    assert 0 < (~kept).sum() <= 5 * 4096
    np.testing.assert_array_equal(samples[kept], pcm[kept] / 32768)
    assert "is damaged from" in caplog.text


@pytest.mark.parametrize(
    ("keep", "cause"), [(0, "is empty"), (44, "is empty"), (47, "is empty"), (30, "cut short")]
)
def test_a_file_without_samples_says_so(tmp_path, keep, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path, wav_bytes(tmp_path)[:keep])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rate_hz": 48000}, "says 16000 Hz, but --rate says 48000"),
        ({"channels": 6}, "has 4 channels, but --input-channels says 6"),
        ({"carrier_hz": 1e8, "min_channels": 4}, "--carrier is for IQ"),
    ],
)
def test_options_that_contradict_the_header_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path, wav_bytes(tmp_path), **options)


def test_with_a_carrier_pairs_of_channels_are_i_and_q(tmp_path):
    info, samples = read_bytes(tmp_path, wav_bytes(tmp_path), carrier_hz=1e8, min_channels=2)
    assert (info.iq, info.channels, info.carrier_hz) == (True, 2, 1e8)
    np.testing.assert_array_equal(samples, CLEAN[:, ::2] + 1j * CLEAN[:, 1::2])
