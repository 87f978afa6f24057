"""From one window's statistics to its sources, for each estimator."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from doatrack.tracker.errors import InputError
from doatrack.tracker.narrowband import count, spectra
from doatrack.tracker.narrowband.fitting import (
    Bearing,
    Fit,
    assess,
    refine,
    search,
    strongest_first,
)
from doatrack.tracker.narrowband.manifold import Manifold
from doatrack.tracker.narrowband.matrices import adjoint, eigen, energy
from doatrack.tracker.narrowband.statistics import Statistics, lag_zero, mixed
from doatrack.tracker.narrowband.subspace import (
    COLOUR_SENSITIVITY,
    Background,
    Subspace,
    instrumental_subspace,
    lag_zero_subspace,
    published_subspace,
)
from doatrack.tracker.settings import Settings
from doatrack.tracker.sliding import instrument_lags
from doatrack.tracker.types import Complex, Real

CREDIBLE_GAIN = 2.0
"""A further source must explain this many times what stays unexplained, or it is array error."""
STRAY_SHARE = 0.05
"""What the instruments see is something new if more than this lies outside lag 0's subspace."""
SAME_SOURCE_COHERENCE = 0.9
SAME_SOURCE_SIGMAS = 5.0
"""Two fits mean the same source if it is this alike in both, or this near by its error bars."""


def check_sources(sources: int, sensors: int) -> None:
    if not 1 <= sources < sensors:
        raise InputError(
            f"{sensors} sensors can place 1 to {sensors - 1} narrowband sources, not {sources}."
        )


def offsets_for(settings: Settings, sensors: int) -> tuple[int, ...]:
    """The instruments' offsets, after checking that the settings suit so many sensors."""
    check_sources(settings.sources or 1, sensors)
    return instrument_lags(settings.lags, two_sided=settings.estimator != "ivssf-one-sided")


@dataclass(frozen=True)
class Evidence:
    """One window's invertible statistics, and what follows from them, each worked out once."""

    statistics: Statistics
    settings: Settings
    noise: Background | None = None

    def fit(self, manifold: Manifold) -> Fit:
        """The sources, strongest first."""
        if self.settings.estimator == "auto":
            return self._auto(manifold)
        if self.settings.estimator.startswith("ivssf"):
            return self._counted(self._published, manifold, self._correlated)
        sources = self._wanted(self.supported)
        if not sources:
            return Fit([])
        metric = self._background.whitener
        directions = spectra.dips(self._nulls(sources), metric, manifold, sources)
        fit = assess(self._lag_zero(sources), manifold, directions, jointly=False)
        kept = [bearing for bearing in fit.bearings if self.settings.sources or not bearing.vague]
        return replace(fit, bearings=kept)

    def spectrum(self, manifold: Manifold) -> Real:
        """A value in [0, 1] for each grid point: the estimator's own, or MUSIC on its subspace."""
        sources = self._wanted(self.supported)
        if not sources:
            return np.zeros(manifold.vectors.shape[1])
        metric = self._background.whitener
        if self.settings.estimator in ("music", "capon", "srp-phat"):
            nulls = self._nulls(sources)
        else:
            by_power = self.settings.estimator == "auto" and self._powerful == self.supported
            subspace = self._lag_zero(sources) if by_power else self._instrumental(sources)
            metric, target = subspace.metric, subspace.target
            nulls = spectra.music_nulls(target @ adjoint(target), sources)
        depths = spectra.depth(nulls, metric @ manifold.vectors)
        level = -np.log(depths + 1e-3 * depths.max() + 1e-200)
        return np.asarray((level - level.min()) / (np.ptp(level) + 1e-200))

    @property
    def supported(self) -> int:
        """The number of sources that the data show, whatever number was asked for."""
        if self.settings.estimator.startswith("ivssf"):
            return self._correlated
        return self._powerful if self._misled else max(self._correlated, self._powerful)

    @property
    def _correlated(self) -> int:
        return min(self._by_correlation[0], self.statistics.sensors - 1)

    @property
    def _unexplained(self) -> bool:
        return self._by_correlation[0] == self.statistics.sensors

    def _auto(self, manifold: Manifold) -> Fit:
        """Fit with and without lag 0. The fit that shows more sources leads, or else the sharper.

        The other adds any source that it alone can see.
        """
        if self._misled or self._lag_zero_suffices():
            return self._counted(self._with_lag_zero, manifold, self.supported)
        fits = (
            self._counted(self._without_lag_zero, manifold, self._correlated),
            self._counted(self._with_lag_zero, manifold, self._powerful),
        )
        lead, other = sorted(fits, key=lambda fit: (-len(fit.bearings), _blur(fit)))
        if self.settings.sources is not None:
            return lead
        extra = [bearing for bearing in other.bearings if _is_new(bearing, lead, manifold)]
        bearings = (lead.bearings + extra)[: self.statistics.sensors - 1]
        return replace(lead, bearings=strongest_first(bearings))

    def _counted(
        self, method: Callable[[Manifold, int], Fit], manifold: Manifold, found: int
    ) -> Fit:
        """Fit the number of sources asked for, or else as many of those found as are credible."""
        if self.settings.sources is not None:
            return method(manifold, self._wanted(found))
        if self._unexplained:  # the count says little, so enough must be left to check the fit by
            found = min(found, max(1, self.statistics.sensors - manifold.region.freedoms))
        for sources in range(found, 0, -1):
            fit = method(manifold, sources)
            needed = (CREDIBLE_GAIN if sources > 1 else 1) / math.sqrt(self.settings.sensitivity)
            if all(b.gain > needed * fit.misfit and not b.vague for b in fit.bearings):
                return fit
        return Fit([])

    def _wanted(self, found: int) -> int:
        return min(self.settings.sources or found, self.statistics.sensors - 1)

    def _published(self, manifold: Manifold, sources: int) -> Fit:
        subspace = instrumental_subspace(self.statistics, sources)
        start = search(subspace, manifold)
        directions = refine(published_subspace(self.statistics, sources), manifold, start)
        return assess(subspace, manifold, directions)

    def _without_lag_zero(self, manifold: Manifold, sources: int) -> Fit:
        subspace = self._instrumental(sources)
        return assess(subspace, manifold, search(subspace, manifold))

    def _with_lag_zero(self, manifold: Manifold, sources: int) -> Fit:
        subspace = self._lag_zero(sources)
        return assess(subspace, manifold, search(subspace, manifold))

    def _instrumental(self, sources: int) -> Subspace:
        return instrumental_subspace(self._by_correlation[1], sources)

    def _lag_zero(self, sources: int) -> Subspace:
        statistics = self._whitened
        if self.settings.estimator != "auto" or self._misled or not self._correlated:
            statistics = lag_zero(statistics)
        return lag_zero_subspace(statistics, sources, self._background, self._tested)

    def _nulls(self, sources: int) -> Complex:
        covariance = self._whitened.covariance
        if self.settings.estimator == "music":
            return spectra.music_nulls(covariance, sources)
        if self.settings.estimator == "capon":
            return spectra.capon_nulls(covariance)
        return spectra.srp_phat_nulls(covariance)

    def _lag_zero_suffices(self) -> bool:
        """Whether the noise tests as white, and the instruments see nothing that lag 0 misses."""
        sources = self._wanted(self.supported)
        values, vectors = self._eigen
        if self.noise is not None:
            return count.are_equal(values[sources:], self._tested)
        if not self._correlated <= self._powerful == sources < len(values) - 1:
            return False
        if not count.are_equal(values[sources:], self._tested, COLOUR_SENSITIVITY):
            return False
        seen = count.canonical(self._by_correlation[1])[1][:, : self._correlated]
        seen = self.statistics.covariance @ seen
        stray = energy(adjoint(vectors[:, sources:]) @ seen, 0) / energy(seen, 0)
        return bool((stray < STRAY_SHARE).all())

    @cached_property
    def _by_correlation(self) -> tuple[int, Statistics]:
        return count.count_correlated(self.statistics, self.settings.sensitivity)

    @property
    def _misled(self) -> bool:
        """Whether the background has a correlation in time that the instruments cannot shed."""
        return self._background.correlated or (self._unexplained and self._powerful > 0)

    @cached_property
    def _powerful(self) -> int:
        return count.count_powerful(
            self._eigen[0],
            self._tested,
            whitened=self.noise is not None,
            sensitivity=self.settings.sensitivity,
        )

    @cached_property
    def _background(self) -> Background:
        return self.noise or Background(np.eye(self.statistics.sensors, dtype=complex), math.inf)

    @cached_property
    def _whitened(self) -> Statistics:
        statistics = self._by_correlation[1]
        return statistics if self.noise is None else mixed(statistics, self.noise.whitener)

    @cached_property
    def _eigen(self) -> tuple[Real, Complex]:
        return eigen(self._whitened.covariance)

    @cached_property
    def _tested(self) -> float:
        """Snapshots for tests on eigenvalues, to whose scatter a noise recording adds its own."""
        return 1 / (1 / count.tested_snapshots(self._whitened) + 1 / self._background.snapshots)


def _blur(fit: Fit) -> float:
    return math.prod(bearing.blur for bearing in fit.bearings)


def _is_new(bearing: Bearing, fit: Fit, manifold: Manifold) -> bool:
    """1 − coherence is about the mean square difference of phase, so it compares with the blur."""
    apart = 1 - manifold.coherence(fit.directions, bearing.direction[None])[:, 0]
    blurs = np.array([known.blur**2 + bearing.blur**2 for known in fit.bearings])
    return bool(
        (apart > np.maximum(1 - SAME_SOURCE_COHERENCE, SAME_SOURCE_SIGMAS**2 * blurs)).all()
    )
