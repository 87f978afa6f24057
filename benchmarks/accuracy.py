"""F1 of the default estimator, of each other one, and of the default with one part taken out.

    python -m benchmarks.accuracy FOLDER [--only default]

FOLDER holds GROUP/NAME.flac or .wav, each with NAME.array.csv and NAME.truth.csv, as
`benchmarks.make_scenes` writes them. For groups with no source, ghosts are counted instead.
"""

import argparse
import csv
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile

import doatrack
from doatrack.tracker.sound import auto, lattice, matrices, onsets, verdict
from doatrack.tracker.tracks import manager, motion
from tests.support.scoring import Score

NEVER = verdict.Rule(base=np.inf, share=0, rival=0)
WHITEN_BY = onsets.Onsets.whiten_by


def by_level_alone(self, background, hops):
    white = matrices.identity(*background.shape[2:]) * matrices.mean_power(background)
    WHITEN_BY(self, white, hops)


VARIANTS = {
    "default": [],
    "no onset view": [(auto, "ONSET_RULE", NEVER)],
    "no IV-SSF view": [(auto, "TONE_RULE", NEVER)],
    "no steady view": [(auto, "STEADY_RULE", NEVER)],
    "no whitening by the background": [(onsets.Onsets, "whiten_by", by_level_alone)],
    "no masking of echoes": [(onsets, "ECHO", 0.0)],
    "long views in every bin": [(auto, "HOLD", 1e12)],
    "no search past the horizon": [(lattice, "REACH", 1.0)],
    "no preference for the horizon": [(lattice, "RIM_SLOPE", 0.0)],
    "no caution after a surge": [(auto, "SURGE_CAUTION", 0.0)],
    "no doubt of floor and ceiling": [(manager, "STACKED", 1.0)],
    "no return to a lost source": [(manager, "RETURN", 0.0)],
    "one motion model": [(motion, "AGILITY", (0.03,) * 3), (motion, "MOMENTUM_S", (3.0,) * 3)],
    "ivssf": [],
    "music": [],
    "srp-phat": [],
}


def read_truth(path):
    with path.open(newline="") as file:
        return [
            (float(t), source, float(azimuth), float(elevation) if elevation else None, state)
            for t, source, azimuth, elevation, state in list(csv.reader(file))[1:]
        ]


def evaluate(name, folder):
    settings = doatrack.Settings(estimator="auto" if VARIANTS[name] or name == "default" else name)
    scores = defaultdict(Score)
    with ExitStack() as stack:
        for change in VARIANTS[name]:
            stack.enter_context(mock.patch.object(*change))
        for clip in sorted([*folder.glob("*/*.flac"), *folder.glob("*/*.wav")]):
            samples, rate = soundfile.read(clip, dtype="float32")
            array = doatrack.load_array(str(clip.with_suffix(".array.csv")))
            frames = doatrack.Tracker(array, rate, settings=settings).process(samples)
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
    print("| Group | F1 | Median error | Within 2 std | Changes of id |\n|---|---|---|---|---|")
    for group, s in default.items():
        if s.hits:
            print(
                f"| {group} | {s.f1:.2f} | {np.median(s.errors_deg):.1f}° "
                f"| {s.covered / s.hits:.0%} | {s.switches} |"
            )
    print("\n| Variant | Mean F1 | Changes of id | Ghosts in silence | Hurt most |")
    print(f"|---|---|---|---|---|\n{row('default', default, default)}", flush=True)
    names = [name for name in args.only if name != "default"]
    with ProcessPoolExecutor() as pool:
        results = pool.map(evaluate, names, [args.folder] * len(names))
        for name, scores in zip(names, results, strict=True):
            print(row(name, scores, default), flush=True)


if __name__ == "__main__":
    main()
