"""CPU per second of sound for doatrack and its peers, side by side.

    python -m benchmarks.speed [--odas ODASLIVE --odas-config CFG] [--clip FILE --array ARRAY]

Each program is run as a process, from a file to a file, on a short and a long input. The
difference in CPU time, over all threads, leaves start-up out. The best of three runs counts.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

import doatrack
from benchmarks.peers import norm_music_cpu_s, odas_command, usage
from tests.support import rooms

SECONDS, LONG = 10, 7
"""The long input repeats the short one this many times."""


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


def cost(command_for, samples, rate, *rest):
    """Milliseconds of CPU per second, and peak memory in MB for the short and the long input."""
    runs = []
    for repeats in 1, LONG:
        command = command_for(np.tile(samples, (repeats, 1)), rate, *rest)
        runs.append(np.min([usage(command) for _ in range(3)], axis=0))
    (short_s, short_mb), (long_s, long_mb) = runs
    return 1e3 * (long_s - short_s) / ((LONG - 1) * len(samples) / rate), short_mb, long_mb


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--odas", type=Path, help="an odaslive binary")
    parser.add_argument("--odas-config", type=Path, help="ODAS's settings; its I/O is replaced")
    parser.add_argument("--clip", type=Path, help="a recording to add")
    parser.add_argument("--array", help="the clip's array")
    args = parser.parse_args()
    if bool(args.odas) != bool(args.odas_config) or bool(args.clip) != bool(args.array):
        parser.error("--odas needs --odas-config, and --clip needs --array")

    def odas(*rest):
        return odas_command(args.odas, args.odas_config, *rest)

    print("| Input | doatrack, ms/s | ODAS | Ratio | NormMUSIC | Ratio | Peak MB, short and long |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, samples, rate, positions in cases(args):
            given = samples, rate, positions, Path(folder)
            ours, short_mb, long_mb = cost(doatrack_command, *given)
            peers = [None, None]
            if rate == 16000 and len(positions) <= 16:
                try:
                    peers[0] = cost(odas, *given)[0] if args.odas else None
                except ChildProcessError as error:
                    print(f"{name}: {error}", file=sys.stderr)
                music_s = min(norm_music_cpu_s(*given[:3]) for _ in range(3))
                peers[1] = 1e3 * music_s * rate / len(samples)
            cells = [f"{peer:.0f} | {ours / peer:.3f}" if peer else "– | –" for peer in peers]
            print(f"| {name} | {ours:.1f} | {' | '.join(cells)} | {short_mb:.0f}, {long_mb:.0f} |")


if __name__ == "__main__":
    main()
