"""The few operations on Hermitian matrices that every estimator needs."""

import numpy as np

from doatrack.tracker.types import Complex, Real

LOADING = 1e-10
"""White noise added to a covariance, relative to its power, so that it can be inverted."""


def adjoint(matrices: Complex) -> Complex:
    """The conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def whitener(covariance: Complex) -> Complex:
    """A matrix B with B R Bᴴ = I. It stands in for R^(−1/2): no criterion tells them apart."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)), complex)


def with_floor(covariance: Complex) -> Complex:
    """The covariance with a trace of white noise, for input that has none."""
    size = covariance.shape[-1]
    power = covariance.diagonal(0, -2, -1).real.mean(axis=-1)[..., None, None]
    return np.asarray(covariance + (LOADING * power + 1e-200) * np.eye(size))


def eigen(matrix: Complex) -> tuple[Real, Complex]:
    """Eigenvalues, largest first, and their eigenvectors as columns."""
    values, vectors = np.linalg.eigh(matrix)
    return values[..., ::-1], vectors[..., ::-1]


def energy(matrix: Complex, axis: int) -> Real:
    """Squared lengths along an axis."""
    return np.asarray((matrix.real**2 + matrix.imag**2).sum(axis=axis))


def fisher(outside: Complex, sources: Complex) -> Real:
    """2 Re[(Dᴴ Π⊥ D) ⊙ Tᵀ]: what one snapshot tells of the angles.

    `outside` is the whitened Π⊥ D, (L, m·f), with each source's f angles side by side, and
    `sources` is T, (m, m). Every bound and every estimator here differs in T alone.
    """
    each = outside.shape[1] // len(sources)
    return 2 * (adjoint(outside) @ outside * sources.T.repeat(each, 0).repeat(each, 1)).real
