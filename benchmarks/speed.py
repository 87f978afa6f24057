"""CPU per second of sound for doatrack and its peers, side by side.

    python -m benchmarks.speed [--odas ODASLIVE --odas-config CFG] [--against DOATRACK]

Each program is run as a process, from a file to a file, on a short and a long input. The
difference in CPU time, over all threads, leaves start-up out. The programs take turns of 40 ms,
so that they meet the same load, and each figure or ratio is the median of the rounds.
"""

import argparse
import functools
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import signal

import doatrack
from benchmarks.peers import norm_music_cpu_s, odas_command, usages
from tests.support import rooms

SECONDS = 10
REPEATS = {"doatrack": 21, "odas": 5}
"""The long input is the short one so many times, to outweigh the scatter of start-up."""
OURS = [sys.executable, "-m", "doatrack"]


class Case(NamedTuple):
    name: str
    samples: np.ndarray
    positions: np.ndarray
    rate: int = 16000
    audio: bool = False


def crossing(positions):
    rng = np.random.default_rng(0)
    talkers = [
        rooms.Emitter(rooms.voice(rng, SECONDS), 60 - 5 * rate, 10, rate) for rate in (14, -10)
    ]
    return rooms.record(rng, positions, talkers, rt60_s=0.3).samples


def cases(args):
    eight = rooms.circle(8, 0.1)
    talk = crossing(eight)
    yield Case("8 channels, two talkers", talk, eight)
    yield Case("8 channels, silence", np.random.default_rng(0).normal(0, 1e-3, talk.shape), eight)
    yield Case("8 channels, two talkers, --audio", talk, eight, audio=True)
    yield Case("8 channels, two talkers, 48 kHz", signal.resample_poly(talk, 3, 1), eight, 48000)
    for name, positions in ("4", rooms.circle(4, 0.032)), ("16", rooms.square(4, 0.042)):
        yield Case(f"{name} channels, two talkers", crossing(positions), positions)
    uneven = eight + np.random.default_rng(0).normal(0, 0.01, eight.shape) * [1, 1, 0]
    yield Case("8 channels, none opposite another", crossing(uneven), uneven)
    if args.clip:
        samples, rate = soundfile.read(args.clip)
        yield Case(args.clip.name, samples, doatrack.load_array(args.array).positions, rate)


def doatrack_command(program, audio, samples, rate, positions, folder):
    soundfile.write(folder / "in.wav", samples, rate, "PCM_16")
    np.savetxt(folder / "array.csv", positions, "%.6f", ",", header="x,y,z", comments="")
    files = folder / "in.wav", "--array", folder / "array.csv", "--out", folder / "out.jsonl"
    return [*program, "run", *files, *["--audio", folder / "out.wav"] * audio, "--overwrite"]


def commands(args, case, folder):
    """Ours on the short and the long input, then ODAS's two, then the other doatrack's one."""
    ours = functools.partial(doatrack_command, OURS, case.audio)
    wanted = {"short": (ours, 1), "long": (ours, REPEATS["doatrack"])}
    if args.odas and case.rate == 16000:
        odas = functools.partial(odas_command, args.odas, args.odas_config)
        wanted |= {"odas short": (odas, 1), "odas long": (odas, REPEATS["odas"])}
    if args.against and not case.audio:
        wanted["other"] = functools.partial(doatrack_command, [args.against], False), 1
    made = {}
    for name, (command_for, repeats) in wanted.items():
        samples = np.tile(case.samples.astype(np.float32), (repeats, 1))
        own = Path(tempfile.mkdtemp(dir=folder))
        made[case.name, name] = command_for(samples, case.rate, case.positions, own)
    return made


def side_by_side(args, cases):
    """For each: our ms of CPU per second and peak MB, then ODAS's ms and the other's MB."""
    with tempfile.TemporaryDirectory() as folder:
        made = {key: to for case in cases for key, to in commands(args, case, folder).items()}
        used = defaultdict(lambda: [np.nan] * 2, zip(made, usages([*made.values()]), strict=True))

    def cost(case, prefix, repeats):
        seconds = (repeats - 1) * len(case.samples) / case.rate
        short_s, long_s = (used[case.name, prefix + length][0] for length in ("short", "long"))
        return 1e3 * (long_s - short_s) / seconds

    return [
        (
            cost(case, "", REPEATS["doatrack"]),
            used[case.name, "long"][1],
            cost(case, "odas ", REPEATS["odas"]),
            used[case.name, "other"][1],
        )
        for case in cases
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--odas", type=Path, help="an odaslive binary")
    parser.add_argument("--odas-config", type=Path, help="ODAS's settings; its I/O is replaced")
    parser.add_argument("--against", help="another installation's doatrack, for its memory")
    parser.add_argument("--clip", type=Path, help="a recording to add")
    parser.add_argument("--array", help="the clip's array")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    if bool(args.odas) != bool(args.odas_config) or bool(args.clip) != bool(args.array):
        parser.error("--odas needs --odas-config, and --clip needs --array")

    subprocess.run([*OURS, "compile"], check=True, capture_output=True)
    made = list(cases(args))
    groups = [made[:2], *([case] for case in made[2:])]  # silence is compared with the talkers
    rounds = [
        [r for group in groups for r in side_by_side(args, group)] for _ in range(args.rounds)
    ]
    ours, memory, odas, other = np.transpose(rounds)
    print("| Input | ms/s | ODAS | Ratio (range) | Over the first | NormMUSIC | MB | Ratio |")
    print("|---|---|---|---|---|---|---|---|")
    for n, case in enumerate(made):
        music, ratios = np.nan, ours[n] / odas[n]
        if case.rate == 16000 and not case.audio:
            music = norm_music_cpu_s(case.samples, case.rate, case.positions)
        print(
            f"| {case.name} | {np.median(ours[n]):.1f} | {np.median(odas[n]):.0f} "
            f"| {np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f}) "
            f"| {np.median(ours[n] / ours[0]):.2f} "
            f"| {1e3 * music * case.rate / len(case.samples):.0f} "
            f"| {np.median(memory[n]):.0f} | {np.median(memory[n] / other[n]):.2f} |"
        )


if __name__ == "__main__":
    main()
