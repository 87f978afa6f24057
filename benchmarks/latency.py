"""How long a frame takes, from its last sample leaving a publisher to its reaching a subscriber.

This process plays both, in real time and over TCP on loopback, with `doatrack run` in between.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import zmq

from doatrack import Block, load_array
from doatrack.sources.simulator import Scene, Simulator, Voice
from doatrack.sources.wire import encode

RATE_HZ, BLOCK, INTERVAL = 16_000, 160, 800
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


def measure(program, args, options):
    """Each frame's delay in ms, and the shares of a core while tracking and while idle."""
    voices = (Voice(azimuth_deg=40, azimuth_rate_deg_s=8), Voice(azimuth_deg=250, pitch_hz=210))
    scene = Scene(emitters=voices, duration_s=args.seconds, rate_hz=RATE_HZ)
    simulator = Simulator(scene, load_array(args.array))
    samples = simulator.samples()

    context = zmq.Context()
    publisher, subscriber = context.socket(zmq.XPUB), context.socket(zmq.XSUB)
    ports = [made.bind_to_random_port("tcp://127.0.0.1") for made in (publisher, subscriber)]
    publisher.rcvtimeo = subscriber.rcvtimeo = 120_000
    source, sink = f"tcp://127.0.0.1:{ports[0]}", f"tcp://127.0.0.1:{ports[1]},connect"
    command = [*program, "run", source, "--array", args.array, "--out", sink, *options]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as run:
        try:
            publisher.recv()
            subscriber.poll(200)  # lets the socket take up its connection
            subscriber.send(b"\x01")
            delays_ms, began, began_cpu_s = [], time.perf_counter(), cpu_s(run.pid)
            for start in range(0, len(samples) - BLOCK + 1, BLOCK):
                message = encode(Block(samples[start : start + BLOCK], start), simulator.info, 1)
                time.sleep(max(0, began + (start + BLOCK) / RATE_HZ - time.perf_counter()))
                sent = time.perf_counter()
                publisher.send(message)
                if (start + BLOCK) % INTERVAL == 0:
                    answer = subscriber.recv()
                    delays_ms.append(1000 * (time.perf_counter() - sent))
                    frame = json.loads(answer)
                    assert round(frame["t"] * RATE_HZ) == start + BLOCK, "a frame was missed"
                    assert not frame["lost_samples"]
            busy_s = cpu_s(run.pid)
            time.sleep(2)
            idle_s = cpu_s(run.pid) - busy_s
        finally:
            run.terminate()
    context.destroy(linger=0)
    return delays_ms, (busy_s - began_cpu_s) / args.seconds, idle_s / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--array", default="circle:8:0.1")
    parser.add_argument("--against", help="another installation's doatrack, to take turns with")
    args, options = parser.parse_known_args()
    programs = [[sys.executable, "-m", "doatrack"], [sys.executable, "-c", RELAY]]
    programs += [*[[args.against]] * bool(args.against)]
    rounds = [[measure(program, args, options) for program in programs] for _ in range(args.rounds)]
    figures = []
    for name, runs in zip(
        ["this", "a bare relay", "the other"], zip(*rounds, strict=True), strict=False
    ):
        delays_ms, busy, idle = zip(*runs, strict=True)
        figures.append(np.percentile(delays_ms, [50, 99, 100]))
        print(
            "{}: median {:.2f} ms, 99% {:.2f} ms, most {:.2f} ms;".format(name, *figures[-1]),
            f"{np.mean(busy):.1%} of a core, and {np.mean(idle):.2%} while nothing arrives",
        )
    if args.against:
        print("ratios: median {:.2f}, 99% {:.2f}".format(*figures[0] / figures[2]))


if __name__ == "__main__":
    main()
