"""From one window's statistics to its sources, for each estimator."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from doatrack.tracker.errors import InputError
from doatrack.tracker.narrowband import count, spectra
from doatrack.tracker.narrowband.fitting import Bearing, Fit, assess, refine, search
from doatrack.tracker.narrowband.manifold import Manifold
from doatrack.tracker.narrowband.matrices import adjoint, eigen
from doatrack.tracker.narrowband.statistics import Statistics, mixed
from doatrack.tracker.narrowband.subspace import (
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
SAME_SOURCE_COHERENCE = 0.9
SAME_SOURCE_SIGMAS = 5.0


def offsets_for(settings: Settings, sensors: int) -> tuple[int, ...]:
    """The instruments' offsets, after checking that the settings suit so many sensors."""
    if settings.sources is not None and settings.sources >= sensors:
        raise InputError(
            f"{sensors} sensors can place at most {sensors - 1} narrowband sources, "
            f"not {settings.sources}."
        )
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
            return self._counted(self._published, manifold, self.correlated)
        sources = self._wanted(self.supported)
        if not sources:
            return Fit([])
        metric = self._background.whitener
        directions = spectra.dips(self._nulls(sources), metric, manifold, sources)
        return assess(self._lag_zero(sources), manifold, directions, jointly=False)

    def spectrum(self, manifold: Manifold) -> Real:
        """A value in [0, 1] for each grid point: the estimator's own, or MUSIC on its subspace."""
        sources = self._wanted(self.supported)
        if not sources:
            return np.zeros(manifold.vectors.shape[1])
        metric = self._background.whitener
        if self.settings.estimator in ("music", "capon", "srp-phat"):
            nulls = self._nulls(sources)
        else:
            by_power = self.settings.estimator == "auto" and self._powerful >= self.correlated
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
            return self.correlated
        return max(self._usable_correlated, self._powerful)

    @property
    def correlated(self) -> int:
        """The count by correlation. Where the model fails, only the strongest is believed."""
        found = self._by_correlation[0]
        return found if found < self.statistics.sensors else 1

    def _auto(self, manifold: Manifold) -> Fit:
        """Fit with and without lag 0. The fit that shows more sources leads, or else the sharper.

        The other adds any source that it alone can see.
        """
        correlated, powerful = self._usable_correlated, self._powerful
        if self.noise is not None and self._is_white(self.supported):
            return self._counted(self._with_lag_zero, manifold, self.supported)
        if self.settings.sources is not None:
            correlated, powerful = (min(n, self.settings.sources) for n in (correlated, powerful))
        if not correlated:
            return self._counted(self._with_lag_zero, manifold, powerful)
        # With one eigenvalue left, nothing can show whether the noise is white.
        if not powerful or correlated == self.statistics.sensors - 1 == self.settings.sources:
            return self._counted(self._without_lag_zero, manifold, correlated)
        fits = [
            self._counted(self._without_lag_zero, manifold, correlated),
            self._counted(self._with_lag_zero, manifold, powerful),
        ]
        shown = [correlated, powerful] if self.settings.sources else [len(f.bearings) for f in fits]
        if shown[0] == self.statistics.sensors - 1 == shown[1]:
            shown[0] += 1
        lead, other = sorted((0, 1), key=lambda i: (-shown[i], _variance(fits[i])))
        if self.settings.sources is not None:
            return fits[lead]
        extra = [b for b in fits[other].bearings if _is_new(b, fits[lead], manifold)]
        bearings = sorted(fits[lead].bearings + extra, key=lambda bearing: -bearing.power)
        return replace(fits[lead], bearings=bearings)

    def _counted(
        self, method: Callable[[Manifold, int], Fit], manifold: Manifold, found: int
    ) -> Fit:
        """Fit the number of sources asked for, or else as many of those found as are credible."""
        if self.settings.sources is not None:
            return method(manifold, self._wanted(found))
        for sources in range(found, 0, -1):
            fit = method(manifold, sources)
            needed = (CREDIBLE_GAIN if sources > 1 else 1) / math.sqrt(self.settings.sensitivity)
            if min(bearing.gain for bearing in fit.bearings) > needed * fit.misfit:
                return fit
        return Fit([], np.inf if found else 0.0, poor=found > 0)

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
        if self.settings.estimator != "auto" or not self._usable_correlated:
            statistics = replace(statistics, joint=statistics.covariance, offsets=())
        return lag_zero_subspace(statistics, sources, self._background, self._tested)

    def _nulls(self, sources: int) -> Complex:
        covariance = self._whitened.covariance
        if self.settings.estimator == "music":
            return spectra.music_nulls(covariance, sources)
        if self.settings.estimator == "capon":
            return spectra.capon_nulls(covariance)
        return spectra.srp_phat_nulls(covariance)

    def _is_white(self, sources: int) -> bool:
        return count.are_equal(self._eigenvalues[self._wanted(sources) :], self._tested)

    @cached_property
    def _by_correlation(self) -> tuple[int, Statistics]:
        return count.count_correlated(self.statistics, self.settings.sensitivity)

    @property
    def _usable_correlated(self) -> int:
        """Correlation is no guide to the sources if the background has some of its own."""
        unexplained = self._by_correlation[0] == self.statistics.sensors
        if self._background.correlated or (unexplained and self._powerful):
            return 0
        return self.correlated

    @cached_property
    def _powerful(self) -> int:
        return count.count_powerful(
            self._eigenvalues,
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
    def _eigenvalues(self) -> Real:
        return eigen(self._whitened.covariance)[0]

    @cached_property
    def _tested(self) -> float:
        """Snapshots for tests on eigenvalues, to whose scatter a noise recording adds its own."""
        return 1 / (1 / count.tested_snapshots(self._whitened) + 1 / self._background.snapshots)


def _variance(fit: Fit) -> float:
    """The sum of each source's least variance, since the greatest may be a blind elevation."""
    spreads = [np.linalg.eigvalsh(bearing.covariance) for bearing in fit.bearings]
    return float(sum(s[1] if s[1] > 1e-9 * s[2] else s[2] for s in spreads))


def _is_new(bearing: Bearing, fit: Fit, manifold: Manifold) -> bool:
    alike = manifold.coherence(fit.directions, bearing.direction[None]) > SAME_SOURCE_COHERENCE
    return not alike.any() and all(
        np.sum((known.direction - bearing.direction) ** 2)
        > SAME_SOURCE_SIGMAS**2 * np.trace(known.covariance + bearing.covariance)
        for known in fit.bearings
    )
