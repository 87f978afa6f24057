"""Errors and source counts on the paper's scene, at n = 1000 and 0 dB.

python benchmarks/iq_accuracy.py
"""

import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from doatrack import Array, narrowband
from support.snapshots import AZIMUTH_DEG, LINE, exponential, omega, scene

TRIALS, SNAPSHOTS = 1000, 1000
SCENES = {
    "white noise": {"coloured": False},
    "coloured noise": {},
    "white source, white noise": {"coloured": False, "taps": [1]},
}


def results(truth, scenery, **options):
    """Each trial's detections. The seed is fixed, so every estimator sees the same samples."""
    rng = np.random.default_rng(0)
    trials = (scene(rng, SNAPSHOTS, truth, **scenery) for _ in range(TRIALS))
    return [narrowband.estimate(x, Array(LINE), 1.0, **options) for x in trials]


def rmse(scenery, **options):
    found = [each[0].azimuth_deg for each in results([AZIMUTH_DEG], scenery, **options)]
    return np.sqrt(np.mean((omega(found) - 0.8) ** 2))


if __name__ == "__main__":
    print(f"{'RMSE of ω':26}   music   ivssf    auto  auto, C known")
    for name, scenery in SCENES.items():
        noise = exponential(4) if scenery.get("coloured", True) else np.eye(4)
        errors = [rmse(scenery, estimator=each, sources=1) for each in ("music", "ivssf")]
        errors += [rmse(scenery), rmse(scenery, noise_covariance=noise)]
        print(f"{name:26}", *(f"{error:7.4f}" for error in errors))
    for truth in ([], [AZIMUTH_DEG], [60, 110]):
        right = [each for each in results(truth, {}) if len(each) == len(truth)]
        within = [
            min(abs(d.azimuth_deg - azimuth) for azimuth in truth) < 2 * d.azimuth_std_deg
            for each in right
            for d in each
        ]
        inside = f", {np.mean(within):.1%} within two stated deviations" if truth else ""
        print(
            f"auto, {len(truth)} in coloured noise: {len(right) / TRIALS:.1%} counted right{inside}"
        )
