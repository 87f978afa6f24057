"""F1 of the default estimator, of each other one, and of the default with one part taken out.

    python -m benchmarks.accuracy FOLDER [--only VARIANT ...]

FOLDER holds GROUP/NAME.flac or .wav, each with NAME.array.csv and NAME.truth.csv, as
`benchmarks.make_scenes` writes them. For groups with no source, ghosts are counted instead.
"""

import argparse
import csv
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import soundfile
from msgspec.structs import replace

import doatrack
from doatrack.tracker.estimators.wideband.auto import Auto
from doatrack.tracker.estimators.wideband.onsets import Onsets
from doatrack.tracker.estimators.wideband.scan import identity
from doatrack.tracker.tuning import SOUND, Threshold
from tests.support.scoring import Score

NEVER = Threshold(np.inf, 0, 0, 0)


class Unwhitened(Auto):
    class Onsets(Onsets):
        def whiten_by(self, noise, snapshots):
            white = identity(*noise.shape[:3])
            white *= np.einsum("biipk->bpk", noise)[:, None, None, :1] / noise.shape[1]
            super().whiten_by(white, snapshots)

    def __init__(self, setup):
        super().__init__(setup)
        self._onsets = self.Onsets(setup, self._grid)


def tuned(stage, **values):
    return {"_tuning": replace(SOUND, **{stage: replace(getattr(SOUND, stage), **values)})}


VARIANTS = {
    "default": {},
    "no onset view": tuned("onsets", threshold=NEVER),
    "no IV-SSF view": tuned("stationary", tone_threshold=NEVER),
    "no steady view": tuned("stationary", steady_threshold=NEVER),
    "no whitening by the noise": {"estimator": Unwhitened},
    "no masking of echoes": tuned("onsets", echo=0.0),
    "no memory of earlier peaks": tuned("onsets", memory_s=1e-3),
    "long views in every bin": tuned("stationary", hold=1e12),
    "principal vector before whitening": tuned("stationary", whitens_first=False),
    "no doubt of a bent wavefront": tuned("stationary", bent_rad=1e3),
    "one source in a steady bin": tuned("stationary", gap=1e12),
    "no search past the horizon": tuned("grid", reach=1.0),
    "no preference for the horizon": tuned("grid", rim_slope=0.0),
    "no doubt of a peak in clutter": tuned("histogram", clutter_rad=0.0),
    "no model of echoes": tuned("tracks", echo=0.0, echo_rad=1e-9),
    "no swerving mode": tuned("tracks", swerving_rad_s=0.0),
    "Gaussian errors": tuned("tracks", dof=1e3),
    **{
        name: {"settings": doatrack.Settings(estimator=name)}
        for name in ("ivssf", "music", "capon", "srp-phat")
    },
}


def read_truth(path):
    with path.open(newline="") as file:
        return [
            (float(t), source, float(azimuth), float(elevation) if elevation else None, state)
            for t, source, azimuth, elevation, state in list(csv.reader(file))[1:]
        ]


def evaluate(name, folder):
    scores = defaultdict(Score)
    for clip in sorted([*folder.glob("*/*.flac"), *folder.glob("*/*.wav")]):
        samples, rate = soundfile.read(clip, dtype="float32")
        array = doatrack.load_array(str(clip.with_suffix(".array.csv")))
        frames = doatrack.Tracker(array, rate, **VARIANTS[name]).process(samples)
        truth = read_truth(clip.with_suffix(".truth.csv"))
        scores[clip.parent.name].add(frames, truth, array.positions)
    return dict(scores)


def row(name, scores, default):
    heard = [group for group, score in default.items() if score.hits + score.misses]
    worst = min(heard, key=lambda group: scores[group].f1 - default[group].f1)
    loss = f"{worst}: {default[worst].f1:.2f} to {scores[worst].f1:.2f}"
    ghosts = sum(score.ghosts for group, score in scores.items() if group not in heard)
    switches = sum(score.switches for score in scores.values())
    mean = np.mean([scores[group].f1 for group in heard])
    return f"| {name} | {mean:.3f} | {switches} | {ghosts} | {loss * (scores is not default)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    args = parser.parse_args()
    default = evaluate("default", args.folder)
    print("| Group | F1 | Median error | Median std | Within 2 std | Changes of id |")
    print("|---|---|---|---|---|---|")
    for group, s in default.items():
        if s.hits + s.misses:
            error, stated = (np.median(each or [np.nan]) for each in (s.errors_deg, s.stated_deg))
            print(
                f"| {group} | {s.f1:.2f} | {error:.1f}° | {stated:.1f}° "
                f"| {s.covered / max(s.hits, 1):.0%} | {s.switches} |"
            )
    print("\n| Variant | Mean F1 | Changes of id | Ghosts with no source | Hurt most |")
    print(f"|---|---|---|---|---|\n{row('default', default, default)}", flush=True)
    names = [name for name in args.only if name != "default"]
    with ProcessPoolExecutor() as pool:
        results = pool.map(evaluate, names, [args.folder] * len(names))
        for name, scores in zip(names, results, strict=True):
            print(row(name, scores, default), flush=True)


if __name__ == "__main__":
    main()
