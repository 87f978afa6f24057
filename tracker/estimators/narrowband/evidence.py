"""From one window's statistics to its sources, for each estimator."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from doatrack.tracker.errors import InputError
from doatrack.tracker.estimators import count, spectra
from doatrack.tracker.estimators.fitting import (
    Bearing,
    JointFit,
    alternating_projection,
    refine,
    strongest_first,
    with_covariance,
)
from doatrack.tracker.estimators.ivssf import (
    KnownNoise,
    Subspace,
    instrumental_subspace,
    lag_zero_subspace,
    published_subspace,
)
from doatrack.tracker.estimators.methods import Method
from doatrack.tracker.estimators.search import Search
from doatrack.tracker.kernels import dense
from doatrack.tracker.linalg import adjoint, energy
from doatrack.tracker.settings import Settings
from doatrack.tracker.statistics.moments import Statistics, lag_zero, mixed
from doatrack.tracker.tuning import Tuning
from doatrack.tracker.types import Complex, Real, Span


def check_sources(sources: int, sensors: int) -> None:
    if not 1 <= sources < sensors:
        raise InputError(
            f"{sensors} sensors can place 1 to {sensors - 1} narrowband sources, not {sources}."
        )


@dataclass(frozen=True)
class Evidence:
    """One window's invertible statistics, and what follows from them, each worked out once."""

    statistics: Statistics
    method: Method
    settings: Settings
    tuning: Tuning
    noise: KnownNoise | None = None

    @cached_property
    def counter(self) -> count.SourceCounter:
        return count.SourceCounter(self.tuning.count, self.settings.sensitivity)

    def fit(self, search: Search) -> JointFit:
        """The sources, strongest first."""
        if self.method.automatic:
            return self._auto(search)
        if self.method.published:
            return self._counted(self._published, search, self._correlated)
        sources = self._wanted(self.supported)
        if not sources:
            return JointFit([])
        metric = self._noise.whitener
        directions = spectra.dips(self._nulls(sources), metric, search, sources)
        fit = with_covariance(
            self._lag_zero(sources), search, directions, self.counter, jointly=False
        )
        kept = [bearing for bearing in fit.bearings if self.settings.sources or not bearing.vague]
        return replace(fit, bearings=kept)

    def spectrum(self, search: Search) -> Real:
        """A value in [0, 1] for each grid point: the estimator's own, or MUSIC on its subspace."""
        sources = self._wanted(self.supported)
        if not sources:
            return np.zeros(search.vectors.shape[1])
        metric = self._noise.whitener
        if self.method.nulls:
            nulls = self._nulls(sources)
        else:
            by_power = self.method.automatic and self._powerful == self.supported
            subspace = self._lag_zero(sources) if by_power else self._instrumental(sources)
            metric, target = subspace.metric, subspace.target
            nulls = spectra.music_nulls(target @ adjoint(target), sources)
        depths = spectra.depth(nulls, metric @ search.vectors)
        level = -np.log(depths + 1e-3 * depths.max() + 1e-200)
        return np.asarray((level - level.min()) / (np.ptp(level) + 1e-200))

    @property
    def powers(self) -> list[float]:
        """The eigenvalues of R̂₀, largest first."""
        return (self._eigen if self.noise is None else _eigen(self.statistics.covariance))[0]

    @property
    def supported(self) -> int:
        """The number of sources that the data show, whatever number was asked for."""
        if self.method.published:
            return self._correlated
        return self._powerful if self._misled else max(self._correlated, self._powerful)

    @property
    def _correlated(self) -> int:
        return min(self._by_correlation[0], self.statistics.sensors - 1)

    @property
    def _unexplained(self) -> bool:
        return self._by_correlation[0] == self.statistics.sensors

    def _auto(self, search: Search) -> JointFit:
        """Fit with and without lag 0. The fit that shows more sources leads, or else the sharper.

        The other adds any source that it alone can see.
        """
        if self._misled or self._lag_zero_suffices():
            return self._counted(self._with_lag_zero, search, self.supported)
        first = self._counted(self._without_lag_zero, search, self._correlated)
        if len(first.bearings) >= self._powerful and any(b.inflation > 1 for b in first.bearings):
            return first  # the array's errors are the limit, which lag 0 cannot lower
        fits = first, self._counted(self._with_lag_zero, search, self._powerful)
        lead, other = sorted(fits, key=lambda fit: (-len(fit.bearings), _blur(fit)))
        if self.settings.sources is not None:
            return lead
        same = self.tuning.narrowband.same_source
        extra = [bearing for bearing in other.bearings if _is_new(bearing, lead, search, same)]
        bearings = (lead.bearings + extra)[: self.statistics.sensors - 1]
        return replace(lead, bearings=strongest_first(bearings))

    def _counted(
        self, fitted: Callable[[Search, int], JointFit], search: Search, found: int
    ) -> JointFit:
        """Fit the number of sources asked for, or else as many of those found as are credible."""
        if self.settings.sources is not None:
            return fitted(search, self._wanted(found))
        if self._unexplained:  # the count says little, so enough must be left to check the fit by
            found = min(found, max(1, self.statistics.sensors - search.region.freedoms))
        for sources in range(found, 0, -1):
            fit = fitted(search, sources)
            needed = self.tuning.narrowband.credible_gain if sources > 1 else 1.0
            needed /= math.sqrt(self.settings.sensitivity)
            if all(b.gain > needed * fit.misfit and not b.vague for b in fit.bearings):
                return fit
        return JointFit([])

    def _wanted(self, found: int) -> int:
        return min(self.settings.sources or found, self.statistics.sensors - 1)

    def _published(self, search: Search, sources: int) -> JointFit:
        subspace = instrumental_subspace(self.statistics, sources, self.tuning)
        start = alternating_projection(subspace, search)
        directions = refine(published_subspace(self.statistics, sources), search, start)
        return with_covariance(subspace, search, directions, self.counter)

    def _without_lag_zero(self, search: Search, sources: int) -> JointFit:
        subspace = self._instrumental(sources)
        return with_covariance(
            subspace, search, alternating_projection(subspace, search), self.counter
        )

    def _with_lag_zero(self, search: Search, sources: int) -> JointFit:
        subspace = self._lag_zero(sources)
        return with_covariance(
            subspace, search, alternating_projection(subspace, search), self.counter
        )

    def _instrumental(self, sources: int) -> Subspace:
        return instrumental_subspace(self._by_correlation[1], sources, self.tuning)

    def _lag_zero(self, sources: int) -> Subspace:
        statistics = self._whitened
        if not self.method.automatic or self._misled or not self._correlated:
            statistics = lag_zero(statistics)
        return lag_zero_subspace(statistics, sources, self._noise, self._tested, self.tuning)

    def _nulls(self, sources: int) -> Complex:
        assert self.method.nulls
        return self.method.nulls(self._whitened.covariance, sources)

    def _lag_zero_suffices(self) -> bool:
        """Whether the noise tests as white, and the instruments see nothing that lag 0 misses."""
        sources = self._wanted(self.supported)
        values, rows = self._eigen
        if self.noise is not None:
            return count.are_equal(values[sources:], self._tested, self.tuning.count.false_alarm_z)
        if not self._correlated <= self._powerful == sources < len(values) - 1:
            return False
        if not count.are_equal(values[sources:], self._tested, self.tuning.count.colour_z):
            return False
        seen = count.canonical(self._by_correlation[1])[1][: self._correlated]
        seen = self.statistics.covariance @ adjoint(seen)
        stray = energy(rows[sources:] @ seen, 0) / energy(seen, 0)
        return bool((stray < self.tuning.narrowband.stray_share).all())

    @cached_property
    def _by_correlation(self) -> tuple[int, Statistics]:
        return self.counter.correlated(self.statistics)

    @property
    def _misled(self) -> bool:
        """Whether the background has a correlation in time that the instruments cannot shed."""
        correlated = self.noise is not None and self.noise.correlated
        return correlated or (self._unexplained and self._powerful > 0)

    @cached_property
    def _powerful(self) -> int:
        return self.counter.powerful(self._eigen[0], self._tested, whitened=self.noise is not None)

    @cached_property
    def _noise(self) -> KnownNoise:
        return self.noise or KnownNoise(np.eye(self.statistics.sensors, dtype=complex), math.inf)

    @cached_property
    def _whitened(self) -> Statistics:
        statistics = self._by_correlation[1]
        return statistics if self.noise is None else mixed(statistics, self.noise.whitener)

    @cached_property
    def _eigen(self) -> tuple[list[float], Complex]:
        return _eigen(self._whitened.covariance)

    @cached_property
    def _tested(self) -> float:
        """Snapshots for tests on eigenvalues, to whose scatter a noise recording adds its own."""
        scatter = 1 / self.noise.snapshots if self.noise else 0.0
        return 1 / (1 / max(self.counter.snapshots(self._whitened), 1) + scatter)


def _eigen(covariance: Complex) -> tuple[list[float], Complex]:
    """The eigenvalues, largest first, and the adjoints of their vectors as rows."""
    values, rows = np.empty(len(covariance)), np.empty(covariance.shape, complex)
    dense.eigen(covariance.copy(), values, rows)
    return values.tolist(), rows


def _blur(fit: JointFit) -> float:
    return math.prod(bearing.blur for bearing in fit.bearings)


def _is_new(bearing: Bearing, fit: JointFit, search: Search, same_source: Span) -> bool:
    """1 − coherence is about the mean square difference of phase, so it compares with the blur."""
    coherence, sigmas = same_source
    apart = 1 - search.coherence(fit.directions, bearing.direction[None])[:, 0]
    blurs = np.array([known.blur**2 + bearing.blur**2 for known in fit.bearings])
    return bool((apart > np.maximum(1 - coherence, sigmas**2 * blurs)).all())
