"""A small archive of recordings, and `doatrack batch` as a process."""

import csv
import subprocess
import sys

from scipy.io import wavfile

from support.live import DEADLINE_S
from support.recordings import RATE, SQUARE_SPEC, plane_wave

AZIMUTHS_DEG = {"day 2/take2.wav": 200, "day 2/take10.wav": 310, "day 10/take2.wav": 40}


def write_archive(folder, azimuths_deg=AZIMUTHS_DEG):
    for name, azimuth_deg in azimuths_deg.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        wavfile.write(folder / name, RATE, plane_wave(azimuth_deg))


def batch_command(*arguments):
    return [sys.executable, "-m", "doatrack", "batch", "--array", SQUARE_SPEC, *map(str, arguments)]


def batch(*arguments, **options):
    command = batch_command(*arguments)
    return subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_S, **options)


def table(folder):
    """Each row's file and azimuth."""
    with (folder / "tracks.csv").open(newline="", encoding="utf-8") as file:
        return [(row["file"], float(row["azimuth_deg"])) for row in csv.DictReader(file)]


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def results_of(names):
    return {"tracks.csv", *(name + end for name in names for end in (".jsonl", ".done.json"))}
