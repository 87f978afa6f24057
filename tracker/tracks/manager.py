"""The life of tracks: predict, assign, update, start, end."""

import itertools
from dataclasses import dataclass

import numpy as np

from doatrack.tracker.detector import Measurement, Setup
from doatrack.tracker.tracks import kalman
from doatrack.tracker.tracks.report import describe_track
from doatrack.tracker.types import Real, Track


@dataclass(slots=True)
class _Target:
    state: Real
    covariance: Real
    heard_at_s: float
    hits: int = 1
    id: int | None = None


class Tracks:
    def __init__(self, setup: Setup) -> None:
        self._region, self._step_s = setup.region, setup.interval_s
        self._targets: list[_Target] = []
        self._ids = itertools.count(1)

    def advance(self, t: float, measurements: list[Measurement]) -> list[Track]:
        for target in self._targets:
            kalman.predict(target.state, target.covariance, self._step_s, 0.1, 1.0)
        free = list(self._targets)
        for m in measurements:
            noise = m.covariance * max(1.0, 2 * m.age_s / self._step_s)
            near = [x for x in free if x.state[:3] @ m.direction > 0.97]
            if near:
                target = max(near, key=lambda x: float(x.state[:3] @ m.direction))
                free = [x for x in free if x is not target]
                kalman.update(target.state, target.covariance, m.direction, noise, m.age_s)
                target.heard_at_s, target.hits = t, target.hits + 1
                if target.id is None and target.hits >= 3:
                    target.id = next(self._ids)
            elif m.confidence >= 1:
                covariance = np.eye(6) * 0.1
                covariance[:3, :3] = noise
                self._targets.append(_Target(np.r_[m.direction, 0, 0, 0], covariance, t))
        self._targets = [x for x in self._targets if t - x.heard_at_s < (1.5 if x.id else 0.1)]
        return [
            describe_track(
                x.id,
                self._region.confine(x.state[:3]),
                x.state[3:],
                x.covariance[:3, :3],
                self._region,
                active=x.heard_at_s == t,
            )
            for x in self._targets
            if x.id
        ]
