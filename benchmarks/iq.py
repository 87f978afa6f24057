"""CPU time for 5-channel IQ at 2.4 MS/s, from a file to JSON Lines, and for the sliding update.

    python benchmarks/iq.py
    python benchmarks/iq.py --scenes DIR --against COMMAND [--against-scene NAME]

Start-up is left out by reading the CPU time of `doatrack run` as its frames arrive. Needs 600 MB
of disk.

The second form times each NAME.cu8 in DIR, with the array NAME.array.csv and the flags in
NAME.args, in turns with another installation's `doatrack` COMMAND on one of them. Then it compares
a few transmitters with ten times as many.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import json
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from doatrack import Snapshots, load_array, narrowband
from doatrack.tracker.statistics.window import OneBinWindow

RATE_HZ, CARRIER_HZ, ARRAY = 2_400_000, 433e6, "circle:5:0.25"
SKIPPED_S, LONG_S, REPEATS = 0.5, 6, 3
OURS = [sys.executable, "-m", "doatrack"]
TURN, ROUNDS = 2, 9
"""The other command runs after so many scenes. Those over half the top ratio get more rounds."""
CASES = [
    ("noise alone", 0, []),
    ("one source", 1, []),
    ("twelve sources", 12, []),
    ("one source, --sources 1", 1, ["--sources", "1"]),
    ("one source, --estimator music", 1, ["--estimator", "music"]),
    ("one source, 25 kHz band", 1, ["--band=90e3:115e3"]),
    ("one source, 1 MHz band", 1, ["--band=-500e3:500e3"]),
]


def one_second(sources):
    """Tones at 0 dB each, in white noise."""
    samples = np.random.default_rng(0).standard_normal((RATE_HZ, 10), np.float32).view(np.complex64)
    samples /= np.sqrt(2)
    vectors = narrowband.steering_vectors(
        load_array(ARRAY), 299_792_458 / CARRIER_HZ, 40 + 97 * np.arange(sources)
    )
    for k, vector in enumerate(vectors.T):
        frequency_hz = (100e3 + 171e3 * k + 1e6) % 2.1e6 - 1e6
        tone = np.exp(2j * np.pi * frequency_hz / RATE_HZ * np.arange(RATE_HZ))
        samples += np.outer(tone, vector)
    return samples / 8


def cost(command, skipped_s):
    """CPU time for each second of the stream after `skipped_s`, and the last frame."""
    marks = []
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        for line in run.stdout:
            marks.append((sum(run.cpu_times()[:2]), line))
    assert not run.returncode, f"{command} failed"
    frames = [(cpu_s, json.loads(line)) for cpu_s, line in marks]
    (began_s, first), *_, (ended_s, last) = (x for x in frames if x[1]["t"] >= skipped_s)
    return (ended_s - began_s) / (last["t"] - first["t"]), last


def tones_cost(folder, sources, flags):
    path, samples = folder / "radio.cf32", one_second(sources)
    with path.open("wb") as file:
        for _ in range(LONG_S):
            samples.tofile(file)
    command = [*OURS, "run", path, "--array", ARRAY, f"--rate={RATE_HZ}"]
    command += [f"--carrier={CARRIER_HZ}", "--input-channels=5", *flags]
    runs = [cost(command, SKIPPED_S) for _ in range(REPEATS)]
    assert len(runs[0][1]["tracks"]) == sources, runs[0][1]
    return statistics.median(seconds for seconds, _ in runs)


def file_to_json(folder):
    for name, sources, flags in CASES:
        seconds = tones_cost(folder, sources, flags)
        print(f"{name:32} {1e3 * seconds:5.0f} ms per second, {1 / seconds:4.1f} times real time")


def scenes(paths, against, reference):
    def timed(command, path):
        flags = ["--array", path.with_suffix(".array.csv")]
        flags += path.with_suffix(".args").read_text().split()
        with path.open("rb") as file:  # so that neither program pays for the disk
            while file.read(1 << 20):
                pass
        return cost([*command, "run", path, *flags], SKIPPED_S)[0]

    for command in OURS, against:  # which compiles whatever is missing
        timed(command, reference)
    pairs = {path: [] for path in paths}
    for _ in range(ROUNDS):
        for first in range(0, len(paths), TURN):
            theirs = timed(against, reference)
            for path in paths[first : first + TURN]:
                pairs[path].append((timed(OURS, path), theirs))
        costs = {path: statistics.median(a / b for a, b in pairs[path]) for path in paths}
        paths = [path for path in paths if costs[path] > max(costs.values()) / 2]
    print(f"{'scene':20} ms per second   the other on {reference.stem}   ratio   runs")
    for path, runs in pairs.items():
        ours, theirs = (1e3 * statistics.median(each) for each in zip(*runs, strict=True))
        ratio = statistics.median(a / b for a, b in runs)
        print(f"{path.stem:20} {ours:13.0f} {theirs:23.0f} {ratio:7.2f} {len(runs):6}")


def transmitters(folder):
    for few in 1, 2:
        less, more = (1e3 * tones_cost(folder, count, []) for count in (few, 10 * few))
        print(f"{few} and {10 * few} tones: {less:.0f} and {more:.0f} ms per second", end="")
        print(f", {more / less:.1f} times")


def sliding_update():
    samples, interval = one_second(1), RATE_HZ // 20
    for intervals in (2, 10, 20):
        window = OneBinWindow((1, -1), intervals, 1 / RATE_HZ, 5, centred=False)
        parts = [Snapshots(part, 0.0) for part in samples.reshape(-1, interval, 5, 1)]
        window.update(parts[0])
        began = time.process_time()
        for part in parts:
            window.update(part)
        recursive = (time.process_time() - began) / len(parts)
        x, began = samples[: intervals * interval], time.process_time()
        for _ in range(REPEATS):
            z = np.hstack([x[1:-1], x[2:], x[:-2]])
            z.T @ z.conj()
        batch = (time.process_time() - began) / REPEATS
        print(
            f"window of {intervals / 20:3} s: {1e3 * recursive:4.1f} ms per update, "
            f"{1e3 * batch:5.1f} ms recomputed in NumPy, ratio {batch / recursive:.0f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=Path, metavar="DIR")
    parser.add_argument("--against", type=shlex.split, default=OURS, metavar="COMMAND")
    parser.add_argument("--against-scene", default="crowd-12", metavar="NAME")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if args.scenes is None:
            file_to_json(Path(name))
            sliding_update()
            return
        if not (reference := args.scenes / f"{args.against_scene}.cu8").is_file():
            parser.error(f"{reference} does not exist")
        scenes(sorted(args.scenes.glob("*.cu8")), args.against, reference)
        transmitters(Path(name))


if __name__ == "__main__":
    main()
