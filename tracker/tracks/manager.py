"""The life of tracks: predict, assign, update, start, merge, end."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from doatrack.tracker.detector import Measurement, Setup
from doatrack.tracker.tracks.motion import Motion
from doatrack.tracker.tracks.report import describe_track
from doatrack.tracker.types import Real, Track

GATE = 7.0
"""The squared Mahalanobis distance within which a measurement may continue a track."""
SHADOW = 20.0
"""Within this one it starts no new track, since it may be the old one's echo. If it is confident
and the track is coasting, it continues that: the source may have turned during the pause."""
SLACK_RAD = 0.06
"""Widens both, for errors that no covariance foresees."""
START = 0.6
"""The confidence that starts a candidate."""
CONFIRM = 2.0
END = 0.33
FADE_S = 1.6
"""A track's evidence grows with each measurement, and fades with this time constant. It is
reported from `CONFIRM` until `END`, so a well-heard source coasts longer than a brief one."""
COAST_S = 4.0
"""Evidence is capped so that no track coasts longer than this."""
WHOLE = 0.6
"""Evidence is at least this share of the latest measurement's, new or not."""
SURE = 2.0
"""Confidence beyond this adds no more evidence."""
MERGE, MERGE_S = 0.15, 2.0
"""Two tracks that stay this close for this long are one. Two that cross part sooner."""
SHARED = 6.0
"""A measurement that two tracks could claim may be a blend of both: its variance grows so much."""
STACKED_RAD, STACKED = 0.45, 0.15
"""Floor and ceiling put a source's echoes at its own azimuth. Within this angle of a track's, a
candidate gains only this share of its evidence."""
WEAK = 2.0
LOST_RAD = 0.7
ACTIVE_S = 0.25
BIAS = 0.5
"""The share of a measurement's covariance that is bias, which no averaging removes."""


@dataclass(slots=True, eq=False)
class _Target:
    motion: Motion
    noise: Real
    heard_at_s: float
    evidence: float
    crowded_s: float = MERGE_S
    """How long it has been beside an older track. One that is born there merges at once."""
    id: int | None = None


class Tracks:
    def __init__(self, setup: Setup) -> None:
        self._region, self._step_s = setup.region, setup.interval_s
        self._targets: list[_Target] = []
        self._ids = itertools.count(1)
        self._full = END * math.exp(COAST_S / FADE_S)
        self._slack = SLACK_RAD**2 * np.eye(3)

    def advance(self, t: float, measurements: list[Measurement]) -> list[Track]:
        """Move on one interval, to time `t`, and return the confirmed tracks."""
        for target in self._targets:
            target.motion.predict()
            target.evidence *= math.exp(-self._step_s / FADE_S)
        pairs, strangers = self._assign([m for m in measurements if self._novelty(m) > 0], t)
        for target, measurement, doubt in pairs:
            self._update(target, measurement, doubt, t)
        for m in strangers:
            self._targets.append(
                _Target(Motion(m, self._step_s), m.covariance, t, self._weight(m) * WHOLE)
            )
        self._targets = self._merged([x for x in self._targets if self._lives(x, t)])
        for target in self._targets:
            if target.id is None and target.evidence >= CONFIRM:
                target.id = next(self._ids)
        self._targets.sort(key=lambda x: x.id or math.inf)
        return [self._describe(x, x.id, t) for x in self._targets if x.id]

    def _assign(
        self, measurements: list[Measurement], t: float
    ) -> tuple[list[tuple[_Target, Measurement, float]], list[Measurement]]:
        """Pairs with their factor of doubt, and the measurements that may start a track.

        Confirmed tracks choose first, and the likeliest pair is made first.
        """
        options, claims = [], [0] * len(measurements)
        strangers = {j for j, m in enumerate(measurements) if m.confidence >= START}
        for j, measurement in enumerate(measurements):
            noise = measurement.covariance + self._slack
            credit = 2 * math.log(measurement.confidence + 1e-9)
            for i, target in enumerate(self._targets):
                distance, volume = target.motion.surprise(measurement, noise)
                resumes = measurement.confidence >= 1 and t - target.heard_at_s > ACTIVE_S
                if distance < (SHADOW if resumes else GATE):
                    options.append((target.id is None, distance + volume - credit, i, j, distance))
                    claims[j] += target.id is not None and distance < GATE / 2
                if distance < SHADOW and target.id:
                    strangers.discard(j)
        pairs, served, used = [], set(), set()
        for _, _, i, j, distance in sorted(options):
            if i not in served and j not in used:
                served.add(i)
                used.add(j)
                doubt = (1 + 3 * distance / GATE) * (SHARED if claims[j] > 1 else 1)
                pairs.append((self._targets[i], measurements[j], doubt))
        return pairs, [measurements[j] for j in sorted(strangers - used)]

    def _update(self, target: _Target, measurement: Measurement, doubt: float, t: float) -> None:
        doubt /= min(measurement.confidence + 1e-3, 1.0) ** WEAK
        # Windows overlap, so a measurement is worth only its new part.
        noise = measurement.covariance * (doubt / self._novelty(measurement))
        target.motion.update(measurement, noise)
        weight = self._weight(measurement, confirmed=target.id is not None)
        gain = weight * self._novelty(measurement)
        target.evidence = min(self._full, max(target.evidence + gain, weight * WHOLE))
        if gain >= END * self._step_s:
            target.heard_at_s, target.noise = t, measurement.covariance

    def _novelty(self, measurement: Measurement) -> float:
        if measurement.novelty is not None:
            return measurement.novelty
        return self._step_s / max(2 * measurement.age_s, self._step_s)

    def _weight(self, measurement: Measurement, *, confirmed: bool = False) -> float:
        """The evidence in a measurement, were it all new."""
        weight = min(measurement.confidence, SURE) ** 2
        if confirmed or not self._region.has_elevation:
            return weight
        azimuth = math.atan2(measurement.direction[1], measurement.direction[0])
        others = (math.atan2(x.motion.state[1], x.motion.state[0]) for x in self._targets if x.id)
        stacked = any(math.cos(azimuth - other) > math.cos(STACKED_RAD) for other in others)
        return weight * STACKED if stacked else weight

    def _lives(self, target: _Target, t: float) -> bool:
        if not target.motion.covariance[:3, :3].trace() < LOST_RAD**2 + 2 * target.noise.trace():
            return False
        return target.evidence >= END or (target.id is None and t - target.heard_at_s < ACTIVE_S)

    def _merged(self, targets: list[_Target]) -> list[_Target]:
        """The older of two tracks on one source keeps its id, and takes the fresher motion."""
        kept: list[_Target] = []
        for target in targets:
            here = target.motion.state[:3]
            twins = [x for x in kept if self._region.apart(here, x.motion.state[:3]) < MERGE]
            target.crowded_s = target.crowded_s + self._step_s if twins else 0.0
            if not twins or (target.id and target.crowded_s < MERGE_S):
                kept.append(target)
            elif target.heard_at_s > twins[0].heard_at_s and target.evidence > twins[0].evidence:
                twins[0].motion, twins[0].evidence = target.motion, target.evidence
                twins[0].heard_at_s = target.heard_at_s
        return kept

    def _describe(self, target: _Target, number: int, t: float) -> Track:
        state, covariance = target.motion.state, target.motion.covariance[:3, :3]
        return describe_track(
            number,
            self._region.confine(state[:3]),
            state[3:],
            covariance + BIAS * target.noise,
            self._region,
            active=t - target.heard_at_s < ACTIVE_S,
        )
