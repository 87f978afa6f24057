"""The figure of docs/sound.md: from a spectrogram to tracks, on a generated scene.

python -m benchmarks.sound_figure [FILE]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import doatrack
from tests.support import rooms


def main(path):
    rng, positions = np.random.default_rng(3), rooms.circle(6, 0.046)
    emitters = [
        rooms.Emitter(rooms.voice(rng, 8), 110, 10, rate_deg_s=70, swing_s=5),
        rooms.Emitter(rooms.voice(rng, 8, 2), 230, 10),
        rooms.Emitter(0.5 * rooms.engine(rng, 8, 420), 310, distance_m=0.4),
    ]
    samples = rooms.record(rng, positions, emitters, rt60_s=0.3, snr_db=20).samples
    tracker, frames, levels = doatrack.Tracker(doatrack.Array(positions), rooms.RATE), [], []
    for block in np.split(samples, 160):
        frames += tracker.process(block)
        levels.append(tracker.spectrum().level)
    figure, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(8, 7), layout="tight")
    top.specgram(samples[:, 0], NFFT=400, Fs=rooms.RATE, noverlap=200, cmap="gray_r", vmin=-95)
    top.set(ylabel="frequency, Hz", title="One of six microphones: two talkers and an engine")
    middle.imshow(
        np.transpose(levels), "gray_r", origin="lower", aspect="auto", extent=(0, 8, -2.5, 357.5)
    )
    points = np.array([(f.t, d.azimuth_deg, d.strength) for f in frames for d in f.detections])
    middle.scatter(*points.T[:2], 25 * points[:, 2] ** 3, "tab:orange", linewidths=0)
    middle.set(ylabel="azimuth, °", title="The histograms, and their peaks sized by strength")
    times = np.array([frame.t for frame in frames])
    for emitter in emitters:
        bottom.plot(times, emitter.azimuth_at(times), "k:", linewidth=1)
    for id_ in sorted({track.id for frame in frames for track in frame.tracks}):
        own = [next((k for k in frame.tracks if k.id == id_), None) for frame in frames]
        mean, std = np.array(
            [(k.azimuth_deg, k.azimuth_std_deg) if k else [np.nan] * 2 for k in own]
        ).T
        bottom.fill_between(times, mean - 2 * std, mean + 2 * std, alpha=0.6, linewidth=0)
    bottom.set(xlabel="time, s", ylabel="azimuth, °", ylim=middle.get_ylim())
    bottom.set_title("Tracks ± 2 deviations, and the truth (dotted)")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    in_docs = Path(__file__).parents[1] / "docs" / "images" / "sound.png"
    parser.add_argument("file", nargs="?", type=Path, default=in_docs)
    main(parser.parse_args().file)
