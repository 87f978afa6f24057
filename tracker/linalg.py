"""The few operations on Hermitian matrices that every estimator needs. Leading axes are batches."""

import numpy as np
from numpy.typing import ArrayLike

from doatrack.tracker.types import Complex, Real

FLOOR = 1e-10
"""White noise, relative to a covariance's power, that is just enough to make it invertible."""


def adjoint(matrices: Complex) -> Complex:
    """The conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def whitener(covariance: Complex) -> Complex:
    """A matrix B with B R Bᴴ = I. It stands in for R^(−1/2): no criterion tells them apart."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)), complex)


def loaded(covariance: Complex, loading: ArrayLike = FLOOR) -> Complex:
    """Diagonal loading: R + loading · mean(diag R) · I."""
    power = loading * covariance.diagonal(0, -2, -1).real.mean(axis=-1)
    return np.asarray(covariance + (power[..., None, None] + 1e-200) * np.eye(covariance.shape[-1]))


def eigen(matrix: Complex) -> tuple[Real, Complex]:
    """Eigenvalues, largest first, and their eigenvectors as columns."""
    values, vectors = np.linalg.eigh(matrix)
    return values[..., ::-1], vectors[..., ::-1]


def energy(matrix: Complex, axis: int) -> Real:
    """Squared lengths along an axis."""
    return np.asarray((matrix.real**2 + matrix.imag**2).sum(axis=axis))


def fisher(outside: Complex, sources: Complex) -> Real:
    """2 Re[(Dᴴ Π⊥ D) ⊙ Tᵀ]: the Fisher information of one snapshot about the angles.

    `outside` is the whitened Π⊥ D, (L, m·f), with each source's f angles side by side, and
    `sources` is T, (m, m). Every bound and every estimator here differs in T alone.
    """
    each = outside.shape[-1] // sources.shape[-1]
    return 2 * (adjoint(outside) @ outside * sources.mT.repeat(each, -2).repeat(each, -1)).real
