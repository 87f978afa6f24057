"""The estimators for a whole record at once, with their arguments checked.

Samples are complex, (n, L). `statistics` and the spectra also take a stack of records, with any
leading axes, which suits Monte Carlo trials.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from doatrack.tracker.array import geometry
from doatrack.tracker.array.region import Region
from doatrack.tracker.errors import InputError
from doatrack.tracker.estimators import spectra
from doatrack.tracker.estimators.count import SourceCounter
from doatrack.tracker.estimators.ivssf import published_subspace
from doatrack.tracker.estimators.methods import Method
from doatrack.tracker.estimators.narrowband.estimator import NarrowbandEstimator
from doatrack.tracker.estimators.narrowband.evidence import check_sources
from doatrack.tracker.frames import Detection
from doatrack.tracker.linalg import adjoint, energy, loaded
from doatrack.tracker.registry import ESTIMATORS
from doatrack.tracker.report import describe_measurement, is_reported
from doatrack.tracker.settings import Settings, checked
from doatrack.tracker.stages import Setup
from doatrack.tracker.statistics.moments import (
    Statistics,
    fewest_snapshots,
    from_sums,
    product_sums,
)
from doatrack.tracker.statistics.sliding import instrument_lags
from doatrack.tracker.tuning import IQ
from doatrack.tracker.types import Complex, Real, Span

_EXACTLY_KNOWN = 1e18
"""The snapshots credited to a noise covariance that is given, not estimated."""


def statistics(samples: ArrayLike, *, lags: int = 2, two_sided: bool = True) -> Statistics:
    """R̂₀, Σ̂ and Φ̂ of samples (..., n, L), for M = `lags` instruments.

    Those lie on both sides of x(t) if `two_sided`, and else before it. Snapshots that touch a
    sample that is not finite are left out. For a stack, `snapshots` is the least of any record.

    Returns `Statistics`, with `covariance`, `sigma` and `phi`.

    >>> narrowband.statistics(np.ones((100, 4), complex), lags=2).sigma.shape
    (8, 4)
    """
    if lags < 1:
        raise InputError(f"at least 1 lag is needed, not {lags}.")
    return _statistics(samples, instrument_lags(lags, two_sided=two_sided))


def count_sources(samples: ArrayLike, *, lags: int = 2) -> int:
    """How many sources are correlated in time, from the canonical correlations of x with φ.

    Noise of any spatial colour counts for nothing, and nor does a source that is white in time.
    L means that the model does not hold: there are L sources or more, or the noise is correlated
    in time, and differently so in each channel.

    Returns that number for `samples` (n, L), with M = `lags` instruments.

    >>> x = np.exp(0.3j * np.arange(500))[:, None] * np.exp(0.5j * np.pi * np.arange(4))  # from 60°
    >>> x += np.random.default_rng(0).normal(0, 0.1, (500, 8)).view(complex)
    >>> narrowband.count_sources(x)
    1
    """
    found = _single(statistics(samples, lags=lags))
    return SourceCounter(IQ.count).correlated(replace(found, joint=loaded(found.joint)))[0]


def estimate(
    samples: ArrayLike,
    array: geometry.Array,
    wavelength_m: float,
    *,
    estimator: str = "auto",
    sources: int | None = None,
    lags: int = 2,
    noise_covariance: ArrayLike | None = None,
    sector_deg: Span | None = None,
    elevation_deg: Span | None = None,
) -> list[Detection]:
    """The directions in samples (n, L), strongest first, as the tracker finds them in a window.

    `array` is an `Array` or its name, and `wavelength_m` that of the carrier. `noise_covariance`
    is C, (L, L), if it is known. `estimator`, `sources`, `lags`, `sector_deg` and `elevation_deg`
    are as in `Settings`.

    Returns a `Detection` for each.

    >>> x = np.exp(0.3j * np.arange(500))[:, None] * np.exp(0.5j * np.pi * np.arange(4))  # from 60°
    >>> x += np.random.default_rng(0).normal(0, 0.1, (500, 8)).view(complex)
    >>> [round(found.azimuth_deg) for found in narrowband.estimate(x, "line:4:0.5", 1.0)]
    [60]
    """
    given = Settings(
        estimator=estimator,
        sources=sources,
        lags=lags,
        sector_deg=sector_deg,
        elevation_deg=elevation_deg,
    )
    settings, method = checked(given), ESTIMATORS.load(estimator)
    if not isinstance(method, Method):
        raise InputError(f"{estimator} is not built in, so it needs a Tracker.")
    check_sources(sources or 1, len(array))
    found = _single(statistics(samples, lags=lags, two_sided=method.two_sided))
    if found.sensors != len(array):
        raise InputError(
            f"the samples have {found.sensors} channels, but {array.name} has {len(array)} sensors."
        )
    noise = None
    if noise_covariance is not None:
        covariance = _covariance(noise_covariance, len(array))
        joint = _single(Statistics(np.kron(np.eye(lags + 1), covariance), (), 0)).joint
        noise = Statistics(joint[None], found.offsets, _EXACTLY_KNOWN)
    manifold = array.manifold(_wavelength(wavelength_m))  # that speed gives 1 Hz that wavelength
    setup = Setup(
        array=array,
        manifold=manifold,
        region=Region(manifold, settings.sector_deg, settings.elevation_deg),
        settings=settings,
        tuning=IQ,
        iq=True,
        frequencies_hz=np.ones(1),
        step_s=1.0,
        interval_s=found.snapshots,
        noise=noise,
    )
    measurements = NarrowbandEstimator(setup, method).find(found)
    reported = (found for found in measurements if is_reported(found, setup.region))
    return [describe_measurement(found, setup.region) for found in reported]


def steering_vectors(
    array: geometry.Array,
    wavelength_m: float,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
) -> Complex:
    """exp(+j 2π p·u / λ) for the positions p of `array`, with λ = `wavelength_m`.

    Returns a column for each of the G directions u in `azimuth_deg` and `elevation_deg`: (L, G).

    >>> narrowband.steering_vectors("circle:5:0.25", 0.69, [0, 90]).shape
    (5, 2)
    """
    directions = geometry.unit_vector(azimuth_deg, elevation_deg).reshape(-1, 3)
    vectors = array.manifold(_wavelength(wavelength_m)).steering(directions, 1.0)
    return vectors * geometry.centre_phasors(array, directions, wavelength_m)


def ivssf_spectrum(statistics: Statistics, steering: Complex, sources: int = 1) -> Real:
    """aᴴ R̂₀⁻¹ W R̂₀⁻¹ a / aᴴ R̂₀⁻¹ a, (..., G), where W is the rank-m part of Σ̂ᴴ Φ̂⁻¹ Σ̂.

    For one source, its maximum is the IV-SSF estimate. For more, its peaks are not: `estimate`
    minimises their joint criterion.

    `statistics` is from that function, `steering` is (L, G), and `sources` is m.
    Returns a value for each direction.

    >>> x = np.exp(0.3j * np.arange(500))[:, None] * np.exp(0.5j * np.pi * np.arange(4))  # from 60°
    >>> x += np.random.default_rng(0).normal(0, 0.1, (500, 8)).view(complex)
    >>> a = narrowband.steering_vectors("line:4:0.5", 1.0, range(181))
    >>> int(narrowband.ivssf_spectrum(narrowband.statistics(x), a).argmax())
    60
    """
    check_sources(sources, statistics.sensors)
    _covariance(statistics.covariance, steering.shape[-2])
    subspace = published_subspace(replace(statistics, joint=loaded(statistics.joint)), sources)
    vectors = subspace.metric @ steering
    return energy(adjoint(subspace.target) @ vectors, -2) / energy(vectors, -2)


def music_spectrum(covariance: ArrayLike, steering: Complex, sources: int = 1) -> Real:
    """aᴴ a / aᴴ Eₙ Eₙᴴ a, (..., G), where Eₙ spans all but R's m largest eigenvalues.

    `covariance` is R, (..., L, L), and `steering` has a column for each of G directions.
    `sources` is m. Returns a value for each direction.

    >>> a = narrowband.steering_vectors("line:4:0.5", 1.0, range(181))
    >>> r = np.outer(a[:, 60], a[:, 60].conj()) + 0.1 * np.eye(4)
    >>> int(narrowband.music_spectrum(r, a).argmax())
    60
    """
    check_sources(sources, steering.shape[-2])
    nulls = spectra.music_nulls(_covariance(covariance, steering.shape[-2]), sources)
    return 1 / np.maximum(spectra.depth(nulls, steering), 1e-30)


def capon_spectrum(covariance: ArrayLike, steering: Complex) -> Real:
    """1 / aᴴ R⁻¹ a, (..., G): the power that a distortionless beam of least output passes.

    `covariance` is R, (..., L, L), and `steering` has a column for each of G directions.
    Returns a value for each direction.

    >>> a = narrowband.steering_vectors("line:4:0.5", 1.0, range(181))
    >>> r = np.outer(a[:, 60], a[:, 60].conj()) + 0.1 * np.eye(4)
    >>> int(narrowband.capon_spectrum(r, a).argmax())
    60
    """
    nulls = spectra.capon_nulls(_covariance(covariance, steering.shape[-2]))
    return 1 / energy(nulls @ steering, -2)


def srp_phat_spectrum(covariance: ArrayLike, steering: Complex) -> Real:
    """aᴴ (R ⊘ |R|) a / L², (..., G): 1 where every pair of sensors agrees in phase.

    `covariance` is R, (..., L, L), and `steering` has a column for each of G directions.
    Returns a value for each direction.

    >>> a = narrowband.steering_vectors("line:4:0.5", 1.0, range(181))
    >>> r = np.outer(a[:, 60], a[:, 60].conj()) + 0.1 * np.eye(4)
    >>> int(narrowband.srp_phat_spectrum(r, a).argmax())
    60
    """
    nulls = spectra.srp_phat_nulls(_covariance(covariance, steering.shape[-2]))
    return np.asarray(1 - spectra.depth(nulls, steering) / steering.shape[-2])


def _statistics(samples: ArrayLike, offsets: tuple[int, ...]) -> Statistics:
    records = np.asarray(samples)
    shaped = records.ndim >= 2 and records.size and 2 <= records.shape[-1] <= geometry.MAX_SENSORS
    if not shaped or records.shape[-1] > 4 * records.shape[-2] or records.dtype.kind != "c":
        raise InputError(
            f"samples must be complex and shaped (n, L) with L from 2 to {geometry.MAX_SENSORS}, "
            f"not {records.dtype} shaped {records.shape}."
        )
    stack = np.array(records, np.complex64 if records.itemsize == 8 else complex, order="C")
    stack[~np.isfinite(stack).all(axis=-1)] = np.nan
    each = [
        from_sums(*product_sums(record, offsets), offsets)
        for record in stack.reshape(-1, *stack.shape[-2:])
    ]
    least = min(each, key=lambda one: one.snapshots)
    if least.snapshots < (needed := fewest_snapshots(least.sensors, len(offsets))):
        raise InputError(
            f"the samples give {least.snapshots:.0f} snapshots, but {least.sensors} sensors with "
            f"{len(offsets)} lags need {needed}."
        )
    joint = np.reshape([one.joint for one in each], (*stack.shape[:-2], *least.joint.shape))
    return replace(least, joint=joint)


def _single(found: Statistics) -> Statistics:
    if found.joint.ndim != 2:
        raise InputError(f"one record is needed here, not a stack of {found.joint.shape[:-2]}.")
    return found


def _covariance(matrix: ArrayLike, sensors: int) -> Complex:
    covariance = np.asarray(matrix, complex)
    if covariance.shape[-2:] != (sensors, sensors):
        raise InputError(f"{sensors} sensors need a square covariance, not {covariance.shape}.")
    covariance = loaded(covariance)
    hermitian = np.abs(covariance - adjoint(covariance)).max() <= 1e-5 * np.abs(covariance).max()
    if not hermitian or np.linalg.eigvalsh(covariance).min() <= 0:
        raise InputError("a covariance must be finite, Hermitian and positive semi-definite.")
    return covariance


def _wavelength(wavelength_m: float) -> float:
    if not 0 < wavelength_m < np.inf:
        raise InputError(f"the wavelength must be a positive number of metres, not {wavelength_m}.")
    return wavelength_m
