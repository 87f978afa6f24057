"""From a ballot's peaks to measurements: which are sources, and how sure their directions are."""

import math
from dataclasses import dataclass

import numpy as np

from doatrack.tracker.detector import Measurement, Setup
from doatrack.tracker.jit import kernel
from doatrack.tracker.sound.ballot import Ballot, Peak
from doatrack.tracker.sound.subbands import Band
from doatrack.tracker.types import Real

MOST = 6
"""Peaks per view, unless the number of sources is fixed."""
LEADERS = 3
"""Votes that support none of this many first peaks count as scattered."""
FAINT = 0.2
"""A peak with less than this share of what its rule asks is not reported."""
INFLATION = 2.5
"""Neighbouring votes share samples, so they are fewer than they seem."""
LEAST_RAD = 0.008
LEAST_PHASE_RAD = 0.04
"""What is left of the error however many votes there are: an angle, from the lattice, and a
phase, from echoes and sensors, which is a larger angle for a smaller array."""
RADIAL = 0.06
"""The further error of a flat array's distance from its axis: floor and ceiling pull on it."""
VAGUE = 0.15
"""A peak whose point is less certain than this is no direction."""
ELECTRICAL = 0.55
"""A peak is taken to have no delay if the origin has this share of its support."""
OUTSIDE_RAD = 0.1
"""A peak this far beyond the user's limits belongs to a source outside them."""


@dataclass(frozen=True)
class Rule:
    """A source needs support of base + share · (scattered votes) + rival · (the strongest peak's).

    The three terms hold off chance, diffuse sound, and the echoes of a louder source. All are in
    votes, so none depends on the level of the input.
    """

    base: float
    share: float
    rival: float


class Verdict:
    """Reads one view's ballot. `electrical` says if the last reading had a peak of no delay."""

    def __init__(self, setup: Setup, band: Band, ballot: Ballot, rule: Rule) -> None:
        self._region, self._settings = setup.region, setup.settings
        self._ballot, self._rule = ballot, rule
        self._least = math.hypot(LEAST_RAD, LEAST_PHASE_RAD / band.phases_rad[-1])
        self._may_hum = setup.region.dimensions > 1 and not setup.settings.keep_zero_delay
        self.electrical = False

    def read(
        self,
        delay_s: float,
        novelty: float | None = None,
        *,
        hum: bool = True,
        caution: float = 1.0,
    ) -> list[Measurement]:
        """The ballot's sources, given how old its votes were when cast.

        `novelty` replaces the peaks' own. With `hum`, a peak of no delay is left out. Scattered
        votes count `caution` times.
        """
        fixed, turnout = self._settings.sources, self._ballot.turnout
        least = 0.0 if fixed else FAINT * self._bar(turnout / 2)
        peaks = self._ballot.count(least, fixed + 1 if fixed else MOST)
        bar = self._bar(caution * max(turnout - sum(peak.support for peak in peaks[:LEADERS]), 0))
        found, rival = [], 0.0
        self.electrical = False
        for peak in peaks:
            if self._may_hum and peak.at_origin > ELECTRICAL:
                self.electrical = True
                if hum or self._region.dimensions == 3:
                    continue
            confidence = peak.support / (bar + rival)
            if not (fixed or rival):
                rival = self._rule.rival * peak.support / self._settings.sensitivity
            if place := (fixed or confidence >= FAINT) and self._place(peak):
                strength, age_s = confidence / (1 + confidence), delay_s + peak.age_s
                new = peak.novelty if novelty is None else novelty
                found.append(Measurement(*place, strength, age_s, confidence, new))
        return found

    def levels(self) -> Real:
        """Support at each point, on the scale of a measurement's strength."""
        support = np.maximum(self._ballot.support, 0)
        return np.asarray(support / (support + self._bar(self._ballot.turnout)))

    def _bar(self, scattered: float) -> float:
        bar = self._rule.base + self._rule.share * scattered
        return bar / self._settings.sensitivity

    def _place(self, peak: Peak) -> tuple[Real, Real] | None:
        region = self._region
        direction, covariance, spread = _onto_sphere(
            peak.point,
            peak.covariance,
            region.axes,
            region.dimensions,
            INFLATION,
            self._least,
            RADIAL,
        )
        if not spread < (math.inf if self._settings.sources else VAGUE):
            return None
        if not region.limited:
            return direction, covariance
        inside = region.confine(direction)
        sector = self._settings.sector_deg
        turn = (
            math.atan2(inside[1], inside[0]) - math.atan2(direction[1], direction[0])
        ) % math.tau
        if sector and min(turn, math.tau - turn) > OUTSIDE_RAD and not self._settings.sources:
            return None
        return inside, covariance


@kernel
def _onto_sphere(
    point: Real,
    covariance: Real,
    axes: Real,
    dimensions: int,
    inflation: float,
    least: float,
    radial: float,
) -> tuple[Real, Real, float]:
    """A lattice point's direction, that direction's covariance, and the point's own spread."""
    length = np.sqrt(np.sum(point**2))
    outward = point / length if length > 1e-9 else axes[0].copy()
    spread = np.sqrt(inflation * (covariance[0, 0] + covariance[1, 1] + covariance[2, 2]))
    seen, jacobian = np.zeros((3, 3)), np.zeros((3, 3))
    variance = 0.0
    for i in range(3):
        for j in range(3):
            for axis in range(dimensions):
                jacobian[i, j] += axes[axis, i] * axes[axis, j]
            seen[i, j] = inflation * covariance[i, j] + least**2 * jacobian[i, j]
            seen[i, j] += radial**2 * point[i] * point[j] * (dimensions == 2)
            jacobian[i, j] -= outward[i] * outward[j]
            variance += outward[i] * seen[i, j] * outward[j]
    direction = outward
    if dimensions < 3:
        reach = min(length, 1.0)
        height = np.sqrt(1 - reach**2)
        direction = reach * outward + height * axes[dimensions]
        # At the horizon an error δ in the projection is √(2δ) in angle, not δ / 0.
        slope = 1 / max(height, np.sqrt(np.sqrt(variance) / 2))
        for i in range(3):
            for j in range(3):
                jacobian[i, j] += (
                    slope * (height * outward[i] - reach * axes[dimensions, i]) * outward[j]
                )
    result = np.zeros((3, 3))
    for i in range(3):
        for j in range(3):
            for a in range(3):
                for b in range(3):
                    result[i, j] += jacobian[i, a] * seen[a, b] * jacobian[j, b]
    return direction, result, spread
