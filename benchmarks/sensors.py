"""CPU time and memory against the number of sensors: python -m benchmarks.sensors [N ...]

Two talkers, 20 dB above the noise, around a flat spiral 24 cm across, at 16 kHz.
"""

import sys
import time
import tracemalloc

import numpy as np

from doatrack import Array, Tracker
from doatrack.sources.simulator import Scene, Simulator, Voice
from doatrack.tracker.array.geometry import unit_vector

RATE_HZ, SECONDS = 16_000, 10


def main(counts):
    emitters = Voice(azimuth_deg=40, elevation_deg=30), Voice(azimuth_deg=160, elevation_deg=20)
    noise_db = emitters[0].level_db - 20
    scene = Scene(emitters=emitters, duration_s=SECONDS, rate_hz=RATE_HZ, noise_db=noise_db)
    print("sensors  start s  CPU ms per s  peak MB")
    for count in counts:
        steps = np.arange(1, count + 1)
        array = Array(0.12 * np.sqrt(steps / count)[:, None] * unit_vector(137.5 * steps))
        samples = Simulator(scene, array).samples()
        Tracker(array, RATE_HZ).process(samples[:RATE_HZ])  # loads the kernels
        tracemalloc.start()
        Tracker(array, RATE_HZ).process(samples[: 2 * RATE_HZ])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        began = time.process_time()
        tracker = Tracker(array, RATE_HZ)
        built = time.process_time()
        tracker.process(samples)
        cost = (time.process_time() - built) / SECONDS
        print(f"{count:7} {built - began:8.1f} {1e3 * cost:13.1f} {peak / 1e6:8.0f}", flush=True)


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [6, 8, 16, 25, 60, 80, 160, 250])
