"""Instrumental-variable signal subspace fitting (IV-SSF): the subspace, with and without lag 0.

Noise that is white in time drops out of Σ̂, the mean of φ xᴴ, whatever its spatial covariance. With
W the rank-m part of Σ̂ᴴ Φ̂⁻¹ Σ̂, the directions jointly minimise Tr(Π⊥ R̂₀^(−1/2) W R̂₀^(−1/2)).

The method is that of Viberg, Stoica and Ottersten, "Array processing in correlated noise fields
based on instrumental variables and subspace fitting" (1995). The two-sided instruments are those of
Haddadi, Nayebi and Aref, "Direction-of-Arrival Estimation for Temporally Correlated Narrowband
Signals".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doatrack.tracker.estimators.count import are_equal
from doatrack.tracker.kernels import subspace
from doatrack.tracker.linalg import adjoint, eigen, whitener
from doatrack.tracker.statistics.moments import Statistics, lag_zero
from doatrack.tracker.tuning import Tuning
from doatrack.tracker.types import Complex, Real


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

    @cached_property
    def target(self) -> Complex:
        """B F, as far as it is trusted."""
        return np.asarray(self.metric @ (self.signal * self.trust))


@dataclass(frozen=True)
class KnownNoise:
    """What is known of the noise: B with B C Bᴴ = I, from so many snapshots.

    `correlated` says that it holds something that the instruments would take for a source.
    """

    whitener: Complex
    snapshots: float
    correlated: bool = False


def published_subspace(statistics: Statistics, sources: int) -> Subspace:
    """The paper's criterion: F Fᴴ is the rank-m part of Σ̂ᴴ Φ̂⁻¹ Σ̂, and B is R̂₀^(−1/2)."""
    sensors = statistics.sensors
    values, vectors = predictable_subspace(statistics.sigma, statistics.phi)
    signal = np.ascontiguousarray((vectors * np.sqrt(values)[..., None, :])[..., :sources])
    metric = whitener(statistics.phi[..., :sensors, :sensors])
    return Subspace(signal, metric, np.ones(sources), statistics.snapshots)


def instrumental_subspace(statistics: Statistics, sources: int, tuning: Tuning) -> Subspace:
    """The paper's criterion with its peaks widened, so that a grid can find them.

    R̂₀ holds the sources too, so whitening with it narrows each peak as the SNR grows. This metric
    whitens only what lies outside the signal subspace, and keeps the rest at the noise's level,
    which leaves the asymptotic covariance as it is.
    """
    sensors, snapshots = statistics.sensors, statistics.snapshots
    signal, metric = np.empty((sensors, sources), complex), np.empty((sensors, sensors), complex)
    subspace.instrumental(statistics.joint, snapshots, signal, metric, trust := np.empty(sources))
    return Subspace(signal, metric, np.maximum(trust, tuning.fit.least_trust), snapshots)


def lag_zero_subspace(
    statistics: Statistics, sources: int, noise: KnownNoise, snapshots: float, tuning: Tuning
) -> Subspace:
    """IV-SSF with x(t) among its own instruments, for `statistics` of whitened samples.

    Σ̂ gains the block R̂₀ − C. Without other instruments this is weighted subspace fitting; with
    them it approaches the bound for correlated sources. Should the noise not test as white over
    so many `snapshots`, the bias that its colour may cause comes off the trust.
    """
    values, vectors = eigen(statistics.covariance)
    rest, strong = values[sources:], vectors[:, :sources]
    level = float(rest.mean())
    colour = 1 / noise.snapshots
    if not are_equal(rest.tolist(), snapshots, tuning.count.colour_z):
        colour += float(np.var(rest / level, ddof=1))
        statistics = lag_zero(statistics)  # the weights of the other lags rest on a white C
    elif len(rest) == 1 and not colour:
        colour = tuning.fit.untested_colour
    excess = strong * (values[:sources] - level) @ adjoint(strong)
    sigma = np.vstack([excess, statistics.sigma])
    powers, unit = predictable_subspace(sigma, statistics.joint)
    powers, unit = powers[:sources], unit[:, :sources]
    chance = len(statistics.joint) / statistics.snapshots * level
    bias = statistics.snapshots * colour * level / _along(statistics.covariance, unit)
    return Subspace(
        np.ascontiguousarray(np.linalg.solve(noise.whitener, unit * np.sqrt(powers))),
        noise.whitener / np.sqrt(level),
        np.maximum(1 - chance / powers, tuning.fit.least_trust) / np.sqrt(1 + bias),
        statistics.snapshots,
    )


def predictable_subspace(sigma: Complex, phi: Complex) -> tuple[Real, Complex]:
    """Eigenvalues and vectors of Σᴴ Φ⁻¹ Σ: the part of the covariance that the instruments explain.

    sigma is (..., M·L, L) and phi is (..., M·L, M·L).
    """
    values, vectors = eigen(adjoint(sigma) @ np.linalg.solve(phi, sigma))
    return np.maximum(values, 1e-20 * phi[..., :1, 0].real), vectors


def _along(covariance: Complex, vectors: Complex) -> Real:
    return np.asarray((vectors.conj() * (covariance @ vectors)).sum(axis=0).real)
