"""The devices and peers that the pages' commands talk to, all on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np
import soundfile

from support import heimdall, virtual_microphone
from support.live import DEADLINE_S, until
from support.tools import require

SYSTEM_PYTHON = "/usr/bin/python3"
RESPEAKER = """
pcm.respeaker { type pulse device "v.monitor" }
pcm.default { type asym capture.pcm "respeaker" playback.pcm { type pulse device "w" } }
pcm.hw { @args [ CARD ] @args.CARD { type string } type pulse device "v.monitor" }
"""


@contextmanager
def background(command, **options):
    """A process that ends with its `with`, as do its children."""
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def respeaker(recording):
    """The default input, `respeaker` and `hw:1`, which repeat the recording. Yields their `env`."""
    require(virtual_microphone.available(), "pulseaudio, pulseaudio-utils and libasound2-plugins")
    samples, rate = soundfile.read(recording, dtype="float32")
    repeated = np.tile(samples, (DEADLINE_S * rate // len(samples), 1))
    with virtual_microphone.VirtualMicrophone(6, RESPEAKER) as made, made.playing(repeated):
        yield made.env


def kraken(port, data, rate_hz):
    """Heimdall, with the five channels of a SigMF data file."""
    parts = np.split(np.fromfile(data, "<c8").reshape(-1, 5), 10)
    frames = [heimdall.frame(part, k, rate_hz=rate_hz) for k, part in enumerate(parts)]
    return heimdall.serving(port, frames)


def gnuradio(port, samples, rate_hz):
    """A flowgraph that publishes an .npy again and again."""
    importing = [SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"]
    require(shutil.which(SYSTEM_PYTHON) and not subprocess.run(importing).returncode, "GNU Radio")
    plan = {"samples": samples, "rate_hz": rate_hz, "tags": [], "decimation": 1, "sink": "pub"}
    plan["target"] = f"tcp://127.0.0.1:{port}"
    command = [SYSTEM_PYTHON, "-I", Path(__file__).with_name("flowgraph.py"), json.dumps(plan)]
    return background(command, stdin=subprocess.PIPE, env=os.environ | {"HOME": str(Path.cwd())})


@contextmanager
def gpsd(port):
    require(shutil.which("gpsfake"), "gpsfake, of gpsd-clients")
    fix = "GPRMC,120000,A,4807.038,N,01131.000,W,022.4,084.4,170525,,"
    Path("fix.nmea").write_text(f"${fix}*{reduce(xor, fix.encode()):02X}\r\n" * 100, newline="")
    with background(["gpsfake", "-q", "-c", "0.1", "-P", str(port), "fix.nmea"]):
        until(lambda: _answers(port))
        yield


def _answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
