"""CPU per second of sound for doatrack and its peers, side by side.

    python -m benchmarks.speed [--odas ODASLIVE --odas-config CFG] [--against DOATRACK]

Each program is run as a process, from a file to a file, on a short and a long input. The
difference in CPU time, over all threads, leaves start-up out. The programs take turns,
so that they meet the same load, and each figure or ratio is the median of the rounds.
"""

import argparse
import functools
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import signal

import doatrack
from benchmarks.peers import norm_music_cpu_s, odas_command, usage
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


def cost(command_for, repeats, case, folder):
    """Milliseconds of CPU per second, and the long run's peak memory in MB."""
    samples = case.samples.astype(np.float32)
    (short_s, _), (long_s, peak_mb) = (
        usage(command_for(np.tile(samples, (n, 1)), case.rate, case.positions, folder))
        for n in (1, repeats)
    )
    return 1e3 * (long_s - short_s) / ((repeats - 1) * len(samples) / case.rate), peak_mb


def one_round(args, case, folder):
    """Our cost and memory, then ODAS's cost and the other doatrack's memory, or NaN."""
    ours = functools.partial(doatrack_command, OURS, case.audio)
    odas_ms = other_mb = np.nan
    own = cost(ours, REPEATS["doatrack"], case, folder)
    if args.odas and case.rate == 16000:
        odas = functools.partial(odas_command, args.odas, args.odas_config)
        try:
            odas_ms = cost(odas, REPEATS["odas"], case, folder)[0]
        except ChildProcessError as error:
            print(error, file=sys.stderr)
    if args.against and not case.audio:
        given = case.samples, case.rate, case.positions, folder
        other_mb = usage(doatrack_command([args.against], False, *given))[1]
    return *own, odas_ms, other_mb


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
    with tempfile.TemporaryDirectory() as folder:
        rounds = [[one_round(args, c, Path(folder)) for c in made] for _ in range(args.rounds)]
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
