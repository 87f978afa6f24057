import json
import shutil
import struct
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from doatrack import Array, Block, InputError, SourceOptions, StreamInfo
from doatrack.sinks.recorder import open_recorder, wav
from doatrack.sources.files import open_file

SAMPLES = Path(__file__).parents[1] / "samples"
ARRAY = Array([[0.05, 0], [-0.05, 0]], channels=(2, 0))
SOUND = StreamInfo(rate_hz=100.5, channels=3, start_unix_s=1.7e9, array=ARRAY)
IQ = StreamInfo(
    rate_hz=1e3,
    channels=2,
    iq=True,
    carrier_hz=433e6,
    start_unix_s=1.7e9,
    array=Array(ARRAY.positions),
)


def counting(start, count, info):
    """Each value says its own index and channel."""
    values = np.arange(start, start + count)[:, None] % 1000 / 2048 + np.arange(info.channels) / 8
    return Block((values * (1j if info.iq else 1)).astype("c8" if info.iq else "f4"), start)


def record(path, blocks, info):
    with closing(open_recorder(str(path), lambda: info, overwrite=False)) as recorder:
        for block in blocks:
            recorder.write(block)


def rows(blocks):
    """The samples that were not lost, by their index."""
    return {
        block.start + place: row.tolist()
        for block in blocks
        for place, row in enumerate(block.samples)
        if np.isfinite(row).all()
    }


def replay(path):
    with closing(open_file(str(path), SourceOptions())) as source:
        return source.info, rows(source.blocks())


@pytest.mark.parametrize(
    ("name", "info"), [("a.wav", SOUND), ("a.sigmf-meta", SOUND), ("a.sigmf-meta", IQ)]
)
@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 0, 1, 900, 4096, 4097, 10**6, 10**11]), st.integers(1, 30)),
        min_size=1,
        max_size=6,
    )
)
def test_every_sample_comes_back_at_its_index_whatever_the_gaps(name, info, steps):
    blocks, position = [], 0
    for gap, count in steps:
        blocks.append(counting(position + gap, count, info))
        position += gap + count
    with tempfile.TemporaryDirectory() as folder:
        record(Path(folder, name), blocks, info)
        found, samples = replay(Path(folder, name))
        assert sum(path.stat().st_size for path in Path(folder).iterdir()) < 500_000
    assert samples == rows(blocks)
    assert (found.rate_hz, found.carrier_hz, found.length) == (
        info.rate_hz,
        info.carrier_hz,
        position,
    )
    assert found.start_unix_s == info.start_unix_s


def test_a_nan_in_the_input_is_not_taken_for_a_gap(tmp_path):
    block = counting(0, 5, SOUND)
    block.samples.view(np.uint32)[2] = 0x7FC00123
    record(tmp_path / "a.wav", [block], SOUND)
    assert list(replay(tmp_path / "a.wav")[1]) == [0, 1, 3, 4]


def test_libsndfile_reads_a_wav_that_is_still_being_written(tmp_path):
    with closing(open_recorder(str(tmp_path / "a.wav"), lambda: SOUND, False)) as recorder:
        recorder.write(counting(0, 10, SOUND))
        recorder.write(counting(15, 5, SOUND))
        samples, _ = soundfile.read(tmp_path / "a.wav", dtype="float32")
    assert rows([Block(samples, 0)]) == rows([counting(0, 10, SOUND), counting(15, 5, SOUND)])


def test_a_wav_too_large_for_riff_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(wav, "RIFF_LIMIT", 2000)
    blocks = [counting(start, 100, SOUND) for start in (0, 100, 200)]
    record(tmp_path / "a.wav", blocks, SOUND)
    found = soundfile.info(tmp_path / "a.wav")
    assert (found.format, found.frames) == ("RF64", 300)
    assert replay(tmp_path / "a.wav")[1] == rows(blocks)


def test_the_sigmf_package_accepts_a_recording_that_is_still_being_written(tmp_path):
    path, blocks = tmp_path / "a.sigmf-meta", [counting(0, 10, IQ), counting(1500, 5, IQ)]
    with closing(open_recorder(str(path), lambda: IQ, False)) as recorder:
        for block in blocks:
            recorder.write(block)
        sigmf.validate.validate(json.loads(path.read_text()))
        theirs = sigmf.fromfile(path)
    np.testing.assert_array_equal(theirs.read_samples(), np.vstack([b.samples for b in blocks]))
    second = theirs.get_captures()[1]
    assert (second["core:sample_start"], second["core:global_index"]) == (10, 1500)
    assert second["core:datetime"] == "2023-11-14T22:13:21.500000Z"


def test_a_stored_recording_of_version_1_is_read():
    info, samples = replay(SAMPLES / "recording-v1.wav")
    assert (info.rate_hz, info.start_unix_s, info.array.channels) == (100.5, 1.7e9, (2, 0))
    assert info.array.positions.tolist() == [[0.05, 0, 0], [-0.05, 0, 0]]
    assert list(samples) == [0, 1, 5, 6, 8210, 8211]
    assert samples[8210] == [210 / 2048, 210 / 2048 + 1 / 8, 210 / 2048 + 1 / 4]


def test_a_stored_sigmf_recording_is_read():
    info, samples = replay(SAMPLES / "recording-v1.sigmf-meta")
    assert (info.rate_hz, info.carrier_hz, info.start_unix_s) == (1e3, 433e6, 1.7e9)
    assert info.array.positions.tolist() == [[0.05, 0, 0], [-0.05, 0, 0]]
    assert list(samples) == [0, 1, 5, 6]
    assert samples[5] == [5j / 2048, 5j / 2048 + 1j / 8]


@pytest.mark.parametrize(
    ("offset", "new", "said"), [(82, struct.pack("<I", 2), "version 2"), (94, b"?", "damaged")]
)
def test_a_newer_or_damaged_recording_is_refused(tmp_path, offset, new, said):
    with Path(shutil.copy(SAMPLES / "recording-v1.wav", tmp_path)).open("r+b") as file:
        file.seek(offset)
        file.write(new)
    with pytest.raises(InputError, match=said):
        replay(file.name)


@pytest.mark.parametrize(("name", "info"), [("a.flac", SOUND), ("a.wav", IQ)])
def test_a_format_that_cannot_hold_the_samples_is_refused(tmp_path, name, info):
    with pytest.raises(InputError, match="sigmf-meta"):
        record(tmp_path / name, [], info)
    assert not list(tmp_path.iterdir())
