import os
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from doatrack import InputError
from doatrack.cli import main
from doatrack.offline.archive.results import Results
from doatrack.offline.archive.search import find_recordings
from support.archive import (
    AZIMUTHS_DEG,
    batch,
    batch_command,
    files_in,
    results_of,
    table,
    write_archive,
)
from support.live import DEADLINE_S, until
from support.recordings import SQUARE_SPEC

SAMPLES = Path(__file__).parents[1] / "samples"
EXPECTED = [(name, pytest.approx(azimuth, abs=3)) for name, azimuth in AZIMUTHS_DEG.items()]
FIRST, SECOND, _ = AZIMUTHS_DEG
ARCHIVE, TRACKS = Path("archive"), Path("tracks")


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    write_archive(folder / ARCHIVE)
    (folder / ARCHIVE / "bad.wav").write_bytes(b"RIFF\0\0\0\0WAVEfmt ")
    (folder / ARCHIVE / "notes.txt").write_text("not a recording")
    with (folder / ARCHIVE / FIRST).open("r+b") as file:
        file.seek(40)
        file.write(bytes(4))
    return folder, batch(ARCHIVE, cwd=folder)


@pytest.fixture
def done(first_run, tmp_path, monkeypatch):
    """A finished batch, copied to another place as archives are."""
    shutil.copytree(first_run[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    (ARCHIVE / "bad.wav").unlink()


def test_one_bad_file_does_not_stop_the_rest(first_run):
    folder, run = first_run
    assert run.returncode == 1
    assert "error: bad.wav has a WAV header that is cut short" in run.stderr
    assert f"warning: {FIRST} holds 32000 samples" in run.stderr
    assert "3 tracked, 0 already done, 1 failed" in run.stderr
    assert files_in(folder / TRACKS) == results_of(AZIMUTHS_DEG)


def test_it_ends_with_one_table_of_every_place(first_run):
    folder, run = first_run
    assert table(folder / TRACKS) == EXPECTED
    header, *rows = run.stdout.splitlines()
    assert header.split()[:2] == ["file", "place"]
    for row, (name, azimuth_deg) in zip(rows, table(folder / TRACKS), strict=True):
        assert name in row
        assert f"{azimuth_deg:.1f}°" in row


def test_frames_are_those_of_a_single_run(done):
    assert main(["run", str(ARCHIVE / SECOND), "--array", SQUARE_SPEC, "--out", "x.jsonl"]) == 0
    assert Path("x.jsonl").read_bytes() == (TRACKS / f"{SECOND}.jsonl").read_bytes()


def test_a_second_run_skips_what_is_done_and_still_lists_it(done, first_run):
    before = (TRACKS / f"{FIRST}.jsonl").stat().st_ino
    run = batch("archive/**/*.wav")
    assert (run.returncode, run.stdout) == (0, first_run[1].stdout)
    assert "0 tracked, 3 already done, 0 failed" in run.stderr
    assert (TRACKS / f"{FIRST}.jsonl").stat().st_ino == before


def test_changed_recordings_settings_and_results_are_tracked_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_archive(ARCHIVE)
    batch(ARCHIVE, "--jobs", 1)
    write_archive(ARCHIVE, {FIRST: 120})
    os.truncate(TRACKS / f"{SECOND}.jsonl", 100)
    assert "2 tracked, 1 already done" in batch(ARCHIVE, "--jobs", 1).stderr
    assert table(TRACKS) == [(FIRST, pytest.approx(120, abs=3)), *EXPECTED[1:]]
    assert "3 tracked, 0 already done" in batch(ARCHIVE, "--jobs", 1, "--window", 0.4).stderr


def test_files_that_came_from_elsewhere_are_kept_unless_overwritten(done):
    write_archive(ARCHIVE, {FIRST: 120})  # another recording, in another place, of the same name
    (TRACKS / f"{SECOND}.done.json").unlink()
    run = batch(ARCHIVE)
    assert run.stderr.count("was not made from this recording") == 2
    assert run.returncode == 1
    (TRACKS / "tracks.csv").write_text("mine")
    assert batch(ARCHIVE).returncode == 2
    assert (TRACKS / "tracks.csv").read_text() == "mine"
    assert "3 tracked" in batch(ARCHIVE, "--overwrite", "--jobs", 1).stderr


@contextmanager
def batch_with_an_endless_file(folder):
    write_archive(folder / ARCHIVE, {"a.wav": 40, "endless.wav": 40, "z.wav": 200})
    os.truncate(folder / ARCHIVE / "endless.wav", 1 << 37)  # sparse: 12 days of silence
    command = batch_command(ARCHIVE, "--jobs", 1)
    with subprocess.Popen(
        command, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            (folder / ARCHIVE / "endless.wav").unlink()


def endless_worker(process):
    for child in psutil.Process(process.pid).children():
        with suppress(psutil.Error, OSError):
            paths = [Path(file.path) for file in child.open_files()]
            writing = any(
                path.parent.name == ".unfinished" and path.stat().st_size for path in paths
            )
            if writing and "endless.wav" in (path.name for path in paths):
                return child
    return None


def test_a_file_that_kills_its_process_fails_alone_and_leaves_nothing(tmp_path):
    with batch_with_an_endless_file(tmp_path) as process:
        for _ in range(2):
            worker = until(lambda: endless_worker(process))
            worker.kill()
            worker.wait(DEADLINE_S)
        _, errors = process.communicate(timeout=DEADLINE_S)
    assert process.returncode == 1
    assert "endless.wav: its process died twice" in errors
    assert files_in(tmp_path / TRACKS) == results_of(["a.wav", "z.wav"])


def test_ctrl_c_keeps_what_is_whole_and_nothing_else(tmp_path):
    with batch_with_an_endless_file(tmp_path) as process:
        worker = until(lambda: endless_worker(process))
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=DEADLINE_S)
        assert not worker.is_running()
    assert process.returncode == 0
    assert "Traceback" not in errors
    assert files_in(tmp_path / TRACKS) == {"a.wav.jsonl", "a.wav.done.json"}


def test_workers_do_not_outlive_a_batch_that_is_killed(tmp_path):
    with batch_with_an_endless_file(tmp_path) as process:
        until(lambda: endless_worker(process))
        process.kill()
        process.communicate(timeout=DEADLINE_S)  # ends when the last worker has let go of stderr
    assert not (tmp_path / TRACKS / "endless.wav.jsonl").exists()


def test_a_folder_gives_each_recording_once_in_natural_order(tmp_path):
    names = ["a2.FLAC", "a10.wav", "r.sigmf-meta", "s/x.cf32"]
    others = ["._a2.wav", ".trash/a.wav", "r.sigmf-data", "a.csv", "a2.FLAC.jsonl", "x.raw"]
    for name in names + others:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text('{"global": {"core:datatype": "cf32_le"}}')
    assert list(find_recordings([str(tmp_path), f"{tmp_path}/*.wav"], raw_too=False)) == names
    assert list(find_recordings([str(tmp_path)], raw_too=True)) == [*names, "x.raw"]


@pytest.mark.parametrize("spec", ["", "*.wav", "missing"])
def test_no_recordings_is_wrong_input(tmp_path, spec):
    with pytest.raises(InputError, match=r"no recordings|no file or folder"):
        find_recordings([str(tmp_path / spec)], raw_too=False)


def test_a_stored_receipt_is_read_and_a_newer_one_refused(tmp_path):
    (track,) = Results(SAMPLES).receipt("take.wav").tracks
    assert (track.id, track.azimuth_deg) == (1, pytest.approx(40, abs=3))
    (tmp_path / "take.wav.done.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="version 2"):
        Results(tmp_path).receipt("take.wav")


def test_names_stay_text_in_the_table(tmp_path):
    receipt = Results(SAMPLES).receipt("take.wav")
    Results(tmp_path).write_table(dict.fromkeys(["=1+1.wav", 'a,"b"\n.wav', "\udce9.wav"], receipt))
    assert [name for name, _ in table(tmp_path)] == ["./=1+1.wav", 'a,"b"\n.wav', "?.wav"]


def test_a_pose_is_not_offered_and_is_refused_with_the_reason(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["batch", "--help"])
    assert "--pose" not in capsys.readouterr().out
    assert main(["batch", str(tmp_path), "--pose", "x.csv"]) == 2
    assert "--pose is of one recording" in capsys.readouterr().err
