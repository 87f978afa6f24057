"""How long a frame takes, from its last sample leaving a publisher to its reaching a subscriber.

This process plays both, in real time and over TCP on loopback, with `doatrack run` in between.
"""

import argparse
import json
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import zmq

from doatrack import Block, load_array
from doatrack.sources.simulator import Scene, Simulator, Voice
from doatrack.sources.wire import encode

RATE_HZ, BLOCK, INTERVAL = 16_000, 160, 800
TURN = 50
"""In blocks. The programs take turns, so that a busy spell of the machine meets them all."""
IDLE_S = 2
RELAY = """
import struct, sys, zmq
context = zmq.Context()
samples, frames = context.socket(zmq.SUB), context.socket(zmq.PUB)
samples.connect(sys.argv[2]), samples.subscribe(b""), frames.connect(sys.argv[6].split(",")[0])
while True:
    count, _, start = struct.unpack_from("<IIQ", samples.recv(), 8)
    if (start + count) % 800 == 0:
        frames.send(b'{"t": %f, "lost_samples": 0}' % ((start + count) / 16000))
"""
"""It answers at once, and so shows what the sockets and the scheduler take."""


def cpu_s(pid):
    """Of all the process's threads."""
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


class Run:
    """A program between two of our sockets, and the delay of each of its frames."""

    def __init__(self, stack, program, array, options):
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        sockets = self._samples, self._frames = context.socket(zmq.XPUB), context.socket(zmq.XSUB)
        source, sink = (
            f"tcp://127.0.0.1:{made.bind_to_random_port('tcp://127.0.0.1')}" for made in sockets
        )
        self._samples.rcvtimeo = self._frames.rcvtimeo = 120_000
        command = [*program, "run", source, "--array", array, "--out", f"{sink},connect", *options]
        process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(process.terminate)
        self._samples.recv()
        self._frames.poll(200)  # lets the socket take up its connection
        self._frames.send(b"\x01")
        self.pid, self.delays_ms = process.pid, []

    def feed(self, blocks, info):
        began = time.perf_counter()
        for count, block in enumerate(blocks, 1):
            message, end = encode(block, info, 1), block.start + BLOCK
            time.sleep(max(0, began + count * BLOCK / RATE_HZ - time.perf_counter()))
            sent = time.perf_counter()
            self._samples.send(message)
            if end % INTERVAL == 0:
                answer = self._frames.recv()
                self.delays_ms.append(1000 * (time.perf_counter() - sent))
                frame = json.loads(answer)
                assert round(frame["t"] * RATE_HZ) == end, "a frame was missed"
                assert not frame["lost_samples"]
        time.sleep(BLOCK / RATE_HZ)  # what it does after its frame is not to delay the next one


def talkers(array, seconds):
    voices = (Voice(azimuth_deg=40, azimuth_rate_deg_s=8), Voice(azimuth_deg=250, pitch_hz=210))
    simulator = Simulator(Scene(emitters=voices, duration_s=seconds, rate_hz=RATE_HZ), array)
    samples = simulator.samples()
    starts = range(0, len(samples) - BLOCK + 1, BLOCK)
    return [Block(samples[start : start + BLOCK], start) for start in starts], simulator.info


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--array", default="circle:8:0.1")
    parser.add_argument("--against", help="another installation's doatrack, to take turns with")
    args, options = parser.parse_known_args()
    programs = {
        "this": [sys.executable, "-m", "doatrack"],
        "a bare relay": [sys.executable, "-c", RELAY],
    }
    programs |= {"the other": [args.against]} if args.against else {}
    blocks, info = talkers(load_array(args.array), args.seconds)
    with ExitStack() as stack:
        runs = [Run(stack, program, args.array, options) for program in programs.values()]
        used_s = [[cpu_s(run.pid) for run in runs]]
        for first in range(0, len(blocks), TURN):
            for run in runs:
                run.feed(blocks[first : first + TURN], info)
        used_s.append([cpu_s(run.pid) for run in runs])
        time.sleep(IDLE_S)
        used_s.append([cpu_s(run.pid) for run in runs])
    busy, idle = np.diff(used_s, axis=0) / [[args.seconds], [IDLE_S]]
    busy -= (len(runs) - 1) * idle
    figures = np.percentile([run.delays_ms for run in runs], [50, 99, 100], axis=1).T
    for k, name in enumerate(programs):
        print(
            "{}: median {:.2f} ms, 99% {:.2f} ms, most {:.2f} ms;".format(name, *figures[k]),
            f"{busy[k]:.1%} of a core, and {idle[k]:.2%} while nothing arrives",
        )
    if args.against:
        print("ratios: median {:.2f}, 99% {:.2f}".format(*figures[0] / figures[2]))


if __name__ == "__main__":
    main()
