"""Kernels are compiled ahead, or before a source opens, and never while it runs."""

import os
import subprocess
import sys

import pytest

from doatrack.cli import main

ANYTHING_HEARD = """
import sys
from doatrack import Separator, Settings, load_array
from doatrack.runtime.options import InputOptions
from doatrack.runtime.session import prepare_for_live
from doatrack.sources.simulator import Harmonics, Noise, Scene, Simulator, Voice
from doatrack.tracker.diagnosis.watch import WatchedTracker
from doatrack.tracker.jit.loader import loaded

carrier_hz = float(sys.argv[1]) or None
array = load_array("circle:5:0.3")
prepare_for_live(array, InputOptions(source="mic", carrier_hz=carrier_hz), None, True)
before = set(loaded)
emitters = (
    Voice(path=((0, 20, 0), (4, 200, 60))),
    Harmonics(azimuth_deg=90, frequency_hz=300, on_s=((0.5, 1.5),)),
    Noise(azimuth_deg=300, on_s=((2, 2.05),), level_db=-10),
)
scene = Scene(emitters=emitters, duration_s=3, rate_hz=48e3, carrier_hz=carrier_hz)
samples = Simulator(scene, array).samples()
bands = [(-8e3, 8e3), [(-8e3, 0), (0, 8e3)]] if carrier_hz else [(300, 900)]
for settings in Settings(), Settings(estimator="music"), *(Settings(band_hz=b) for b in bands):
    tracker = WatchedTracker(array, 48e3, carrier_hz=carrier_hz, settings=settings)
    taker = tracker if carrier_hz else Separator(tracker)
    taker.process(samples)
    taker.process(samples[:9999], start=3 * len(samples) + 1)
    tracker.spectrum()
assert before and loaded == before, loaded - before
"""


@pytest.mark.parametrize("carrier_hz", ["0", "433e6"])
def test_no_kernel_is_left_for_a_live_run_to_compile(carrier_hz):
    subprocess.run([sys.executable, "-c", ANYTHING_HEARD, carrier_hz], check=True)


def test_after_compile_no_kind_of_run_compiles_or_writes(tmp_path):
    def doatrack(*words):
        command, env = [sys.executable, "-m", "doatrack", *words], {"NUMBA_CACHE_DIR": "kept"}
        options = {"cwd": tmp_path, "env": os.environ | env, "capture_output": True, "text": True}
        return subprocess.run(command, check=True, **options)

    def kept():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "kept").rglob("*")}

    first = doatrack("compile")
    assert "compiling" in first.stderr
    assert "are in kept" in first.stdout
    before, brief = kept(), ("--duration", "1")
    for words in (
        ("compile",),
        ("run", "sim:talker", *brief, "--audio", "talker.wav"),
        ("run", "sim:band", *brief),
        ("run", "sim:radio", *brief, "--sources", "1"),
    ):
        assert "compiling" not in doatrack(*words).stderr
    assert kept() == before


def test_compile_fails_where_it_can_keep_nothing(monkeypatch, capsys):
    assert main(["compile"]) == 0
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.devnull)
    assert main(["compile"]) == 1
    assert f"cannot keep the kernels in {os.devnull}" in capsys.readouterr().err
