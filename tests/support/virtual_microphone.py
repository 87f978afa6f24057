"""A real PortAudio input, `vmic`, without a sound card: the monitor of a PulseAudio null sink."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from support.live import RATE_HZ, until

POSITIONS = "front-left,front-right,rear-left,rear-right,front-center,lfe,side-left,side-right"
"""Unless server and player both name ALSA's order, the channels are mixed."""
DEVICES = """
pcm.default { type null }
pcm.vmic { type pulse device "v.monitor" }
pcm.card { type pulse device "w" }
pcm.spare1 { type null }
pcm.spare2 { type null }
pcm.stereo { type multi slaves.a { pcm "default" channels 2 }
  bindings.0 { slave a channel 0 } bindings.1 { slave a channel 1 } }
"""


def available():
    return bool(shutil.which("pulseaudio") and shutil.which("pacat"))


class VirtualMicrophone:
    """A server of its own. `env` leads a process to it and to nothing else.

    `devices` is ALSA's configuration, in which the input is `v.monitor` and the output `w`.
    """

    def __init__(self, channels=4, devices=DEVICES):
        self._devices = devices
        self._channels, self._map = channels, ",".join(POSITIONS.split(",")[:channels])

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp())  # short, as the path of a socket has to be
        config = self._folder / "asound.conf"
        config.write_text(self._devices)
        self.env = {
            "ALSA_CONFIG_PATH": str(config),
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={self._folder}/none",
            "JACK_NO_START_SERVER": "1",
            "PULSE_COOKIE": f"{self._folder}/cookie",
            "PULSE_SERVER": f"unix:{self._folder}/socket",
            "XDG_RUNTIME_DIR": str(self._folder),
        }
        self.plug_in()
        return self

    def __exit__(self, *error):
        self.unplug()
        shutil.rmtree(self._folder)

    def plug_in(self):
        sink = f"format=float32le rate={RATE_HZ} norewinds=1"
        sink += f" channels={self._channels} channel_map={self._map}"
        self.server = self._start(
            *("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--disable-shm=yes"),
            *("--use-pid-file=no", "-L", f"module-null-sink sink_name=v {sink}"),
            *("-L", f"module-null-sink sink_name=w format=float32le rate={RATE_HZ} norewinds=1"),
            *("-L", f"module-native-protocol-unix socket={self._folder}/socket"),
        )
        until(lambda: self._start("pactl", "info").wait() == 0)

    def unplug(self):
        self.server.kill()
        self.server.wait()

    @contextmanager
    def playing(self, samples):
        path = self._folder / "samples.raw"
        samples.astype("<f4").tofile(path)
        layout = (f"--rate={RATE_HZ}", f"--channels={self._channels}", f"--channel-map={self._map}")
        with self._start(
            "pacat", "-d", "v", "--raw", "--format=float32le", *layout, path
        ) as player:
            try:
                yield player
            finally:
                player.kill()

    def freeze(self):
        self.server.send_signal(signal.SIGSTOP)

    @contextmanager
    def recording(self):
        """Yields a function that gives what the output `card` has played, in stereo."""
        path = self._folder / "played.raw"
        layout = ("--raw", "--format=float32le", f"--rate={RATE_HZ}", "--channels=2")
        command = "parec", "-d", "w.monitor", "--latency-msec=10", *layout, path
        with self._start(*command) as recorder:
            try:
                until(lambda: path.exists() and path.stat().st_size)
                yield lambda: np.fromfile(path, "<f4").reshape(-1, 2)
            finally:
                recorder.terminate()

    def _start(self, *command):
        env = os.environ | self.env | {"HOME": str(self._folder)}
        return subprocess.Popen(
            command, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
