"""No frame waits for a module to load."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys
import numpy as np
import doatrack
from doatrack.tracker.diagnosis.watch import WatchedTracker

rate_hz, carrier_hz = {rate_hz}, {carrier_hz}
rng, time_s = np.random.default_rng(0), np.arange(3 * rate_hz) / rate_hz
wave = np.exp(2j * np.pi * 3000 * time_s)[:, None] * np.exp([0.5j, 0, -0.5j, 0])
samples = wave * (time_s > 1)[:, None] + 0.1 * rng.standard_normal((len(wave), 8)).view(complex)
array = doatrack.load_array("circle:4:0.25" if carrier_hz else "circle:4:0.03")
tracker = WatchedTracker(array, rate_hz, carrier_hz=carrier_hz)
before = set(sys.modules)
assert tracker.process(samples if carrier_hz else samples.real)[-1].tracks
print(*sorted(set(sys.modules) - before))
"""


@pytest.mark.parametrize(("rate_hz", "carrier_hz"), [(16_000, None), (240_000, 433e6)])
def test_a_first_track_loads_no_module(rate_hz, carrier_hz):
    script = SCRIPT.format(rate_hz=rate_hz, carrier_hz=carrier_hz)
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
