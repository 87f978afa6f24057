"""Bounds on the covariance of estimated angles, in rad², after Haddadi, Nayebi and Aref.

All have the form [2 Re (Dᴴ C^(−1/2) Π⊥ C^(−1/2) D) ⊙ Tᵀ]⁻¹ and differ in the m × m matrix T. They
depend on the noise through B = (Aᴴ C⁻¹ A)⁻¹, the covariance of what no beamformer can remove.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doatrack.tracker.array.geometry import Array, centre_phasors, unit_vector
from doatrack.tracker.errors import InputError
from doatrack.tracker.linalg import adjoint, fisher, whitener
from doatrack.tracker.statistics.sliding import instrument_lags
from doatrack.tracker.types import Complex, Real

EXACT_SIZE = 600
"""The largest n·m for which the correlated bound solves with the whole space-time covariance."""
FEWEST_FREQUENCIES = 4096


@dataclass(frozen=True)
class Model:
    """x(t) = A s(t) + ν(t) for L sensors and m stationary sources.

    `steering` is A, (L, m). `derivatives` is D, (L, m·f), with each source's f angles side by
    side; the bounds are (m·f, m·f) in that order. `signal` is (K + 1, m, m): E s(t + k) s(t)ᴴ
    for k from 0 to K, and zero beyond. `noise` is C, (L, L); the noise is white in time.

    `plane_waves` makes one from an array and directions.

    >>> model = bounds.Model.plane_waves("line:4:0.5", 1.0, [80, 95], signal=[1, 0.5], noise=0.1)
    >>> model.steering.shape, model.signal.shape, model.noise.shape
    ((4, 2), (2, 2, 2), (4, 4))
    """

    steering: Complex
    derivatives: Complex
    signal: Complex
    noise: Complex

    def __post_init__(self) -> None:
        a, d, p, c = map(np.shape, (self.steering, self.derivatives, self.signal, self.noise))
        shaped = len(a) == len(d) == 2 and p[1:] == (a[1], a[1]) and c == (a[0], d[0])
        if not shaped or 0 in (*a, *d, *p) or d[1] % a[1] or c[0] != c[1]:
            raise InputError(
                "a model needs steering (L, m), derivatives (L, m·f), signal (K + 1, m, m) and "
                f"noise (L, L), not {a}, {d}, {p} and {c}."
            )
        if a[1] >= a[0]:
            raise InputError(f"{a[0]} sensors can place at most {a[0] - 1} sources, not {a[1]}.")
        if not all(np.isfinite(matrix).all() for matrix in vars(self).values()):
            raise InputError("the model holds a value that is not finite.")
        if np.linalg.eigvalsh(self.noise)[0] <= 0:
            raise InputError("the noise covariance must be positive definite.")
        if np.linalg.cond(self.steering) > 1e7:
            raise InputError("the array cannot tell these sources apart, so no bound exists.")

    @classmethod
    def plane_waves(
        cls,
        array: Array,
        wavelength_m: float,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike | None = None,
        *,
        signal: ArrayLike,
        noise: ArrayLike,
    ) -> "Model":
        """Far sources. With `elevation_deg` both angles are unknown; without, the elevation is 0.

        The signals are those at the origin, which matters if they depend on each other.
        For independent sources of equal power, `signal` may be their autocovariance, (K + 1,).
        For spatially white noise, `noise` may be its power.
        """
        azimuth, elevation = np.broadcast_arrays(
            np.atleast_1d(azimuth_deg), 0.0 if elevation_deg is None else np.asarray(elevation_deg)
        )
        manifold, directions = array.manifold(wavelength_m), unit_vector(azimuth, elevation)
        moves = [unit_vector(azimuth + 90) * np.cos(np.radians(elevation))[:, None]]
        if elevation_deg is not None:
            moves.append(unit_vector(azimuth, elevation + 90))
        # About the centre, D changes by a multiple of A, which no bound sees, and rounds less.
        each, along = directions.repeat(len(moves), 0), np.stack(moves, axis=1).reshape(-1, 3)
        lags, covariance = np.asarray(signal, complex), np.asarray(noise, complex)
        return cls(
            manifold.steering(directions, 1.0) * centre_phasors(array, directions, wavelength_m),
            manifold.derivatives(each, along, 1.0) * centre_phasors(array, each, wavelength_m),
            lags.reshape(-1, 1, 1) * np.eye(len(azimuth)) if lags.ndim < 2 else lags,
            covariance * np.eye(len(array)) if covariance.ndim == 0 else covariance,
        )


def deterministic_crb(model: Model, snapshots: int) -> Real:
    """The Cramér-Rao bound for unknown but fixed signals: T = n P₀.

    Returns the angles' covariance in rad², for n `snapshots` of a `model`.

    >>> model = bounds.Model.plane_waves("line:4:0.5", 1.0, 90, signal=[1, 0.5], noise=1)
    >>> print(np.degrees(bounds.deterministic_crb(model, 100)[0, 0] ** 0.5).round(2))
    0.58
    """
    return _bound(model, model.signal[0], snapshots)


def iid_crb(model: Model, snapshots: int) -> Real:
    """The bound if the snapshots were independent: T = n P₀ (P₀ + B)⁻¹ P₀.

    Returns the angles' covariance in rad², for n `snapshots` of a `model`.

    >>> model = bounds.Model.plane_waves("line:4:0.5", 1.0, 90, signal=[1, 0.5], noise=1)
    >>> print(np.degrees(bounds.iid_crb(model, 100)[0, 0] ** 0.5).round(2))
    0.64
    """
    return _bound(model, _block_trace(model, 1), snapshots)


def correlated_crb(model: Model, snapshots: int) -> Real:
    """The bound for signals correlated in time, with C known: T = BTr[𝒫 (𝒫 + I ⊗ B)⁻¹ 𝒫].

    This is exact up to n·m = 600. Each snapshot beyond adds what one adds in an endless record,
    the mean over frequency of P(ω) (P(ω) + B)⁻¹ P(ω), so the cost does not grow with n. That is
    as good as exact while the signals' memory is shorter than 600 / m snapshots.

    Returns the angles' covariance in rad², for n `snapshots` of a `model`.

    >>> model = bounds.Model.plane_waves("line:4:0.5", 1.0, 90, signal=[1, 0.5], noise=1)
    >>> print(np.degrees(bounds.correlated_crb(model, 100)[0, 0] ** 0.5).round(2))
    0.63
    """
    exact = max(1, min(snapshots, EXACT_SIZE // model.steering.shape[1]))
    total = _block_trace(model, exact)
    if snapshots > exact:
        spectra = _spectra(model)
        each = spectra @ np.linalg.solve(spectra + _residual_noise(model), spectra)
        total = total + (snapshots - exact) * each.mean(axis=0)
    return _bound(model, total / max(snapshots, 1), snapshots)


def unknown_noise_crb(model: Model, snapshots: int) -> Real:
    """The bound for large n if C is unknown too: T = n (P₀ + B − [mean of (P(ω) + B)⁻¹]⁻¹).

    An unknown C can mimic whatever is constant over frequency, and this is what Whittle's
    information keeps once that is projected out. The inverse is the error of interpolating x(t)
    from all other snapshots, so two-sided IV-SSF reaches this bound as M grows.

    Returns the angles' covariance in rad², for n `snapshots` of a `model`.

    >>> model = bounds.Model.plane_waves("line:4:0.5", 1.0, 90, signal=[1, 0.5], noise=1)
    >>> print(np.degrees(bounds.unknown_noise_crb(model, 100)[0, 0] ** 0.5).round(2))
    0.82
    """
    residual = _residual_noise(model)
    unexplained = np.linalg.inv(np.linalg.inv(_spectra(model) + residual).mean(axis=0))
    explained = model.signal[0] + residual - unexplained
    rounding = 1e-12 * np.abs(unexplained).max()
    return _bound(model, np.where(np.abs(explained) > rounding, explained, 0), snapshots)


def ivssf_covariance(
    model: Model, snapshots: int, *, lags: int = 2, two_sided: bool = True
) -> Real:
    """The asymptotic covariance of IV-SSF with M = `lags`: T = n 𝒥ᴴ (𝒫_M + I ⊗ B)⁻¹ 𝒥.

    The instruments lie on both sides of x(t) if `two_sided`, and else before it.

    Returns the angles' covariance in rad², for n `snapshots` of a `model`.

    >>> model = bounds.Model.plane_waves("line:4:0.5", 1.0, 90, signal=[1, 0.5], noise=1)
    >>> print(np.degrees(bounds.ivssf_covariance(model, 100)[0, 0] ** 0.5).round(2))
    0.91
    """
    if lags < 1:
        raise InputError(f"IV-SSF needs at least 1 lag, not {lags}.")
    sources = model.steering.shape[1]
    joint = _space_time(model, np.array((0, *instrument_lags(lags, two_sided=two_sided))))
    phi = joint[sources:, sources:] + np.kron(np.eye(lags), _residual_noise(model))
    cross = joint[sources:, :sources]
    return _bound(model, adjoint(cross) @ np.linalg.solve(phi, cross), snapshots)


def _bound(model: Model, sources: Complex, snapshots: int) -> Real:
    """The bound for T = n · `sources`. An angle that the data say nothing of gets infinity."""
    if snapshots < 1:
        raise InputError(f"a bound needs at least 1 snapshot, not {snapshots}.")
    white = whitener(model.noise)
    basis, slopes = np.linalg.qr(white @ model.steering)[0], white @ model.derivatives
    information = fisher(slopes - basis @ (adjoint(basis) @ slopes), sources)
    unit = np.linalg.norm(white @ model.steering) ** 2 * np.abs(sources).max()
    seen = information.diagonal() > 1e-22 * unit
    block = information[np.ix_(seen, seen)]
    bound = np.diag(np.where(seen, 0.0, np.inf))
    scale = np.sqrt(block.diagonal())
    if seen.any() and np.linalg.cond(block / np.outer(scale, scale)) > 1e13:
        return np.diag(np.full(len(seen), np.inf))
    bound[np.ix_(seen, seen)] = np.linalg.inv(block) / snapshots
    return bound


def _residual_noise(model: Model) -> Complex:
    vectors = whitener(model.noise) @ model.steering
    return np.asarray(np.linalg.inv(adjoint(vectors) @ vectors))


def _space_time(model: Model, times: NDArray[np.intp]) -> Complex:
    """The covariance of the signals at `times`, stacked."""
    signal = np.concatenate([model.signal, np.zeros_like(model.signal[:1])])
    lags = np.subtract.outer(times, times)
    blocks = signal[np.minimum(np.abs(lags), len(signal) - 1)]
    blocks = np.where(lags[..., None, None] < 0, adjoint(blocks), blocks)
    return blocks.swapaxes(1, 2).reshape(len(times) * signal.shape[1], -1)


def _block_trace(model: Model, snapshots: int) -> Complex:
    signal, sources = _space_time(model, np.arange(snapshots)), model.steering.shape[1]
    noise = np.kron(np.eye(snapshots), _residual_noise(model))
    solved = np.linalg.solve(signal + noise, signal)
    rows, columns = signal.reshape(snapshots, sources, -1), solved.reshape(-1, snapshots, sources)
    return np.asarray(np.einsum("tik,ktj->ij", rows, columns))


def _spectra(model: Model) -> Complex:
    """P(ω) at evenly spaced frequencies, (F, m, m)."""
    size = max(FEWEST_FREQUENCIES, 1 << (2 * len(model.signal)).bit_length())
    half = np.fft.fft(model.signal, size, axis=0)
    spectra = half + adjoint(half) - model.signal[0]
    if np.linalg.eigvalsh(spectra).min() < -1e-6 * np.abs(spectra).max():
        raise InputError(
            "the signal's lags give a negative spectrum. Give them until they have died away."
        )
    return np.asarray(spectra)
