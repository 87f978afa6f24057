"""The recordings and other files that the pages take their readers to have."""

import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import soundfile

from doatrack import load_array
from doatrack.cli import main
from support import bodies, manual, rooms

TALKER_DEG = 65
_made = []


def copy_to(folder, tmp_path_factory):
    """They are made once for each process."""
    if not _made:
        with chdir(first := tmp_path_factory.mktemp("reader")):
            _write()
        _made.append(first)
    return shutil.copytree(_made[0], folder)


def _write():
    rng = np.random.default_rng(0)

    def heard(spec, azimuth_deg=TALKER_DEG):
        voice = rooms.Emitter(rooms.voice(rng, 3, start_s=0.2), azimuth_deg)
        return rooms.record(rng, load_array(spec).positions, [voice]).samples

    def write(name, samples, rate=rooms.RATE):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(name, samples, rate)

    for name in "meeting.flac", "recordings/2025-05/a/x.flac":
        write(name, np.pad(heard("respeaker-usb-v2"), ((0, 0), (1, 1))))
    for name in "talk.wav", "take.wav":
        write(name, heard("circle:4:0.032"))
    for k, channel in enumerate(heard("circle:6:0.0463").T):
        write(f"take3/mic{k}.wav", channel)
    for azimuth_deg in range(0, 360, 30):
        write(f"{azimuth_deg:03}.wav", heard("circle:4:0.05", azimuth_deg))
    takes = dict(manual.blocks("bodies"))["csv"]
    takes += "".join(f"{a:03}.wav,{a}\n" for a in range(90, 360, 30))
    Path("takes.csv").write_text(takes)
    np.savetxt("mics.csv", rooms.circle(4, 0.032), delimiter=",")
    np.savetxt("stations.csv", rooms.circle(4, 500), delimiter=",")
    write("site.wav", 0.1 * rng.standard_normal((6000, 4)), 50)
    scope = np.column_stack([np.arange(48000) / rooms.RATE, heard("line:4:0.04")])
    np.savetxt("scope.csv", scope, "%.7f", ",", header="time,a,b,c,d", comments="")
    bodies.write_sofa("head.sofa", _open_ring, [(a, 0) for a in range(0, 360, 10)])
    for name in "known", "other":
        assert main(["simulate", "band", "--duration", "1", "--out", f"{name}.sigmf-meta"]) == 0
    noise = rng.standard_normal((250_000, 10))
    np.save("capture.npy", noise.view(complex).astype(np.complex64))
    (128 + 10 * noise).astype(np.uint8).tofile("capture.cu8")
    Path("site.toml").write_text('array = "respeaker-usb-v2"\n')
    Path("desk.toml").write_text(dict(manual.blocks("respeaker"))["toml"])
    Path("doatrack.toml").write_text(dict(manual.blocks("cli"))["toml"])


def _open_ring(direction, hz):
    leads_s = rooms.circle(4, 0.032) @ direction / rooms.SPEED
    return np.exp(2j * np.pi * np.outer(leads_s, hz))
