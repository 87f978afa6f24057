"""From the statistics of one channel, at one frequency, to its sources."""

import math
from dataclasses import dataclass, replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.array.region import Region, azimuth_spectrum
from doatrack.tracker.errors import InputError
from doatrack.tracker.estimators.count import SourceCounter
from doatrack.tracker.estimators.fitting import Bearing, JointFit
from doatrack.tracker.estimators.ivssf import KnownNoise
from doatrack.tracker.estimators.methods import Method
from doatrack.tracker.estimators.narrowband.ambiguity import most_plausible
from doatrack.tracker.estimators.narrowband.evidence import Evidence, check_sources
from doatrack.tracker.estimators.narrowband.pruning import direct_path, merged
from doatrack.tracker.estimators.narrowband.sensors import working
from doatrack.tracker.estimators.search import Search
from doatrack.tracker.frames import Spectrum
from doatrack.tracker.kernels import bins
from doatrack.tracker.linalg import FLOOR, whitener
from doatrack.tracker.report import is_reported
from doatrack.tracker.stages import Measurement, Setup
from doatrack.tracker.statistics.moments import Statistics, fewest_snapshots
from doatrack.tracker.types import Complex, Real


@dataclass(frozen=True)
class Finding:
    """One channel's `measurements`, strongest first, and what they came from.

    `lasting_rad` is the RMS phase error of a lone source that the array itself causes, and that no
    further fit would lessen.
    """

    measurements: list[Measurement]
    evidence: Evidence
    search: Search
    used: NDArray[np.bool_]
    lasting_rad: float = 0.0

    @property
    def directions(self) -> Real:
        return np.array([measurement.direction for measurement in self.measurements])

    @property
    def beams(self) -> Complex:
        """A⁺, (m, sensors used): each row passes one source, and cancels the others."""
        steering = self.search.responses(self.directions)[0]
        bins.beams(steering, beams := np.empty(steering.shape[::-1], complex))
        return beams


class Finder:
    """Counts a channel's sources, and fits them jointly by `method`.

    It searches beyond the user's limits, so that a source out there is fitted where it is, and
    drags no other. Only a single elevation confines it. `rounding` is that of the statistics.
    """

    def __init__(self, setup: Setup, method: Method, rounding: float = FLOOR) -> None:
        check_sources(setup.settings.sources or 1, len(setup.array))
        self._setup, self._method, self._rounding = setup, method, rounding
        self._counting = msgspec.structs.replace(setup.settings, sources=None)

        def search(elevation_deg: float | None) -> Search:
            limits = None if elevation_deg is None else (elevation_deg, elevation_deg)
            region = Region(setup.manifold, None, limits, rotation=setup.region.rotation)
            return Search.over(setup.manifold, setup.frequencies_hz[-1], region, setup.tuning.fit)

        low, high = setup.settings.elevation_deg or (-90, 90)
        self._search = search(low if low == high else None)
        self._level = self._search if self._search.region.freedoms == 1 else search(0.0)
        self._known: tuple[Statistics, bytes, KnownNoise] | None = None

    def find(
        self, statistics: Statistics, hz: float, noise: Statistics | None, wanted: int | None
    ) -> Finding | None:
        """`noise` is the same channel in the user's recording, and `wanted` the user's count."""
        if statistics.snapshots < fewest_snapshots(statistics.sensors, len(statistics.offsets)):
            return None
        used = working(statistics.covariance, self._rounding)
        if noise is not None:
            used &= working(noise.covariance, self._rounding)
        if np.count_nonzero(used) < 2:
            return None
        setup, statistics = self._setup, self._of(statistics, used)
        settings = setup.settings if wanted else self._counting
        known = self._known_noise(noise, used) if noise else None
        evidence = Evidence(statistics, self._method, settings, setup.tuning, known)
        if not (wanted or evidence.supported):
            return Finding([], evidence, self._search, used)
        search, found, lasting_rad = self._search.at(hz).of(used), [], 0.0
        # Sources beyond the number asked for would drag the others, so `auto` fits them too.
        if wanted is None or (self._method.automatic and evidence.supported > wanted):
            free = replace(evidence, settings=self._counting) if wanted else evidence
            fit = free.fit(search)
            if self._method.automatic and (
                direct := direct_path(fit, lambda: self._level.at(hz).of(used), free)
            ):
                fit = JointFit([self._from_level(direct, search)])
            bearings = merged(fit.bearings, search, statistics, setup.tuning.narrowband)
            found = [self._measured(b, evidence, search, counted=True) for b in bearings]
            if len(fit.bearings) == len(found) == 1:
                lasting_rad = bearings[0].blur * math.sqrt(1 - 1 / bearings[0].inflation)
        if wanted and len(found) < wanted:
            found = [
                self._measured(bearing, evidence, search, counted=rank < evidence.supported)
                for rank, bearing in enumerate(evidence.fit(search).bearings)
            ]
        elif wanted:
            found = [m for m in found if is_reported(m, setup.region)][:wanted]
        return Finding(found, evidence, search, used, lasting_rad)

    def spectrum(self, findings: list[Finding]) -> Spectrum:
        """The highest of the findings' spectra, within the user's limits."""
        region = self._setup.region
        directions = region.side(self._search.grid.directions)
        levels = np.zeros(len(directions))
        for finding in findings:
            levels = np.maximum(levels, finding.evidence.spectrum(finding.search))
        inside = region.contains(directions, self._search.step_rad)
        return azimuth_spectrum(region.to_world(directions[inside]), levels[inside])

    def _measured(
        self, bearing: Bearing, evidence: Evidence, search: Search, *, counted: bool
    ) -> Measurement:
        statistics = evidence.statistics
        bearing = most_plausible(bearing, search, self._setup.region, self._setup.tuning.narrowband)
        covariance = search.on_sphere(bearing.direction, bearing.covariance)
        lasting = (1 - 1 / bearing.inflation) * self._setup.tuning.narrowband.lasting_error
        limit = bearing.inflation * evidence.counter.limit(2 * len(statistics.joint))
        return Measurement(
            bearing.direction,
            covariance * (1 - lasting),
            statistics.time_s,
            strength=min(
                1.0, math.sqrt(bearing.power / (sum(evidence.powers) / statistics.sensors))
            ),
            confidence=max(float(counted), min(bearing.gain / limit, 2.0)) * (not bearing.vague),
            bias=covariance * lasting,
        )

    def _from_level(self, bearing: Bearing, search: Search) -> Bearing:
        """In the coordinates of the full search, with its elevation as uncertain as its azimuth."""
        if search.region.freedoms == 1:
            return bearing
        direction = search.region.side(bearing.direction)
        return replace(
            bearing, direction=direction, covariance=bearing.covariance[0, 0] * np.eye(2)
        )

    def _known_noise(self, noise: Statistics, used: NDArray[np.bool_]) -> KnownNoise:
        if not self._known or self._known[0] is not noise or self._known[1] != used.tobytes():
            count, plain = SourceCounter(self._setup.tuning.count).correlated(self._of(noise, used))
            known = KnownNoise(whitener(plain.covariance), plain.snapshots, count > 0)
            self._known = noise, used.tobytes(), known
        return self._known[2]

    def _of(self, statistics: Statistics, used: NDArray[np.bool_]) -> Statistics:
        """Of those sensors, with diagonal loading that covers the rounding."""
        joint, recent = statistics.joint, statistics.recent
        if not all(used.tolist()):
            rows = np.tile(used, len(statistics.offsets) + 1)
            joint, recent = joint[rows][:, rows], None if recent is None else recent[used][:, used]
        joint = np.array(joint, complex, order="C")
        diagonal = joint.ravel()[:: len(joint) + 1]
        diagonal += self._rounding * sum(diagonal.tolist()).real / len(joint) + 1e-200
        rest = statistics.snapshots, statistics.steadiness, statistics.time_s
        return Statistics(joint, statistics.offsets, *rest, recent)


def check_noise(noise: Statistics, lags: int) -> None:
    if noise.snapshots < (needed := fewest_snapshots(noise.sensors, lags)):
        raise InputError(
            f"the noise recording gives {noise.snapshots:.0f} snapshots, but at least {needed} "
            "are needed. Record it for several windows."
        )
    if working(noise.covariance).sum() < 2:
        raise InputError("the noise recording is silent. Record it with the receivers running.")
