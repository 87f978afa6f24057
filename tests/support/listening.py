"""Run the tracker over a scene of `rooms`, and read its frames."""

import doatrack
from support.rooms import RATE
from support.scoring import Score


def listen(samples, positions, rate=RATE, *, noise=None, calibration=None, **settings):
    tracker = doatrack.Tracker(
        doatrack.Array(positions),
        rate,
        settings=doatrack.Settings(**settings),
        noise=noise,
        calibration=calibration,
    )
    return tracker.process(samples)


def score(scene, **options):
    frames = listen(scene.samples, scene.positions, **options)
    return Score().add(frames, scene.truth(), scene.positions)


def ids(frames):
    return {track.id for frame in frames for track in frame.tracks}


def only_track(frames):
    (track,) = frames[-1].tracks
    return track


def turn(a_deg, b_deg):
    return abs((a_deg - b_deg + 180) % 360 - 180)
