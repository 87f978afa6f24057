"""Frames written by hand, for the sinks that show them."""

from doatrack import Array, Frame, SinkOptions, Track

SQUARE = Array([[0.05, 0], [0, 0.05], [-0.05, 0], [0, -0.05]], name="square")


def track(number, azimuth, elevation=None, *, std=1.0, active=True):
    return Track(number, azimuth, elevation, std, None if elevation is None else std, 0.0, active)


def frame(t, *tracks, lost=0):
    return Frame(t=t, lost_samples=lost, detections=[], tracks=list(tracks))


def options(name="take.wav", interval_s=0.05):
    return SinkOptions(array=SQUARE, source_name=name, interval_s=interval_s)
