"""Where the time goes, the sliding update against recomputing, and the use of vectors.

python -m benchmarks.kernels
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import re
import time
import timeit
from collections import Counter

import numpy as np

import doatrack
from benchmarks.speed import crossing
from doatrack.tracker import compiled
from doatrack.tracker.diagnosis.watch import WatchedTracker
from doatrack.tracker.jit import compiler, loader, machine
from doatrack.tracker.jit.kernel import Kernel
from doatrack.tracker.statistics.sliding import SlidingSum
from doatrack.tracker.statistics.window import ManyBinWindow
from tests.support import rooms

SENSORS, BINS, HOPS, INTERVAL_S = 8, 187, 4, 0.05
PARTS = {
    "fourier": "the transform",
    "gram": "the sliding sums",
    "push": "the sliding sums",
    "onsets": "onsets: whitening, scanning the grid, and counting",
    "noise": "the noise covariance",
    "matrices": "the noise covariance",
    "stationary": "the long views",
    "tones": "the long views",
    "histogram": "the histograms and their peaks",
    "jipda": "the tracker",
    "levels": "levels",
    "steering": "levels",
}


def profile(samples, positions):
    """Milliseconds of each second, by part, in a run of two minutes."""
    spent = Counter()

    def timed(function, part_of):
        def call(self, *arguments):
            began = time.perf_counter()
            result = function(self, *arguments)
            spent[PARTS[part_of(self)]] += time.perf_counter() - began
            return result

        return call

    tracker, blocks = WatchedTracker(doatrack.Array(positions), 16000), np.split(samples, 200)
    plain = Kernel.__call__, SlidingSum.push
    Kernel.__call__ = timed(Kernel.__call__, lambda kernel: kernel.module.rpartition(".")[2])
    SlidingSum.push = timed(SlidingSum.push, lambda _: "push")
    began = time.perf_counter()
    for block in 12 * blocks:
        tracker.process(block)
    spent["Python and NumPy"] = time.perf_counter() - began - spent.total()
    Kernel.__call__, SlidingSum.push = plain
    spent["all"] = spent.total()
    return Counter({part: 1e3 * seconds / 120 for part, seconds in spent.items()})


def milliseconds(call, count):
    """The best of five runs."""
    return 1e3 * min(timeit.repeat(call, timer=time.process_time, number=count, repeat=5)) / count


def compare(window_s):
    length, rng = round(window_s / INTERVAL_S), np.random.default_rng(0)
    x = doatrack.Snapshots(
        rng.standard_normal((HOPS, SENSORS, 2 * BINS), np.float32).view(np.complex64), 0.0
    )
    sliding = ManyBinWindow((2, -2), length, 0.012, SENSORS, BINS, packed=True)
    kept = rng.standard_normal((BINS, SENSORS, 2 * (length * HOPS + 4)), np.float32).view(
        np.complex64
    )

    def recompute():
        now, phi = kept[..., 2:-2], np.concatenate([kept[..., 4:], kept[..., :-4]], axis=1)
        return phi @ now.conj().mT, phi @ phi.conj().mT

    for _ in range(length):
        sliding.update(x)
    return milliseconds(lambda: sliding.update(x), 480), milliseconds(recompute, 20)


def vector_instructions(module):
    """Arithmetic on whole vectors, and on single floats, for x86 with AVX2 alone or this kind."""
    triple = machine.processor().triple
    chosen = machine.Processor(triple, "haswell" if "x86" in triple else "generic", "")
    assembly = compiler.assembly(module, chosen)
    packed = re.findall(r"\bv(?:fn?m|mul|add|sub|div)\w*p[sd]\b.*ymm|\bf\w+\s+v\d+\.[24]", assembly)
    return len(packed), len(re.findall(r"\bv(?:fn?m|mul|add|sub|div)\w*ss\b", assembly))


def main():
    positions = rooms.circle(SENSORS, 0.1)
    talk = crossing(positions).astype(np.float32)
    silence = np.random.default_rng(0).normal(0, 1e-3, talk.shape).astype(np.float32)
    talkers, silent = profile(talk, positions), profile(silence, positions)
    print("| Part | Two talkers, ms/s | Silence |\n|---|---|---|")
    for part, spent in talkers.most_common():
        print(f"| {part} | {spent:.2f} | {silent[part]:.2f} |")
    print("\n| Window | Sliding, ms | NumPy, ms | Ratio |\n|---|---|---|---|")
    for window_s in 0.5, 2, 8:
        ours, theirs = compare(window_s)
        print(f"| {window_s} s | {ours:.3f} | {theirs:.2f} | {theirs / ours:.1f} |")
    print("\nArithmetic instructions on whole vectors, and on one float, with AVX2 alone:")
    for module in sorted(loader.prepare(compiled.SOUND + compiled.IQ + compiled.SEPARATION)):
        print(f"  {module.rpartition('.')[2]}: {vector_instructions(module)}")


if __name__ == "__main__":
    main()
