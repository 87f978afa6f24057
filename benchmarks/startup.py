"""How soon the command answers: `--help`, and a first frame with kernels cached and without."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

DOATRACK = [sys.executable, "-m", "doatrack"]
ARRAY = ["--array", "circle:8:0.1"]


def first_line_s(arguments, env=None):
    began = time.perf_counter()
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "env": env}
    with subprocess.Popen([*DOATRACK, *arguments], **options) as process:
        process.stdout.readline()
        first_s = time.perf_counter() - began
        process.stdout.read()
    assert process.returncode == 0, arguments
    return first_s, time.perf_counter() - began


def main():
    with tempfile.TemporaryDirectory() as folder:
        clip, env = f"{folder}/clip.wav", os.environ | {"NUMBA_CACHE_DIR": folder}
        simulate = ["simulate", "talker", *ARRAY, "--duration", "2", "--out", clip]
        subprocess.run([*DOATRACK, *simulate], check=True, capture_output=True)
        print(f"{'':32}first line  exit")
        for name, arguments, times in (
            ("--help", ["--help"], 9),
            ("run --help", ["run", "--help"], 9),
            ("run on 2 s, cold cache", ["run", clip, *ARRAY], 1),
            ("run on 2 s, warm cache (median)", ["run", clip, *ARRAY], 9),
        ):
            firsts, exits = zip(*(first_line_s(arguments, env) for _ in range(times)), strict=True)
            print(f"{name:32}{statistics.median(firsts):8.2f} s{statistics.median(exits):7.2f} s")


if __name__ == "__main__":
    main()
