"""Everything between a window's raw statistics and its measurements."""

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.detector import Measurement
from doatrack.tracker.errors import InputError
from doatrack.tracker.geometry import Array
from doatrack.tracker.narrowband.count import chance_limit, count_correlated
from doatrack.tracker.narrowband.estimators import Evidence
from doatrack.tracker.narrowband.fitting import Bearing, Fit
from doatrack.tracker.narrowband.manifold import Manifold
from doatrack.tracker.narrowband.matrices import adjoint, whitener
from doatrack.tracker.narrowband.sensors import working
from doatrack.tracker.narrowband.spectra import dips, music_nulls
from doatrack.tracker.narrowband.statistics import Statistics, fewest_snapshots, loaded, mixed
from doatrack.tracker.narrowband.subspace import Background
from doatrack.tracker.search import Region
from doatrack.tracker.settings import Settings
from doatrack.tracker.types import Complex, Real, Spectrum

OUTSIDE_MISFIT = 0.25
"""Sources outside the sector are believed if they leave under this share of the misfit."""
ALIAS_COHERENCE = 0.999
INSEPARABLE_COHERENCE = 0.99
"""Two counted sources that are this alike are one, a little spread in angle or in frequency."""
SWEEP_COHERENCE = 0.1
SWEEP_CHANGE = 0.3
"""Two neighbours are one moving source if each half of the window favours its own by this much."""


class Finder:
    """Finds directions for one array, wavelength and choice of settings.

    `noise` is the statistics of the background alone.
    """

    def __init__(
        self, array: Array, wavelength_m: float, settings: Settings, noise: Statistics | None = None
    ) -> None:
        def manifold(sector_deg: tuple[float, float] | None) -> Manifold:
            region = Region(array, sector_deg, settings.elevation_deg)
            return Manifold.over(region, array.positions, wavelength_m)

        self._settings, self._noise = settings, noise
        self._manifold = manifold(settings.sector_deg)
        self._all_round = manifold(None) if settings.sector_deg else None
        self._backgrounds: dict[bytes, Background] = {}
        self._latest: tuple[Evidence, Manifold] | None = None
        if noise is not None:
            _check_noise(noise)

    @property
    def region(self) -> Region:
        return self._manifold.region

    def find(
        self, statistics: Statistics, age_s: float = 0.0, recent: Complex | None = None
    ) -> list[Measurement]:
        """The sources, strongest first. `recent` is R̂₀ of the newer half of the snapshots."""
        self._latest = None
        if statistics.snapshots < fewest_snapshots(statistics.sensors, len(statistics.offsets)):
            return []
        used = working(statistics.covariance)
        if self._noise is not None:
            used &= working(self._noise.covariance)
        if used.sum() < 2:
            return []
        level = statistics.covariance.diagonal().real[used].mean()
        evidence = self._evidence(_of(statistics, used), used)
        manifold = self._manifold.of(used)
        self._latest = evidence, manifold
        fit = evidence.fit(manifold)
        bearings = fit.bearings
        if self._settings.sources is None:
            if fit.poor and self._all_round is not None:
                bearings = _within(fit, evidence.fit(self._all_round.of(used)), manifold)
            change = None if recent is None else (recent - statistics.covariance)[used][:, used]
            bearings = _merged(bearings, manifold, evidence.statistics, change)
        limit = chance_limit(2 * len(evidence.statistics.joint), self._settings.sensitivity)
        counted = len(bearings) if self._settings.sources is None else evidence.supported
        return [
            Measurement(
                bearing.direction,
                bearing.covariance,
                strength=min(1.0, math.sqrt(bearing.power / level)),
                age_s=age_s,
                confidence=max(float(rank < counted), min(float(bearing.gain) / limit, 2.0)),
            )
            for rank, bearing in enumerate(bearings)
        ]

    def spectrum(self) -> Spectrum:
        """The spatial spectrum of the statistics that `find` was last given."""
        grid = self._manifold.grid
        if self._latest is None:
            return grid.spectrum(np.zeros(len(grid.directions)))
        evidence, manifold = self._latest
        return grid.spectrum(evidence.spectrum(manifold))

    def _evidence(self, statistics: Statistics, used: NDArray[np.bool_]) -> Evidence:
        if self._noise is None:
            return Evidence(statistics, self._settings)
        if used.tobytes() not in self._backgrounds:
            count, noise = count_correlated(_of(self._noise, used))
            background = Background(whitener(noise.covariance), noise.snapshots, count > 0)
            self._backgrounds = {used.tobytes(): background}
        return Evidence(statistics, self._settings, self._backgrounds[used.tobytes()])


def _check_noise(noise: Statistics) -> None:
    needed = fewest_snapshots(noise.sensors, len(noise.offsets))
    if noise.snapshots < needed:
        raise InputError(
            f"the noise recording gives {noise.snapshots:.0f} snapshots, but at least {needed} "
            "are needed. Record it for several windows."
        )
    if working(noise.covariance).sum() < 2:
        raise InputError("the noise recording is silent. Record it with the receivers running.")


def _of(statistics: Statistics, used: NDArray[np.bool_]) -> Statistics:
    return loaded(statistics if used.all() else mixed(statistics, np.eye(len(used))[used] + 0j))


def _within(inside: Fit, all_round: Fit, manifold: Manifold) -> list[Bearing]:
    """A source outside the sector is fitted where it is, so that it drags no other, and dropped."""
    if all_round.misfit >= OUTSIDE_MISFIT * inside.misfit:
        return inside.bearings
    kept = []
    for bearing in all_round.bearings:
        vector = manifold.steering(bearing.direction[None])
        nulls = music_nulls(vector @ adjoint(vector), 1)
        alias = dips(nulls, np.eye(len(vector), dtype=complex), manifold, 1)
        if manifold.coherence(alias, bearing.direction[None])[0, 0] > ALIAS_COHERENCE:
            covariance = _carried(bearing, alias[0])
            kept.append(replace(bearing, direction=alias[0], covariance=covariance))
    return kept


def _carried(bearing: Bearing, direction: Real) -> Real:
    """A covariance, reflected from its own direction to another."""
    normal = bearing.direction - direction
    mirror = np.eye(3) - 2 * np.outer(normal, normal) / (normal @ normal + 1e-18)
    return np.asarray(mirror @ bearing.covariance @ mirror)


def _merged(
    bearings: list[Bearing], manifold: Manifold, statistics: Statistics, change: Complex | None
) -> list[Bearing]:
    """Join the sources that are one.

    A source that moves within the window spans more than one dimension, and is counted and fitted
    as a row of sources along its path. It is told by how their powers `change` in the newer half.
    """
    if len(bearings) < 2:
        return bearings
    directions = Fit(bearings).directions
    alike = manifold.coherence(directions, directions)
    trend = np.zeros(len(bearings))
    if change is not None:
        inverse = np.linalg.pinv(manifold.steering(directions))
        shift, total = (
            (inverse @ matrix @ adjoint(inverse)).diagonal().real
            for matrix in (change, statistics.covariance)
        )
        powers = np.array([bearing.power for bearing in bearings])
        chance = 3 * total / math.sqrt(statistics.snapshots)
        trend = np.sign(shift) * (np.abs(shift) > np.maximum(SWEEP_CHANGE * powers, chance))
    groups = np.arange(len(bearings))
    for i, j in itertools.combinations(range(len(bearings)), 2):
        swept = trend[i] * trend[j] < 0 and alike[i, j] > SWEEP_COHERENCE
        near = np.linalg.norm(directions[i] - directions[j]) < 20 * manifold.step_rad
        if near and (swept or alike[i, j] > INSEPARABLE_COHERENCE):
            between = np.minimum(alike[i], alike[j]) >= alike[i, j] - 1e-9
            groups[np.isin(groups, groups[between])] = groups[i]
    joined = [
        _centre([bearings[i] for i in np.flatnonzero(groups == group)], manifold.region)
        for group in np.unique(groups)
    ]
    return sorted(joined, key=lambda bearing: -bearing.power)


def _centre(group: list[Bearing], region: Region) -> Bearing:
    if len(group) == 1:
        return group[0]
    powers = np.array([bearing.power for bearing in group])
    weights = powers / powers.sum()
    mean = weights @ Fit(group).directions
    direction = region.confine(mean / np.linalg.norm(mean))
    covariance = np.tensordot(weights, [_carried(bearing, direction) for bearing in group], 1)
    return Bearing(direction, covariance, powers.sum(), sum(bearing.gain for bearing in group))
