"""Write the labelled scenes on which the sound detector's constants are chosen.

    python -m benchmarks.make_scenes FOLDER [--seed N]

Speech comes from the `flite` synthesiser, which must be installed.
"""

import argparse
import csv
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from tests.support import rooms
from tests.support.rooms import RATE, Emitter, record

SECONDS = 8
FLAT = {
    "triangle-small": rooms.circle(3, 0.04),
    "triangle-wide": rooms.circle(3, 0.11),
    "circle4": rooms.circle(4, 0.035),
    "circle6": rooms.circle(6, 0.046),
    "circle8": rooms.circle(8, 0.09),
    "square16": rooms.square(4, 0.042),
}
OTHER = {"line4": rooms.line(4, 0.05), "cube8": rooms.cube(0.09)}
VOICES = ["awb", "rms", "slt", "kal16"]
PHRASES = [
    "She left the keys beside the kettle",
    "Six ships sailed south at first light",
    "Nobody knew where the money had gone",
    "Please bring those boxes up the stairs",
    "A cold wind blew across the harbour",
    "We should measure it again on Thursday",
    "The children chased a yellow balloon",
    "Is this the road to the station",
]


@functools.cache
def spoken(voice, phrase):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        subprocess.run(["flite", "-voice", voice, "-t", phrase, "-o", path], check=True)
        return soundfile.read(path)[0]


def speech(rng, number=0, start_s=0.6):
    voice = VOICES[(number + rng.integers(2)) % len(VOICES)]
    parts = [np.zeros(int((start_s + rng.uniform(0, 0.3)) * RATE))]
    for phrase in rng.permutation(PHRASES):
        parts += [spoken(voice, str(phrase)), np.zeros(int(rng.uniform(0, 0.8) * RATE))]
    return rooms.unit(np.concatenate(parts)[: SECONDS * RATE])


def indoors(rng, positions, emitters, snr_db=(10, 30), centre_m=None):
    """A room of random size and echo, heard by imperfect microphones.

    Their gains differ by about 1 dB and their places by 1 mm. Half of the flat arrays act up to a
    quarter larger than they are, as one on a board or a frame does.
    """
    flat = np.linalg.matrix_rank(positions) == 2
    scale = rng.uniform(1, 1.25) if flat and rng.random() < 0.5 else 1
    actual = positions * scale + rng.normal(0, 0.001, positions.shape)
    for emitter in emitters:
        emitter.distance_m = rng.uniform(0.8, 1.9)
        if np.ptp(positions[:, 2]):
            emitter.elevation_deg = rng.uniform(-25, 45)
        elif np.ptp(positions[:, 1]):
            emitter.elevation_deg = rng.uniform(0, 25)
    rt60_s, snr_db = rng.uniform(0.2, 0.55), rng.uniform(*snr_db)
    size_m = rng.uniform([5, 4.5, 2.7], [8, 6.5, 3.3])
    layout = size_m, size_m * [0.47, 0.52, 0.4] if centre_m is None else centre_m
    scene = record(rng, actual, emitters, rt60_s=rt60_s, snr_db=snr_db, layout=layout)
    scene.samples *= 10 ** (rng.normal(0, 0.7, len(positions)) / 20)
    return rooms.Scene(positions, scene.samples, emitters)


def talkers(count, apart_deg, snr_db=(10, 30)):
    def make(rng, positions, azimuth):
        emitters = [Emitter(speech(rng, k), azimuth + k * apart_deg) for k in range(count)]
        return indoors(rng, positions, emitters, snr_db)

    return make


def by_a_wall(rng, positions, _):
    """Two talkers, and an array low in a corner, where three echoes are nearly as loud."""
    first = rng.uniform(-10, 20)
    emitters = [Emitter(speech(rng, k), first + k * rng.uniform(55, 80)) for k in range(2)]
    return indoors(rng, positions, emitters, (20, 35), rng.uniform(0.5, 1.2, 3))


def walking(rng, positions, azimuth):
    rate = rng.uniform(10, 30) * rng.choice([-1, 1])
    return indoors(rng, positions, [Emitter(speech(rng), azimuth, rate_deg_s=rate)], (20, 30))


def pacing(rng, positions, azimuth):
    rate, swing_s = rng.uniform(20, 50), rng.uniform(5, 12)
    walker = Emitter(speech(rng), azimuth, rate_deg_s=rate, swing_s=swing_s)
    return indoors(rng, positions, [walker], (20, 30))


def crossing(rng, positions, azimuth):
    rates = rng.uniform(8, 16, 2) * [1, -1]
    emitters = [
        Emitter(speech(rng, 2 * k), azimuth - rate * SECONDS / 2, rate_deg_s=rate)
        for k, rate in enumerate(rates)
    ]
    return indoors(rng, positions, emitters, (20, 30))


def fan(rng, positions, azimuth):
    noise = rooms.rumble(rng, SECONDS) * rng.uniform(1, 2)
    interferer = Emitter(noise, azimuth + rng.uniform(70, 290), role="ignored")
    return indoors(rng, positions, [Emitter(speech(rng, start_s=2), azimuth), interferer], (25, 30))


def clapping(rng, positions, azimuth):
    times = np.arange(0.7, SECONDS - 1, 1.3) + rng.uniform(0, 0.3)
    return indoors(rng, positions, [Emitter(rooms.claps(rng, SECONDS, times), azimuth)])


def steady(rng, positions, azimuth):
    noise = rooms.rumble(rng, SECONDS, rng.uniform(0, 0.9))
    noise[: rng.choice([0, 2 * RATE])] = 0
    return indoors(rng, positions, [Emitter(noise, azimuth)])


def engine(rng, positions, azimuth):
    side, near = rng.choice([-1, 1]), rng.uniform(45, 80)
    clutter = [
        Emitter(
            rooms.rumble(rng, SECONDS) * (10 / 12) ** 0.5,
            azimuth + side * (near + 10 * k),
            role="ignored",
        )
        for k in range(12)
    ]
    source = Emitter(rooms.engine(rng, SECONDS, rng.uniform(110, 320)), azimuth)
    return record(rng, positions, [source, *clutter], snr_db=rng.uniform(5, 20))


def whistle(rng, positions, azimuth):
    """One tone in the open, below the frequency at which any of the arrays aliases."""
    tone = rooms.unit(np.sin(2 * np.pi * rng.uniform(200, 750) * np.arange(SECONDS * RATE) / RATE))
    return record(rng, positions, [Emitter(tone, azimuth)], snr_db=rng.uniform(-5, 50))


def machines(rng, positions, azimuth):
    """Two steady sources, each an engine or a hiss, of which one moves. Outdoors or in."""
    emitters = [
        Emitter(
            rooms.engine(rng, SECONDS, rng.uniform(250, 700))
            if rng.random() < 0.6
            else rooms.rumble(rng, SECONDS, rng.uniform(-0.5, 0.9)),
            azimuth + 110 * k,
            rate_deg_s=k * rng.uniform(5, 18),
        )
        for k in range(2)
    ]
    return record(rng, positions, emitters, rt60_s=rng.choice([0, 0, 0.2]), snr_db=20)


def nothing(rng, positions, azimuth):
    """Sensor noise, diffuse noise and common hum and hiss, with a step in gain half way."""
    t = np.arange(SECONDS * RATE) / RATE
    mix = np.stack([rooms.rumble(rng, SECONDS) for _ in positions], axis=1)
    mix *= rng.uniform(0.1, 0.5) * rng.uniform(0.6, 1.6, len(positions))
    for k in range(100):
        elevation = np.degrees(np.arcsin((k + 0.5) / 50 - 1))
        wave = rooms.plane_wave(rooms.rumble(rng, SECONDS), positions, 137.508 * k, elevation)
        mix += 0.1 * wave * (azimuth < 180)
    hum = sum(np.sin(2 * np.pi * 50 * k * t) / k for k in range(1, 12))
    mix += (rng.uniform(0, 1) * hum + rng.uniform(0, 0.5) * rng.standard_normal(len(t)))[:, None]
    mix[len(t) // 2 :] *= rng.choice([0.1, 3, 10])
    return rooms.Scene(positions, 0.2 * mix / np.abs(mix).max())


GROUPS = {
    "one-talker": (talkers(1, 0, (0, 25)), FLAT | OTHER),
    "two-close": (talkers(2, 45), FLAT | OTHER),
    "three-faint": (talkers(3, 50, (0, 10)), FLAT),
    "four-spread": (talkers(4, 85), FLAT),
    "walking": (walking, FLAT),
    "crossing": (crossing, FLAT),
    "fan": (fan, FLAT),
    "claps": (clapping, FLAT | OTHER),
    "steady": (steady, FLAT | OTHER),
    "engine": (engine, FLAT),
    "nothing": (nothing, FLAT),
    "machines": (machines, FLAT),
    "whistle": (whistle, FLAT),
    "pacing": (pacing, FLAT),
    "by-a-wall": (by_a_wall, FLAT),
}


def save(scene, stem):
    soundfile.write(stem.with_suffix(".flac" if len(scene.positions) <= 8 else ".wav"),
                    scene.samples, RATE, "PCM_24")  # fmt: skip
    np.savetxt(f"{stem}.array.csv", scene.positions, "%.5f", ",", header="x,y,z", comments="")
    with Path(f"{stem}.truth.csv").open("w", newline="") as file:
        header = ["t", "source", "azimuth_deg", "elevation_deg", "state"]
        csv.writer(file).writerows([header, *scene.truth()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    for group, (make, arrays) in GROUPS.items():
        (args.folder / group).mkdir(parents=True, exist_ok=True)
        for name, positions in arrays.items():
            azimuth = rng.uniform(35, 100) if name.startswith("line") else rng.uniform(0, 360)
            save(make(rng, positions, azimuth), args.folder / group / f"{name}-{args.seed}")
        print(group, flush=True)


if __name__ == "__main__":
    main()
