"""How soon the command answers: `--help`, and a run on 4 s of sound, first and later."""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

OURS = [sys.executable, "-m", "doatrack"]
ARRAY = ["--array", "circle:8:0.1"]


def seconds(command, cache):
    began, env = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run(command, check=True, capture_output=True, env=env)
    return time.perf_counter() - began


def one_round(program, clip):
    with tempfile.TemporaryDirectory() as cache:
        run = [*program, "run", clip, *ARRAY]
        return [seconds(command, cache) for command in ([*program, "--help"], run, run)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", help="another installation's doatrack, to take turns with")
    args = parser.parse_args()
    programs = [OURS, *[[args.against]] * bool(args.against)]
    with tempfile.TemporaryDirectory() as folder:
        clip = f"{folder}/clip.wav"
        simulate = ["simulate", "talker", *ARRAY, "--duration", "4", "--out", clip]
        subprocess.run([*OURS, *simulate], check=True, capture_output=True)
        times = np.array([[one_round(program, clip) for program in programs] for _ in range(3)])
    for n, name in enumerate(["--help", "nothing compiled", "kernels cached"]):
        figures = "".join(f"{median:7.2f} s" for median in np.median(times[..., n], axis=0))
        ratio = f"  ratio {np.median(times[:, 0, n] / times[:, -1, n]):.2f}"
        print(f"{name:18}{figures}{ratio * bool(args.against)}")


if __name__ == "__main__":
    main()
