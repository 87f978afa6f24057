"""CPU per second of sound for doatrack and its peers, side by side.

    python -m benchmarks.speed [--odas ODASLIVE --odas-config CFG] [--clip FILE --array ARRAY]

Each program is run as a process, from a file to a file, on a short and a long input. The
difference in CPU time, over all threads, leaves start-up out. The programs take turns,
so that they meet the same load, and each figure is the median of three rounds.
"""

import argparse
import functools
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

import doatrack
from benchmarks.peers import norm_music_cpu_s, odas_command, usage
from tests.support import rooms

SECONDS = 10
REPEATS = {"doatrack": 21, "odas": 5}
"""The long input is the short one so many times, to outweigh the scatter of start-up."""


def crossing(positions, rt60_s=0.3):
    rng = np.random.default_rng(0)
    talkers = [
        rooms.Emitter(rooms.voice(rng, SECONDS), 60 - 5 * rate, 10, rate) for rate in (14, -10)
    ]
    return rooms.record(rng, positions, talkers, rt60_s=rt60_s).samples


def cases(args):
    eight = rooms.circle(8, 0.1)
    talk = crossing(eight)
    yield "8 channels, two talkers", talk, 16000, eight
    yield "the same at 48 kHz", signal.resample_poly(talk, 3, 1), 48000, eight
    yield (
        "8 channels, sensor noise",
        np.random.default_rng(0).normal(0, 1e-3, talk.shape),
        16000,
        eight,
    )
    for name, positions in ("4", rooms.circle(4, 0.032)), ("16", rooms.square(4, 0.042)):
        yield f"{name} channels, two talkers", crossing(positions), 16000, positions
    many = rooms.square(8, 0.04)
    yield "64 channels, two talkers", crossing(many, 0), 16000, many
    if args.clip:
        yield args.clip.name, *soundfile.read(args.clip), doatrack.load_array(args.array).positions


def doatrack_command(samples, rate, positions, folder):
    soundfile.write(folder / "in.wav", samples, rate, "PCM_16")
    np.savetxt(folder / "array.csv", positions, "%.6f", ",", header="x,y,z", comments="")
    files = folder / "in.wav", "--array", folder / "array.csv", "--out", folder / "out.jsonl"
    return [sys.executable, "-m", "doatrack", "run", *files, "--overwrite"]


def cost(command_for, repeats, samples, rate, *rest):
    """Milliseconds of CPU per second, and peak memory in MB for the short and the long input."""
    (short_s, short_mb), (long_s, long_mb) = (
        usage(command_for(np.tile(samples, (n, 1)), rate, *rest)) for n in (1, repeats)
    )
    return 1e3 * (long_s - short_s) / ((repeats - 1) * len(samples) / rate), short_mb, long_mb


def one_round(odas, samples, rate, positions, folder):
    """doatrack's cost and its two peaks, then ODAS's and NormMUSIC's costs, or NaN."""
    given = samples.astype(np.float32), rate, positions, folder
    ours, odas_ms, music_ms = cost(doatrack_command, REPEATS["doatrack"], *given), np.nan, np.nan
    if rate == 16000 and len(positions) <= 16:
        music_ms = 1e3 * norm_music_cpu_s(*given[:3]) * rate / len(samples)
        try:
            odas_ms = cost(odas, REPEATS["odas"], *given)[0] if odas else np.nan
        except ChildProcessError as error:
            print(error, file=sys.stderr)
    return *ours, odas_ms, music_ms


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--odas", type=Path, help="an odaslive binary")
    parser.add_argument("--odas-config", type=Path, help="ODAS's settings; its I/O is replaced")
    parser.add_argument("--clip", type=Path, help="a recording to add")
    parser.add_argument("--array", help="the clip's array")
    args = parser.parse_args()
    if bool(args.odas) != bool(args.odas_config) or bool(args.clip) != bool(args.array):
        parser.error("--odas needs --odas-config, and --clip needs --array")

    odas = args.odas and functools.partial(odas_command, args.odas, args.odas_config)
    print("| Input | doatrack, ms/s | ODAS | Ratio | NormMUSIC | Ratio | Peak MB, short and long |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, *case in cases(args):
            rounds = [one_round(odas, *case, Path(folder)) for _ in range(3)]
            ours, short_mb, long_mb, *peers = np.median(rounds, axis=0)
            cells = [f"{peer:.0f} | {ours / peer:.3f}" if peer > 0 else "– | –" for peer in peers]
            print(f"| {name} | {ours:.1f} | {' | '.join(cells)} | {short_mb:.0f}, {long_mb:.0f} |")


if __name__ == "__main__":
    main()
