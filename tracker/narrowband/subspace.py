"""The signal subspace that steering vectors are fitted to, with and without lag 0."""

from dataclasses import dataclass, replace

import numpy as np

from doatrack.tracker.narrowband.count import are_equal
from doatrack.tracker.narrowband.matrices import adjoint, eigen, energy, whitener
from doatrack.tracker.narrowband.statistics import Statistics
from doatrack.tracker.types import Complex, Real

LEAST_TRUST = 0.03


@dataclass(frozen=True)
class Subspace:
    """The directions minimise ‖Π⊥ B F‖², where Π⊥ projects away from B A.

    F is `signal`, (L, m), and B is `metric`, (L, L), which whitens the noise. `trust`, (m,), scales
    F's columns down by what chance, or noise of unknown colour, may have put into them.
    """

    signal: Complex
    metric: Complex
    trust: Real
    snapshots: float

    @property
    def target(self) -> Complex:
        """B F, as far as it is trusted."""
        return np.asarray(self.metric @ (self.signal * self.trust))


@dataclass(frozen=True)
class Background:
    """What is known of the noise: B with B C Bᴴ = I, from so many snapshots.

    `correlated` says that it holds something that the instruments would take for a source.
    """

    whitener: Complex
    snapshots: float
    correlated: bool = False


def predictable_covariance(sigma: Complex, phi: Complex) -> Complex:
    """Σᴴ Φ⁻¹ Σ: the part of the covariance that the instruments explain."""
    return np.asarray(adjoint(sigma) @ np.linalg.solve(phi, sigma))


def published_subspace(statistics: Statistics, sources: int) -> Subspace:
    """The paper's criterion: F Fᴴ is the rank-m part of Σ̂ᴴ Φ̂⁻¹ Σ̂, and B is R̂₀^(−1/2)."""
    values, vectors = eigen(predictable_covariance(statistics.sigma, statistics.phi))
    signal = vectors[:, :sources] * np.sqrt(
        np.maximum(values[:sources], 1e-30 * values[0] + 1e-200)
    )
    return Subspace(signal, whitener(statistics.covariance), np.ones(sources), statistics.snapshots)


def instrumental_subspace(statistics: Statistics, sources: int) -> Subspace:
    """The paper's criterion with its peaks widened, so that a grid can find them.

    R̂₀ holds the sources too, so whitening with it narrows each peak as the SNR grows. Stretching
    the metric along the signal subspace undoes that. It leaves the minimum where it is for one
    source, and the asymptotic covariance as it is for any number.
    """
    published = published_subspace(statistics, sources)
    metric, powers = published.metric, energy(published.signal, 0)
    unit = published.signal / np.sqrt(powers)
    basis, shape = np.linalg.qr(metric @ unit)
    level = np.sqrt(energy(metric, 0).sum() / (statistics.sensors - sources))
    stretch = level * np.linalg.inv(shape) - np.eye(sources)
    chance = len(statistics.phi) / statistics.snapshots * _along(statistics.covariance, unit)
    return replace(
        published,
        metric=metric + basis @ stretch @ adjoint(basis) @ metric,
        trust=np.maximum(1 - chance / powers, LEAST_TRUST),
    )


def lag_zero_subspace(
    statistics: Statistics, sources: int, background: Background, snapshots: float
) -> Subspace:
    """IV-SSF with x(t) among its own instruments, for `statistics` of whitened samples.

    Σ̂ gains the block R̂₀ − C. Without other instruments this is weighted subspace fitting; with
    them it approaches the bound for correlated sources. Should the noise not test as white over
    so many `snapshots`, the bias that its colour may cause comes off the trust.
    """
    values, vectors = eigen(statistics.covariance)
    rest, strong = values[sources:], vectors[:, :sources]
    level = float(rest.mean())
    excess = strong * (values[:sources] - level) @ adjoint(strong)
    sigma = np.vstack([excess, statistics.sigma])
    powers, unit = eigen(predictable_covariance(sigma, statistics.joint))
    powers, unit = np.maximum(powers[:sources], 1e-12 * level), unit[:, :sources]
    colour = 1 / background.snapshots
    if not are_equal(rest, snapshots):
        colour += float(np.var(rest / level, ddof=1))
    chance = len(statistics.joint) / statistics.snapshots * level
    bias = statistics.snapshots * colour * level / _along(statistics.covariance, unit)
    return Subspace(
        np.linalg.solve(background.whitener, unit * np.sqrt(powers)),
        background.whitener / np.sqrt(level),
        np.maximum(1 - chance / powers, LEAST_TRUST) / np.sqrt(1 + bias),
        statistics.snapshots,
    )


def _along(covariance: Complex, vectors: Complex) -> Real:
    return np.asarray((vectors.conj() * (covariance @ vectors)).sum(axis=0).real)
