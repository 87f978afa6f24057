"""CPU time to read one second of each format, with its checks and without tracking.

python benchmarks/reading.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from doatrack import SourceOptions
from doatrack.sources.files import open_file


def cost_ms(path, options):
    best = np.inf
    for _ in range(3):
        began = time.process_time()
        source = open_file(str(path), options)
        rows = sum(len(block.samples) for block in source.blocks())
        best = min(best, (time.process_time() - began) * source.info.rate_hz / rows)
    return 1e3 * best


def cases(folder):
    rng = np.random.default_rng(0)
    sound = rng.normal(0, 0.03, (60 * 16000, 8))
    for name, subtype in [("16.wav", "PCM_16"), ("24.wav", "PCM_24"), ("16.flac", "PCM_16")]:
        soundfile.write(folder / name, sound, 16000, subtype)
        yield f"8 channels, 16 kHz, {name.replace('.', '-bit ')}", folder / name, SourceOptions()
    values = rng.standard_normal((2_400_000, 10), np.float32) / 10
    values.tofile(folder / "x.cf32")
    (values * 128 + 128).astype(np.uint8).tofile(folder / "x.cu8")
    np.save(folder / "rows.npy", values.view(np.complex64))
    np.save(folder / "columns.npy", values.view(np.complex64).T.copy())
    radio = SourceOptions(rate_hz=2.4e6, carrier_hz=1e8, channels=5)
    for name in ("x.cf32", "x.cu8", "rows.npy", "columns.npy"):
        yield f"5 channels, 2.4 MS/s, {name}", folder / name, radio


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for label, path, options in cases(Path(folder)):
            print(f"{label:40}{cost_ms(path, options):7.1f} ms")
