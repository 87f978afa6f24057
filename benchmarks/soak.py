"""Whether memory and accuracy stay flat: one minute of 4 channels, piped in again and again.

The minute holds a talker who walks once around the array, and an engine that starts and stops.
It exits with 1 if the last tenth of the run is worse than the second. Other flags go to the run.
"""

import argparse
import json
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np

from doatrack import load_array
from doatrack.sources.simulator import Harmonics, Scene, Simulator, Voice

ARRAY, RATE_HZ, LOOP_S, PARTS = "circle:4:0.05", 16_000, 60, 10
TALKER = Voice(azimuth_deg=0, azimuth_rate_deg_s=360 / LOOP_S)
ENGINE = Harmonics(azimuth_deg=300, frequency_hz=230, on_s=((10, 30),), level_db=-32)
HIT_DEG = 10
SLACK = {"memory_mb": 3, "found": 0.02, "error_deg": 0.2}


def memory_mb(pid):
    """Without the pages of libraries: the system drops those at will, which would hide a leak."""
    return int(re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def talker_error_deg(frame):
    truth_deg = TALKER.direction_deg(frame["t"])[0]
    errors = (abs((t["azimuth_deg"] - truth_deg + 180) % 360 - 180) for t in frame["tracks"])
    return min(errors, default=180)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="of stream time")
    parser.add_argument("--interval", default="0.05", help="a longer one makes the run quicker")
    args, more = parser.parse_known_args()
    loops = max(1, round(args.hours * 3600 / LOOP_S / PARTS))
    scene = Scene(emitters=(TALKER, ENGINE), duration_s=LOOP_S, rate_hz=RATE_HZ)
    minute = Simulator(scene, load_array(ARRAY)).samples().astype("<f4").tobytes()
    raw = ["--dtype", "float32", "--input-channels", "4", "--rate", str(RATE_HZ)]
    command = [sys.executable, "-m", "doatrack", "run", "-", "--array", ARRAY, *raw]
    command += ["--interval", args.interval, *more]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    parts = []
    print("   hours  memory   found  median error  newest id")
    with subprocess.Popen(command, **pipes) as run:
        minutes = (minute for _ in range(loops * PARTS))
        threading.Thread(target=run.stdin.writelines, args=(minutes,), daemon=True).start()
        errors, newest, memory = [], 0, 0
        for line in run.stdout:
            frame = json.loads(line)
            errors.append(talker_error_deg(frame))
            newest = max([newest, *(track["id"] for track in frame["tracks"])])
            if frame["t"] % 10 == 0:
                memory = max(memory, memory_mb(run.pid))
            if frame["t"] % (loops * LOOP_S) == 0:
                hits = [error for error in errors if error < HIT_DEG]
                found, error_deg = len(hits) / len(errors), np.median(hits)
                parts.append({"memory_mb": memory, "found": -found, "error_deg": error_deg})
                figures = f"{memory:5.0f} MB {found:6.1%} {error_deg:12.2f}° {newest:10}"
                print(f"{frame['t'] / 3600:8.2f}{figures}", flush=True)
                errors, memory = [], 0
                if len(parts) == PARTS:
                    break
    if len(parts) < PARTS:
        return f"doatrack ended early, with status {run.returncode}"
    worse = [name for name, slack in SLACK.items() if not parts[-1][name] <= parts[1][name] + slack]
    return f"worse at the end: {', '.join(worse)}" if worse else 0


if __name__ == "__main__":
    sys.exit(main())
