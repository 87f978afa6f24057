"""The CPU time that ODAS and pyroomacoustics take over the same samples."""

import os
import signal
import subprocess
import sys
import time

import libconf
import numpy as np
import pyroomacoustics as pra

TURN_S = 0.04
# A child's peak memory starts at its parent's, so a small process stands in between.
MEASURE = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, used = os.wait4(child.pid, 0)
print(os.waitstatus_to_exitcode(status), used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


def usages(commands):
    """For each: CPU seconds of all its threads, and its peak memory in MB; or NaN if it fails.

    They run one at a time, in short turns, so that a machine whose speed swings is fair to all.
    """
    runs = []
    try:
        for command in commands:
            measured = [sys.executable, "-c", MEASURE, *command]
            runs.append(subprocess.Popen(measured, stdout=subprocess.PIPE, process_group=0))
            os.killpg(runs[-1].pid, signal.SIGSTOP)
        while running := [run for run in runs if run.poll() is None]:
            for run in running:
                os.killpg(run.pid, signal.SIGCONT)
                time.sleep(TURN_S)
                os.killpg(run.pid, signal.SIGSTOP)
    finally:
        for run in runs:
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)
    results = np.array([run.communicate()[0].split() for run in runs], float)
    for n in np.flatnonzero(results[:, 0]):
        print(f"{commands[n][0]} ended with status {results[n, 0]:.0f}", file=sys.stderr)
        results[n] = np.nan
    return results[:, 1:]


def odas_command(binary, template, samples, rate, positions, folder):
    """ODAS with the template's settings, on one thread, reading and writing files only."""
    np.round(samples * 32767).astype("<i2").tofile(folder / "odas.raw")
    config = libconf.loads(template.read_text())
    raw, general = config["raw"], config["general"]
    raw.update(fS=rate, nBits=16, nChannels=len(positions))
    raw["interface"] = {"type": "file", "path": str(folder / "odas.raw")}
    config["mapping"]["map"] = tuple(range(1, len(positions) + 1))
    general["mics"] = tuple({**general["mics"][0], "mu": tuple(p)} for p in positions.tolist())
    config["ssl"]["potential"] = {"format": "undefined", "interface": {"type": "blackhole"}}
    config["classify"]["category"] = config["ssl"]["potential"]
    outputs = config["sst"]["tracked"], config["sss"]["separated"], config["sss"]["postfiltered"]
    for number, output in enumerate(outputs):
        output["interface"] = {"type": "file", "path": str(folder / f"odas.{number}.out")}
    (folder / "odas.cfg").write_text(libconf.dumps(config))
    return [binary, "-s", "-c", folder / "odas.cfg"]


def norm_music_cpu_s(samples, rate, positions):
    """256-point frames, 0.5 s windows, 20 updates a second, 180 azimuths, two sources."""
    start = time.process_time()
    doa = pra.doa.algorithms["NormMUSIC"](positions[:, :2].T, rate, 256, num_src=2, n_grid=180)
    spectra = pra.transform.stft.analysis(samples, 256, 128, win=pra.hann(256)).transpose(2, 1, 0)
    per_second = rate / 128
    for end in np.arange(0.05, len(samples) / rate, 0.05) * per_second:
        window = spectra[:, :, max(0, int(end - per_second / 2)) : int(end)]
        doa.locate_sources(window, freq_range=[300, 7500])
    return time.process_time() - start
